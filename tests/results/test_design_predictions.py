"""Predictions under strata, weights and delayed entry, and conditional on survival so far."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

NEW = pd.DataFrame({"x": [0.3, 0.3, -0.5], "site": ["a", "b", "b"]}, index=[7, 8, 9])


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(3)
    x, site = rng.normal(size=150), rng.choice(["a", "b"], 150)
    failure = np.exp(0.5 * x + np.where(site == "a", 0.4, 1.0) * rng.normal(size=150))
    time = np.minimum(failure, rng.exponential(5, 150))
    entry = time * rng.uniform(size=150) * (rng.uniform(size=150) < 0.4)
    columns = {"x": x, "site": site, "entry": entry, "time": time, "event": time == failure}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 3, 150)})


@pytest.fixture(scope="module")
def fit(study):
    return censel.fit("Surv(entry, time, event) ~ x + strata(site)", data=study, weights="w")


def product_limit(study, slope, x, site):
    """The event times that a row's stratum would have had at its x, and the survival past each."""
    own = study[study.site == site]
    entry, time = ((own[t] * np.exp(slope * (x - own.x))).round(8) for t in ("entry", "time"))
    failures = np.unique(time[own.event])
    hazards = [
        own.w[own.event & (time == t)].sum() / own.w[(entry < t) & (t <= time)].sum()
        for t in failures
    ]
    return failures, np.cumprod(1 - np.array(hazards))


@pytest.mark.parametrize("given", [0.0, 0.7])
def test_each_stratum_has_its_weighted_product_limit_curve(study, fit, given):
    times = [0.2, 0.9, 1.7]
    curves, medians = fit.predict_survival(NEW, times, given=given), fit.predict(NEW, given=given)
    for row, curve, median in zip(NEW.itertuples(), curves, medians, strict=True):
        failures, survival = product_limit(study, fit.coef[0], row.x, row.site)
        heights = np.r_[1, survival][failures.searchsorted([given, *times], "right")]
        assert_allclose(curve, np.minimum(heights[1:] / heights[0], 1), atol=1e-12)
        assert_allclose(median, failures[np.argmax(survival <= heights[0] / 2)], rtol=1e-6)


def test_the_stratum_comes_from_a_column_or_a_keyword(fit):
    expected = fit.predict(NEW)
    assert_array_equal(fit.predict(NEW[["x"]], strata=["a", "b", "b"]), expected)
    assert_array_equal(fit.predict(NEW, strata="b")[1:], expected[1:])
    assert_array_equal(fit.predict(iter(NEW.to_dict("records"))), expected)
    with pytest.raises(ValueError, match="pass strata="):
        fit.predict_survival(NEW[["x"]], [1.0])


def test_given_is_one_time_one_for_each_row_or_a_column(fit):
    ages = [0.1, 0.5, 0.9]
    expected = [fit.predict(NEW, given=age)[k] for k, age in enumerate(ages)]
    assert_array_equal(fit.predict(NEW, given=ages), expected)
    assert_array_equal(fit.predict(NEW.assign(age=ages), given="age"), expected)
    for bad, message in [
        (ages[:2], "one for each of the 3"),
        (-1, "zero or more"),
        (np.nan, "not a valid time"),
        ("age", "no column 'age'"),
        (pd.Series(ages), "indexes of given"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(NEW, given=bad)


def test_given_beyond_the_data_is_nan(fit):
    with pytest.warns(censel.PredictionWarning, match="given lies beyond the data in 1 row"):
        assert_array_equal(np.isnan(fit.predict(NEW, given=[0, 1e3, 0])), [False, True, False])
    with pytest.warns(censel.PredictionWarning, match="given lies beyond"):
        assert_array_equal(fit.predict_survival(NEW, [5, 2e3], given=1e3), [[1, np.nan]] * 3)


def test_a_risk_set_that_empties_early_leaves_a_conditional_distribution():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    entry = rng.uniform(5, 6, 80)
    time = entry + rng.exponential(3, 80)
    entry[0], time[0] = 0.5, 1.0  # alone at risk, so the plain product falls to zero
    fit = censel.fit(x, time, np.ones(80), entry=entry)
    with pytest.warns(censel.PredictionWarning, match="known only conditionally.*given="):
        median = fit.predict([0.0])
    assert 6.5 < median[0] < 8.5
    assert fit.predict([0.0], given=6.0) >= median


def test_a_quantile_below_the_data_is_said_to_be():
    formula = "Surv(hours, event) ~ I(11604.5 / (celsius + 273.15))"
    fit = censel.fit(formula, data=censel.datasets.load_motors(), counts="count", resolution=0)
    with pytest.warns(censel.PredictionWarning, match=r"1e-06, 0\.01 quantile lies below the data"):
        times = fit.predict({"celsius": 130}, quantile=[1e-6, 0.01, 0.1])
    assert_allclose(times[0, :2], 7760, rtol=1e-3)
    assert fit.predict({"celsius": 130}, quantile=0.1) == times[0, 2]


def test_the_plot_draws_each_stratum(fit):
    matplotlib.use("agg")
    from matplotlib.figure import Figure

    ax = censel.plots.survival(fit, NEW[:2], ax=Figure().subplots())
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["site = a", "site = b"]
    for k, line in enumerate(lines):
        times, heights = line.get_data()
        assert_allclose(fit.predict_survival(NEW, times[:20])[k], heights[:20])


def test_failures_before_the_earliest_entry_are_said_to_be_unseen():
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 2000)
    time, entry = np.exp(2 + 0.4 * x + 0.9 * rng.normal(size=2000)), rng.uniform(size=2000)

    def entering(start):
        seen = time > start
        return censel.fit(x[seen], time[seen], np.ones(seen.sum()), entry=start[seen])

    late = entering(5 + 5 * entry)
    with pytest.warns(censel.PredictionWarning, match="before the earliest entry"):
        late.predict([[0]], given=2)
    assert late.predict([[0]], given=6)[0] > 6
    assert entering(5 * entry).predict([[0]])[0] == pytest.approx(np.exp(2), rel=0.1)
