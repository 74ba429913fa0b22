"""Churn tables in whole months, and Kaplan and Meier's estimate written out."""

import numpy as np
import pandas as pd

ONE_ROW, PERIODS = "Surv(stop, e) ~ z", "Surv(start, stop, e) ~ z"
UNTREATED = {"z": 0}


def customers(n, longest=24, scale=10, shape=1.3, seed=0):
    """Each is watched for a whole number of months. The slope of z is 0.5."""
    rng = np.random.default_rng(seed)
    z = rng.integers(0, 2, n)
    life = scale * np.exp(0.5 * z) * rng.weibull(shape, n)
    watched = rng.integers(1, longest + 1, n)
    stop = np.minimum(np.ceil(life), watched)
    return pd.DataFrame({"id": range(n), "z": z, "stop": stop, "e": life <= watched})


def until(data, month):
    """With all follow-up ended after that month."""
    return data.assign(e=data.e & (data.stop <= month), stop=data.stop.clip(upper=month))


def by_month(data):
    """The same customers, with a row for each month."""
    rows = data.loc[data.index.repeat(data.stop)].reset_index(drop=True)
    month = rows.groupby("id").cumcount() + 1
    return rows.assign(e=rows.e & (month == rows.stop), start=month - 1, stop=month)


def counted(rows, *also):
    return rows.groupby(["z", "start", "stop", "e", *also]).size().reset_index(name="n")


def kaplan_meier(data, month, given=0):
    """For the customers with z = 0."""
    rows = data[data.z == 0]
    start = rows.get("start", 0)
    hazards = [
        (rows.e & (rows.stop == k)).sum() / ((start < k) & (rows.stop >= k)).sum()
        for k in range(given + 1, month + 1)
    ]
    return np.prod(1 - np.array(hazards))


def assert_agrees_with_kaplan_meier(fit, data, month, given=0, new=UNTREATED):
    """The fit also learns from z = 1, which moves it by well under two standard errors."""
    estimate = fit.estimate(new, survival_at=month, given=given)
    low, high = estimate.conf_int[0]
    assert estimate.flag[0] == ""
    assert 0 < low < kaplan_meier(data, month, given) < high < 1
