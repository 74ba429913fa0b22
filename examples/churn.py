"""A study of how long simulated customers stay, from a row for each customer and month."""

import numpy as np
import pandas as pd

import censel

rng = np.random.default_rng(0)
plan = rng.choice(["basic", "pro"], 6000)
seats = rng.integers(1, 21, 6000)
life = np.exp(2.6 + 0.6 * (plan == "pro") + 0.3 * np.log(seats)) * rng.weibull(0.9, 6000)
billed = rng.integers(1, 37, 6000)  # months since each customer joined
people = pd.DataFrame({"id": range(6000), "plan": plan, "seats": seats, "left": life <= billed})
people["months"] = np.minimum(np.ceil(life), billed)
rows = people.loc[people.index.repeat(people["months"])].reset_index(drop=True)
rows["month"] = rows.groupby("id").cumcount() + 1
rows["left"] &= rows["month"] == rows["months"]

train = rows[rows["id"] < 4000]
fit = censel.fit("Surv(month - 1, month, left) ~ plan + log(seats)", data=train, subject="id")
print(fit.summary(), end="\n\n")

# Predict for current customers in their first year. Times count from joining, so subtract so_far.
active = people[:4000].query("not left and months <= 12")
so_far = active["months"]
report = active.assign(quarter_gone_in=fit.predict(active, quantile=0.25, given=so_far) - so_far)
ahead = fit.estimate(active, mean_to=so_far + 12, given=so_far).to_pandas()
report[["of_next_12", "lower", "upper"]] = ahead[["value", "lower", "upper"]].sub(so_far, axis=0)
print(report.head().round(1), end="\n\n")

# The number of months that a new customer is expected to stay, out of the first 24.
print(fit.estimate({"plan": ["basic", "pro"], "seats": 5}, mean_to=24), end="\n\n")

# The Brier score at one year, on held-out customers who joined over a year ago.
known = people[4000:][billed[4000:] > 12]
stayed = known["months"] > 12
chance = fit.predict_survival(known, 12)[:, 0]
print(f"Brier score {np.mean((stayed - chance) ** 2):.4f}; without covariates {stayed.var():.4f}")
