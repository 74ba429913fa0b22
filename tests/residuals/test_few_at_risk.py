"""Predictions under delayed entry, where the first risk sets hold a handful."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import censel

FORMULA = "Surv(start, stop, e) ~ x"


def ages(n=3000, seed=0, early=(50.2, 90)):
    """A cohort on the scale of age. A few with an extreme x enter at 50 and die at `early`."""
    rng = np.random.default_rng(seed)
    x, start = rng.normal(size=n), rng.uniform(50, 80, n)
    age = 85 * np.exp(-0.06 * x) * rng.weibull(8, n)
    x[: len(early)], start[: len(early)], age[: len(early)] = -4, 50, early
    data = {"x": x, "start": start, "stop": np.minimum(age, start + 12), "e": age <= start + 12}
    return pd.DataFrame(data)[age > start]


COHORTS = {
    "one of two": ages(),
    "the only one": ages(800, 1, (50.2,)),
    "two of three": ages(2000, 2, (50.2, 51, 90)),
}
every_cohort = pytest.mark.parametrize("name", COHORTS)


@every_cohort
@pytest.mark.parametrize("method", ["gehan", "logrank", "buckley-james"])
def test_an_event_among_a_handful_does_not_ruin_the_predictions(name, method):
    fit = censel.fit(FORMULA, data=COHORTS[name], method=method)
    with pytest.warns(censel.CenselWarning):
        survival = fit.estimate({"x": -4}, survival_at=55, given=50)
    with pytest.warns(censel.PredictionWarning, match="given="):
        median = fit.estimate({"x": 0}, given=35)
    assert survival.value[0] > 0.99
    assert survival.flag[0] != ""
    assert median.value[0] == pytest.approx(85 * np.log(2) ** (1 / 8), abs=1.5)
    assert median.flag[0] == "few"
    assert "few or none were at risk" in repr(median)
    assert fit.intercept == pytest.approx(np.log(85) - np.euler_gamma / 8, abs=0.03)


@every_cohort
@pytest.mark.parametrize("per_year", [1, 365.25, 1e-3])
def test_the_given_that_the_warning_names_avoids_it(name, per_year):
    data = COHORTS[name]
    fit = censel.fit(
        FORMULA, data=data.assign(start=per_year * data.start, stop=per_year * data.stop)
    )
    with pytest.warns(censel.PredictionWarning) as caught:
        fit.predict({"x": 0})
    given = float(re.search(r"given=(\S+)", str(caught[0].message))[1])
    assert 40 < given / per_year < 58
    assert fit.estimate({"x": 0}, given=given).flag[0] == ""


@every_cohort
def test_an_event_among_a_handful_does_not_ruin_the_plot_of_the_residuals(name):
    data = COHORTS[name]
    fit = censel.fit(FORMULA, data=data)
    ax = fit.residuals().plot(by=data.x > 0, ax=Figure().subplots())
    at_median = np.log(fit.predict({"x": 0}, given=60)[0]) - fit.intercept
    for line in ax.get_legend_handles_labels()[0]:
        residuals, heights = line.get_data()
        assert np.interp(at_median, residuals, heights) == pytest.approx(0.47, abs=0.12)


def test_a_gap_between_two_cohorts_is_warned_of_only_by_predictions_that_cross_it():
    rng = np.random.default_rng(0)
    x, start = rng.integers(0, 2, 4000), np.repeat([0, 12], 2000)
    life = start + rng.exponential(10 * np.exp(0.1 * x))
    fit = censel.fit(x, np.minimum(life, start + 6), life <= start + 6, entry=start)
    assert fit.predict_survival([0], 4) == pytest.approx(np.exp(-0.4), abs=0.03)
    assert fit.predict_survival([0], 16, given=13) == pytest.approx(np.exp(-0.3), abs=0.03)
    with pytest.warns(censel.PredictionWarning, match=r"Few subjects or none.*given=1[012]\."):
        fit.predict_survival([0], 16)


@pytest.mark.parametrize("cut", [0.0, -0.5])
def test_an_entry_at_zero_counts_on_the_identity_scale(cut):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    y = x + rng.normal(size=3000)
    x, y = x[y > cut], y[y > cut]
    fit, shifted = (
        censel.fit(x, y + k, np.ones(len(x)), entry=np.full(len(x), cut + k), transform="identity")
        for k in (0, 1)
    )
    assert fit.coef == pytest.approx(shifted.coef, abs=1e-3)
    assert abs(fit.coef[0] - 1) < 2 * fit.std_err[0]
    assert f"{len(x)} rows enter late" in repr(fit.summary(statistic="wald"))


def test_times_that_all_lie_before_given_are_warned_of(marrow_fit, marrow):
    new = {name: column[:2] for name, column in marrow.items()}
    with pytest.warns(censel.PredictionWarning, match="count from zero"):
        assert marrow_fit.estimate(new, survival_at=90, given=365).value.tolist() == [1, 1]
    with pytest.warns(censel.PredictionWarning, match="count from zero"):
        marrow_fit.predict_survival(new, [10, 20], given=[30, 60])
    curves = marrow_fit.predict_survival(new, [10, 200], given=60)
    assert (curves[:, 0] == 1).all()
    assert (curves[:, 1] < 1).all()
