"""A churn study in whole months, on simulated customers who joined over three years."""

import numpy as np
import pandas as pd

import censel

rng = np.random.default_rng(0)
plan, seats = rng.choice(["basic", "pro"], 6000), rng.integers(1, 21, 6000)
life = np.exp(2.6 + 0.6 * (plan == "pro") + 0.3 * np.log(seats)) * rng.weibull(0.9, 6000)
followed = rng.uniform(0, 36, 6000)
data = pd.DataFrame({"plan": plan, "seats": seats, "left": life <= followed})
data["months"] = np.ceil(np.minimum(life, followed))  # the month in which each was last billed
train, test = data[:4000], data[4000:]

fit = censel.fit("Surv(months, left) ~ plan + log(seats)", data=train, resolution=1, rounding="up")
print(fit.summary(), end="\n\n")

# Today's customers in their first year. Times count from joining, so subtract the tenure so far.
active = train[~train["left"] & (train["months"] <= 12)]
so_far = active["months"]
report = active.assign(quarter_gone_in=fit.predict(active, quantile=0.25, given=so_far) - so_far)
ahead = fit.estimate(active, mean_to=so_far + 12, given=so_far).to_pandas()
report[["of_next_12", "lower", "upper"]] = ahead[["value", "lower", "upper"]].sub(so_far, axis=0)
print(report.head().round(1), end="\n\n")

# A new customer's expected tenure over two years.
print(fit.estimate({"plan": ["basic", "pro"], "seats": 5}, mean_to=24), end="\n\n")

# The Brier score at a year, on other customers who joined that long ago: none is censored by then.
known = test[followed[4000:] > 12]
stayed = known["months"] > 12
chance = fit.predict_survival(known, 12)[:, 0]
print(f"Brier score {np.mean((stayed - chance) ** 2):.4f}; with no model {stayed.var():.4f}")
