"""What a fit finds out, and is told, of how the times were recorded."""

import datetime

import numpy as np
import pandas as pd
import pytest
from cohorts import METHODS, Cohort, assert_same_fit, cohort, registry
from numpy.testing import assert_allclose, assert_array_equal

import censel

EXACT = registry(0, 1500)
MONTHS = EXACT.rounded("up")
RNG = np.random.default_rng(0)
NOISE, ORIGIN = RNG.uniform(-0.5, 0.5, 1500), RNG.uniform(20, 90, 1500)
STRAY = np.arange(1500) % 40 == 0
UNITS = {"1": 1, "2": 2, "7": 7, "30": 30, "month-in-days": 30.4375, "month-in-years": 1 / 12}
FORMS = {
    "clean": lambda t, unit: t,
    "difference": lambda t, unit: (ORIGIN + t) - ORIGIN,
    "float32": lambda t, unit: t.astype(np.float32),
    "float32-difference": lambda t, unit: (ORIGIN + t).astype("f") - ORIGIN.astype("f"),
    "some-off": lambda t, unit: t + STRAY * NOISE * unit,
} | {f"{k}-decimals": lambda t, unit, k=k: t.round(k) for k in (1, 2, 3, 4)}


def times_line(fit):
    lines = repr(fit.summary(statistic="wald")).splitlines()
    return " ".join(line.removeprefix("Times:").strip() for line in lines if "Times:" in line)


@pytest.fixture(scope="module")
def monthly():
    return MONTHS.fit()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", UNITS)
def test_the_grid_is_found(name, form, monthly):
    unit = UNITS[name]
    fit = MONTHS.but(time=FORMS[form](unit * MONTHS.time, unit)).fit(rounding="up")
    if (name, form) == ("month-in-years", "1-decimals"):  # which merges months, into tenths
        assert fit.resolution == pytest.approx(0.1)
        return
    assert fit.resolution == pytest.approx(unit, rel=2e-3)
    assert_allclose((fit.coef - monthly.coef) / monthly.std_err, 0, atol=0.2)
    found = MONTHS.but(time=FORMS[form](unit * MONTHS.time, unit)).fit()
    assert (found.resolution, found.rounding) == (fit.resolution, "up")


def test_months_written_as_whole_days(monthly):
    fit = MONTHS.but(time=np.round(30.4375 * MONTHS.time)).fit()
    assert fit.resolution == pytest.approx(30.4375, rel=1e-3)
    assert_allclose((fit.coef - monthly.coef) / monthly.std_err, 0, atol=0.1)


@pytest.mark.parametrize("unit", UNITS.values(), ids=UNITS)
def test_midpoints_are_the_same_bins(unit, monthly):
    fit = MONTHS.but(time=unit * (MONTHS.time - 0.5)).fit()
    assert (fit.resolution, fit.rounding) == (pytest.approx(unit), "nearest")
    assert_allclose((fit.coef - monthly.coef) / monthly.std_err, 0, atol=1e-5)


@pytest.mark.parametrize("stand_in", [0.5, 0.25, 0.1, 1e-3])
@pytest.mark.parametrize("direction", ["down", "nearest"])
def test_recoded_zeros_are_zeros(stand_in, direction):
    data = EXACT.rounded(direction)
    assert (data.time == 0).sum() > 5
    fit = data.but(time=np.maximum(data.time, stand_in)).fit(rounding=direction)
    assert fit.resolution == pytest.approx(1)
    assert_same_fit(fit, data.fit(rounding=direction), 1e-6)


def test_a_doubtful_direction_that_matters_is_warned_of():
    data = registry(0, 6000).rounded("down")
    data = data.but(time=np.maximum(data.time, 0.5))
    with pytest.warns(censel.RoundingWarning, match=r'which way.*standard errors.*rounding="up"'):
        assert data.fit().rounding == "nearest"
    assert data.fit(rounding="down").rounding == "down"


def test_and_one_that_does_not_matter_is_not():
    data = registry(0, 6000, slopes=(0, 0)).rounded("down")
    assert data.but(time=np.maximum(data.time, 0.5)).fit().resolution == 1


def test_times_that_start_late_do_not_show_the_direction():
    data = registry(0, 20_000, spread=0.25).rounded("up")
    with pytest.warns(censel.RoundingWarning, match="which way"):
        data.take(data.time > 1).fit()


@pytest.mark.parametrize("visits", [(1, 3, 6, 12, 24, 36), (0.7, 2.2, 5.3, 11.9, 23.1, 36)])
def test_visits_on_no_grid_are_warned_of_and_taken_as_exact(visits):
    data = EXACT.but(time=np.array(visits, float)[np.searchsorted(visits, EXACT.time)])
    with pytest.warns(censel.RoundingWarning, match="no regular grid.*resolution=0"):
        fit = data.fit()
    assert (fit.resolution, fit.rounding) == (0, None)
    assert "no regular grid" in times_line(fit)
    assert_array_equal(fit.coef, data.fit(resolution=0).coef)
    with pytest.raises(ValueError, match=r"rounding='up' needs the unit.*resolution="):
        data.fit(rounding="up")


@pytest.mark.parametrize(
    "data",
    [
        EXACT,
        EXACT.but(time=EXACT.time.round(3)),
        cohort(0, 200).but(time=np.ceil(cohort(0, 200).time)),
    ],
    ids=["tied-at-the-end", "printed", "whole-days"],
)
def test_rounding_too_fine_to_matter_is_left_alone(data):
    fit = data.fit()
    assert (fit.resolution, fit.rounding, times_line(fit)) == (0, None, "")
    assert_same_fit(fit, data.fit(resolution=0))


def test_repeated_exact_times_are_no_grid():
    assert cohort(0, 300).take(np.arange(900) % 300).fit().resolution == 0
    assert cohort(0, 45).fit(counts=np.full(45, 20)).resolution == 0


def test_a_resolution_that_is_given_is_used_even_if_it_matters_little():
    data = cohort(0, 200)
    data = data.but(time=np.ceil(data.time))
    fit = data.fit(resolution=1, rounding="up")
    assert fit.resolution == 1
    assert 0 < np.abs((fit.coef - data.fit().coef) / fit.std_err).max() < 0.2


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "rounded up to a multiple of 1 (inferred; override with resolution= and rounding=)"),
        (
            {"resolution": 1},
            "rounded up to a multiple of 1 (direction inferred; override with rounding=)",
        ),
        ({"resolution": 1, "rounding": "nearest"}, "rounded to the nearest multiple of 1"),
        ({"resolution": 0}, ""),
    ],
)
def test_the_summary_says_what_was_assumed(options, expected):
    assert times_line(MONTHS.fit(**options)) == expected


@pytest.mark.parametrize("options", [{}, {"resolution": 0}, {"rounding": "up"}, {"resolution": 1}])
def test_the_error_for_a_zero_offers_a_direction(options):
    with pytest.raises(ValueError, match=r'rounding="down"'):
        EXACT.rounded("down").fit(**options)


def test_a_zero_among_times_on_no_grid_or_a_negative_time_is_still_an_error():
    with pytest.raises(ValueError, match="no regular grid"):
        EXACT.but(time=EXACT.time * ~STRAY).fit(rounding="down")
    with pytest.raises(ValueError, match="negative"):
        MONTHS.but(time=MONTHS.time - 2).fit(rounding="down")


@pytest.mark.parametrize(
    ("data", "resolution", "remedy"),
    [
        (EXACT, 1, "0 for exact times"),
        (MONTHS, 7, "1, which they fit"),
        (MONTHS, 2, "1, which they fit"),
        (MONTHS, 30.4375, "1, which they fit"),
        (MONTHS, 365.25, "1, which they fit"),
        (MONTHS.but(time=MONTHS.time / 12), 1, "0.0833333, which they fit"),
        (MONTHS.but(time=MONTHS.time * 30.4375), 30, "30.4375, which they fit"),
    ],
)
def test_a_resolution_that_the_times_contradict(data, resolution, remedy):
    with pytest.raises(ValueError, match=f"contradict resolution={resolution}: .*{remedy}"):
        data.fit(resolution=resolution)


@pytest.mark.parametrize("resolution", [-1, np.nan, np.inf, "month", "1", None, True, [1], 1j])
def test_a_resolution_that_is_none(resolution):
    with pytest.raises((ValueError, TypeError), match='resolution must be "auto", 0 for exact'):
        MONTHS.fit(resolution=resolution)


@pytest.mark.parametrize("rounding", ["ceiling", "", 1, True, ["up"]])
def test_a_direction_that_is_none(rounding):
    with pytest.raises((ValueError, TypeError), match=r"rounding.*'up', 'down', 'nearest'"):
        MONTHS.fit(rounding=rounding)


def test_exact_times_have_no_direction():
    with pytest.raises(ValueError, match="contradicts resolution=0"):
        MONTHS.fit(resolution=0, rounding="up")


@pytest.mark.parametrize(
    "week",
    [
        np.int8(7),
        np.float32(7),
        datetime.timedelta(7),
        pd.Timedelta("168h"),
        np.timedelta64(1, "W"),
    ],
)
def test_a_resolution_of_any_numeric_type_or_a_duration(week):
    fit = MONTHS.but(time=MONTHS.time.astype(int) * np.timedelta64(7, "D")).fit(resolution=week)
    assert fit.resolution == 7


def stanford_in_years():
    data = censel.datasets.load_stanford1980()
    years, age = np.ceil(data["days"] / 30) / 12, data["age"] + 0.3
    return Cohort(data["age"], years, data["event"]), (age + years) - age


def registry_in_years():
    year = 30 * ORIGIN
    return MONTHS.but(time=MONTHS.time / 12), (year + MONTHS.time / 12) - year


def test_stutes_estimate_on_times_tied_up_to_arithmetic():
    data, computed = stanford_in_years()
    for time in (data.time, computed):
        assert_allclose(data.but(time=time).fit("stute", resolution=0).coef, -0.01820, atol=5e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("resolution", [0, "auto"])
@pytest.mark.parametrize("source", [stanford_in_years, registry_in_years])
def test_times_tied_up_to_arithmetic_are_tied(source, resolution, method):
    data, computed = source()
    assert len(np.unique(computed)) > len(np.unique(data.time))
    clean, noisy = (
        data.but(time=t).fit(method, resolution=resolution) for t in (data.time, computed)
    )
    assert_allclose((noisy.coef - clean.coef) / clean.std_err, 0, atol=1e-5)
    assert_allclose(noisy.std_err, clean.std_err, rtol=1e-5)
