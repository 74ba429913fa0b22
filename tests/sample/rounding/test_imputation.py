"""Fits to times that were recorded in whole units."""

from functools import cache

import numpy as np
import pytest
from cohorts import (
    ASYMPTOTIC,
    FOR_DESIGNS,
    METHODS,
    PAIRS,
    RESAMPLED,
    Cohort,
    assert_same_fit,
    registry,
)
from numpy.testing import assert_allclose, assert_array_equal

import censel
from censel.simulate import SCENARIOS

every_method = pytest.mark.parametrize("method", METHODS)
every_direction = pytest.mark.parametrize("direction", ["up", "down", "nearest"])
SMALL = registry(1, 600, end=np.inf)
LARGE = registry(0, 30_000, slopes=(0.4, 0.02))


@cache
def fitted(method):
    return SMALL.rounded("up").fit(method)


@cache
def unrounded(method):
    return LARGE.fit(method)


@pytest.mark.parametrize("method", [*FOR_DESIGNS, "median"])
@every_direction
def test_the_estimate_is_near_that_from_the_unrounded_times(method, direction):
    fit = LARGE.rounded(direction).fit(method, rounding=direction, censored_at="within")
    exact = unrounded(method)
    assert (fit.resolution, fit.converged) == (1, True)
    assert_allclose((fit.coef - exact.coef) / exact.std_err, 0, atol=0.5)
    assert_allclose(fit.std_err, exact.std_err, rtol=0.1)


def test_which_taking_the_times_as_exact_is_not():
    fit, exact = LARGE.rounded("up").fit(resolution=0), unrounded("gehan")
    assert np.abs((fit.coef - exact.coef) / exact.std_err).min() > 1


@pytest.mark.parametrize("method", ["koul", "leurgans", "stute"])
def test_least_squares_estimates_too_when_follow_up_is_long(method):
    data = registry(0, 30_000, end=np.inf)
    fit, exact = data.rounded("up").fit(method, censored_at="within"), data.fit(method)
    assert_allclose((fit.coef - exact.coef) / exact.std_err, 0, atol=0.5)


@pytest.mark.parametrize("method", ["gehan", "logrank", "buckley-james"])
def test_with_delayed_entry_in_whole_months(method):
    entry = np.random.default_rng(0).uniform(-4, 8, 30_000).clip(0)
    data = LARGE.using(entry=entry).take(entry < LARGE.time)
    exact = data.fit(method)
    fit = data.rounded("up").fit(method, entry=np.ceil(data.options["entry"]), resolution=1)
    assert_allclose((fit.coef - exact.coef) / exact.std_err, 0, atol=1)


@pytest.mark.parametrize("method", ["gehan", "buckley-james"])
@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("name", ["strata", "clusters-of-4", "matched-pairs", "midway-treatment"])
def test_under_each_study_design(name, direction, method):
    how = {"resolution": 0.25, "rounding": direction}
    if name in ("matched-pairs", "midway-treatment"):  # these need finer times, and say so
        with pytest.warns(censel.RoundingWarning, match="within the first unit"):
            censel.fit(**SCENARIOS[name].sample(10_000, rng=1, **how), method=method, **how)
        how["resolution"] = 0.1
    exact = censel.fit(**SCENARIOS[name].sample(10_000, rng=1), method=method)
    fit = censel.fit(**SCENARIOS[name].sample(10_000, rng=1, **how), method=method, **how)
    assert_allclose((fit.coef - exact.coef) / exact.std_err, 0, atol=1)


@pytest.mark.parametrize(("method", "statistic"), PAIRS)
def test_every_statistic_gives_about_the_interval_of_the_unrounded_times(method, statistic):
    fit, exact = fitted(method), SMALL.fit(method)
    assert (fit.resolution, fit.rounding) == (1, "up")
    for calibration in ["asymptotic", "bootstrap"][: 1 + (statistic in RESAMPLED)]:
        how = {"terms": 0, "statistic": statistic, "calibration": calibration, "n_resamples": 199}
        expected = exact.conf_int(**how)
        assert_allclose(fit.conf_int(**how), expected, rtol=0, atol=0.25 * np.ptp(expected))


@every_method
def test_row_order_changes_nothing(method):
    order = np.random.default_rng(0).permutation(600)
    fit = SMALL.rounded("up").take(order).fit(method)
    assert_same_fit(fit, fitted(method))
    assert_array_equal(fit.residuals().values, fitted(method).residuals().values[order])


@pytest.mark.parametrize("method", [method for method in METHODS if method != "koul"])
@pytest.mark.parametrize("unit", [30.4375, 1 / 12, 1e-7, 2_629_800])
def test_the_unit_of_time_changes_nothing(method, unit):
    data, original = SMALL.rounded("up"), fitted(method)
    fit = data.but(time=unit * data.time).fit(method)
    assert fit.resolution == pytest.approx(unit, rel=1e-12)
    assert_allclose((fit.coef - original.coef) / original.std_err, 0, atol=1e-5)
    assert_allclose(fit.predict(data.x[:5]), unit * original.predict(data.x[:5]), rtol=1e-6)
    expected = original.conf_int(**ASYMPTOTIC)
    assert_allclose((fit.conf_int(**ASYMPTOTIC) - expected) / np.diff(expected), 0, atol=1e-4)


@pytest.mark.parametrize("method", ["gehan", "buckley-james", "leurgans"])
def test_workers_change_nothing(method):
    one, two = (LARGE.rounded("up").fit(method, workers=workers) for workers in (1, 2))
    assert_same_fit(one, two)


def test_common_logarithms_only_rescale_the_slopes():
    fit, natural = SMALL.rounded("up").fit(transform="log10"), fitted("gehan")
    assert_allclose((fit.coef * np.log(10) - natural.coef) / natural.std_err, 0, atol=1e-5)


@every_method
def test_rounding_down_gives_the_same_bins_as_rounding_up(method):
    assert_same_fit(SMALL.rounded("down").fit(method, rounding="down"), fitted(method), 1e-9)


@every_method
@every_direction
@pytest.mark.parametrize("transform", ["log", "identity"])
def test_residuals_lie_in_their_bins(method, direction, transform):
    data = registry(2, 500, end=24).rounded(direction)
    fit = data.fit(method, rounding=direction, transform=transform)
    residuals = fit.residuals()
    placed = residuals.values + fit.intercept + data.x @ fit.coef
    placed = np.exp(placed) if transform == "log" else placed
    upper = data.time + {"up": 0, "down": 1, "nearest": 0.5}[direction]
    assert (np.maximum(upper - 1, 0) - 1e-9 <= placed).all()
    assert (placed <= upper + 1e-9).all()
    assert_array_equal(residuals.event, data.event)
    assert (fit.n_obs, fit.n_events) == (500, data.event.sum())


@pytest.mark.parametrize("method", ["gehan", "buckley-james"])
def test_predictions_are_of_the_unrounded_time(method):
    fit = LARGE.rounded("up").fit(method, censored_at="within")
    exact, new = unrounded(method), [[0, 0], [1, 0.5]]
    how = {"quantile": [0.1, 0.5]}
    assert_allclose(fit.predict(new, **how), exact.predict(new, **how), rtol=0.02)
    times = [0.5, 2.5, 12]
    assert_allclose(
        fit.predict_survival(new, times), exact.predict_survival(new, times), atol=0.005
    )


@every_method
@every_direction
def test_negative_times_under_the_identity(method, direction):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(2, size=2000), rng.normal(size=2000)])
    y, limit = x @ [0.6, 0.1] + rng.normal(-1, 2, 2000), rng.normal(3, 4, 2000)
    data = Cohort(x, np.minimum(y, limit), y <= limit, {"transform": "identity"})
    fit = data.rounded(direction).fit(method, rounding=direction, censored_at="within")
    exact = data.fit(method)
    assert fit.resolution == 1
    assert_allclose((fit.coef - exact.coef) / exact.std_err, 0, atol=1)
    assert fit.intercept == pytest.approx(exact.intercept, abs=0.1)


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_the_names_of_groups_change_no_estimate(option):
    eyes = censel.datasets.load_retinopathy()
    data = eyes["treated"], np.ceil(eyes["months"] / 6), eyes["event"]
    pair = np.unique(eyes["patient"], return_inverse=True)[1]
    renamed = np.random.default_rng(0).permutation(pair.max() + 1)[pair]
    how = {"resolution": 1, "censored_at": "within"}
    one, other = (censel.fit(*data, **how, **{option: ids}) for ids in (pair, renamed))
    assert other.coef == pytest.approx(one.coef, rel=1e-8)
    assert other.std_err == pytest.approx(one.std_err, rel=1e-8)


def test_a_zero_is_no_midpoint():
    """The events alone would fit bins of two units, recorded at their middles."""
    time = np.repeat([0, 1, 2, 3, 4, 5, 10], [5, 1, 2, 7, 3, 2, 1])
    event = np.isin(np.arange(21), [8, 9, 18])
    assert censel.fit(np.arange(21) % 2, time, event, rounding="nearest").resolution == 1
