"""A churn study from a table with a row for each month of each simulated customer."""

import numpy as np
import pandas as pd

import censel

rng = np.random.default_rng(0)
plan, seats = rng.choice(["basic", "pro"], 6000), rng.integers(1, 21, 6000)
life = np.exp(2.6 + 0.6 * (plan == "pro") + 0.3 * np.log(seats)) * rng.weibull(0.9, 6000)
billed = rng.integers(1, 37, 6000)  # the months since each joined
people = pd.DataFrame({"id": range(6000), "plan": plan, "seats": seats, "left": life <= billed})
people["months"] = np.minimum(np.ceil(life), billed)
rows = people.loc[people.index.repeat(people["months"])].reset_index(drop=True)
rows["month"] = rows.groupby("id").cumcount() + 1
rows["left"] &= rows["month"] == rows["months"]

train = rows[rows["id"] < 4000]
fit = censel.fit("Surv(month - 1, month, left) ~ plan + log(seats)", data=train, subject="id")
print(fit.summary(), end="\n\n")

# Today's customers in their first year. Times count from joining, so subtract the tenure so far.
active = people[:4000].query("not left and months <= 12")
so_far = active["months"]
report = active.assign(quarter_gone_in=fit.predict(active, quantile=0.25, given=so_far) - so_far)
ahead = fit.estimate(active, mean_to=so_far + 12, given=so_far).to_pandas()
report[["of_next_12", "lower", "upper"]] = ahead[["value", "lower", "upper"]].sub(so_far, axis=0)
print(report.head().round(1), end="\n\n")

# A new customer's expected tenure over two years.
print(fit.estimate({"plan": ["basic", "pro"], "seats": 5}, mean_to=24), end="\n\n")

# The Brier score at a year, on other customers who joined over a year ago.
known = people[4000:][billed[4000:] > 12]
stayed = known["months"] > 12
chance = fit.predict_survival(known, 12)[:, 0]
print(f"Brier score {np.mean((stayed - chance) ** 2):.4f}; with no model {stayed.var():.4f}")
