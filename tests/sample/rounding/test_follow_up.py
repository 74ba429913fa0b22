"""Where in its bin a censored row's follow-up is taken to end."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from customers import (
    ONE_ROW,
    PERIODS,
    UNTREATED,
    assert_agrees_with_kaplan_meier,
    by_month,
    customers,
    kaplan_meier,
    until,
)
from numpy.testing import assert_allclose

import censel
from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.smooth_hazard import _deviances, _natural_spline
from censel.sklearn import CensoredRegressor

READINGS = ("end", "within", "start")
IN_DOUBT = "do not show where in its bin.*censored_at="


def survival(month):
    return np.exp(-((month / 10) ** 1.3))


def followed(limits, seed=0):
    """Months rounded up, for customers whose follow-up ends at exact times."""
    rng = np.random.default_rng(seed)
    z = rng.integers(0, 2, len(limits))
    life = 10 * np.exp(0.5 * z) * rng.weibull(1.3, len(limits))
    return pd.DataFrame({"z": z, "stop": np.ceil(np.minimum(life, limits)), "e": life <= limits})


def staggered(reading, n=100_000):
    limits = np.random.default_rng(1).uniform(0, 12, n)
    edges = {"end": np.ceil(limits), "within": limits, "start": np.floor(limits) + 1e-9}
    return followed(edges[reading])


def line(fit, label):
    lines = repr(fit.summary(statistic="wald")).splitlines()
    return "".join(text.partition(":")[2].strip() for text in lines if text.startswith(label))


@pytest.mark.parametrize("truth", READINGS)
def test_only_the_true_reading_covers_and_a_large_sample_shows_which_it_is(truth):
    data = staggered(truth)
    for reading in READINGS:
        fit = censel.fit(ONE_ROW, data=data, censored_at=reading)
        low, high = fit.estimate(UNTREATED, survival_at=8, level=0.99).conf_int[0]
        assert (low < survival(8) < high) == (reading == truth)
        assert "inferred" not in line(fit, "Follow-up")
    fit = censel.fit(ONE_ROW, data=data)
    assert fit.censored_at == truth
    assert truth in line(fit, "Follow-up")
    assert "inferred; override with censored_at=" in line(fit, "Follow-up")
    assert fit.predict_survival(UNTREATED, 8) == pytest.approx(survival(8), abs=0.008)


@pytest.mark.parametrize("reading", READINGS)
def test_each_reading_recovers_the_hazard_from_its_expected_life_table(reading):
    """The hazard is h in both groups, and each month follow-up ends for a share g of those left."""
    h, g, month = 0.15, 0.3, np.arange(1, 9)
    fails = 1 - np.exp(-h)
    event, censored = {
        "end": (fails, g * (1 - fails)),
        "within": (fails - g * (fails / h - np.exp(-h)), g * fails / h),
        "start": ((1 - g) * fails, g),
    }[reading]
    at_risk = 10**6 * (1 - event - censored) ** (month - 1)
    table = pd.DataFrame({"stop": np.r_[month, month], "e": np.arange(16) < 8})
    table["n"] = np.rint(np.r_[event * at_risk, censored * at_risk])
    table.loc[15, "n"] = np.rint((1 - event) * at_risk[-1])
    data = pd.concat([table.assign(z=0), table.assign(z=1)])
    fit = censel.fit(ONE_ROW, data=data, counts="n", censored_at=reading)
    assert_allclose(
        fit.predict_survival(UNTREATED, month[:6])[0], np.exp(-h * month[:6]), atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:The data do not show where")
@pytest.mark.parametrize("arguments", [(20_000, 12, 4, 1), (5000, 6, 8, 2, 1)])
def test_follow_up_in_whole_cycles(arguments):
    data = customers(*arguments)
    fit = censel.fit(ONE_ROW, data=data)
    assert fit.censored_at == "end"
    for month in (3, 5, 6):
        assert_agrees_with_kaplan_meier(fit, data, month)


@pytest.mark.parametrize("month", [5, 4, 12])
@pytest.mark.parametrize("periods", [False, True])
def test_follow_up_that_ends_on_one_date_for_all(month, periods):
    data = until(customers(5000, 10**6, 6, 1), month)
    fit = censel.fit(PERIODS, data=by_month(data)) if periods else censel.fit(ONE_ROW, data=data)
    assert fit.predict_survival(UNTREATED, month) == pytest.approx(
        kaplan_meier(data, month), abs=0.01
    )
    assert_agrees_with_kaplan_meier(fit, data, month)
    assert line(fit, "Not used") == ""


def test_a_date_within_the_last_bin_is_found_and_its_events_are_counted_as_unused():
    data = followed(np.full(40_000, 7.5))
    fit = censel.fit(ONE_ROW, data=data)
    assert fit.censored_at == "within"
    assert line(fit, "Not used").startswith(
        f"{(data.e & (data.stop == 8)).sum():,} events in the last"
    )
    assert fit.predict_survival(UNTREATED, 7) == pytest.approx(survival(7), abs=0.008)
    with pytest.warns(censel.PredictionWarning, match='last bin are not used.*censored_at="end"'):
        fit.predict_survival(UNTREATED, 8)


def test_the_few_events_of_a_last_week_are_used():
    """As in Rossi, Berk and Lenihan's (1980) study of arrests: all follow-up ends with week 52."""
    rng = np.random.default_rng(0)
    z, weeks = np.arange(432) % 2, np.r_[rng.integers(1, 52, 110), np.full(322, 52)]
    fit = censel.fit(z, weeks, np.arange(432) < 114, resolution=1, rounding="up")
    assert line(fit, "Not used") == ""
    martingale = fit.residuals().martingale
    assert (martingale[110:114] > 0.5).all()
    assert (martingale[114:] < 0).all()


def test_events_in_the_bin_of_their_entry_are_counted_as_unused():
    data = customers(2000)
    data["start"] = np.where(data.id % 10 == 0, data.stop, 0)
    fit = censel.fit(PERIODS, data=data, rounding="up", censored_at="end")
    unused = (data.e & (data.start == data.stop)).sum()
    assert line(fit, "Not used") == f"{unused} events in the bin of the row's entry"


def test_cohorts_that_end_on_different_days_of_the_month():
    data = followed(np.random.default_rng(2).choice([6.25, 12.75, 18.5], 200_000))
    estimate = censel.fit(ONE_ROW, data=data).estimate(UNTREATED, survival_at=15, level=0.99)
    assert estimate.conf_int[0, 0] < survival(15) < estimate.conf_int[0, 1]


def test_a_study_that_ends_as_a_bin_starts_leaves_the_drop_outs_within_theirs():
    limits = np.minimum(np.random.default_rng(3).exponential(40, 300_000), 12 + 1e-9)
    data = followed(limits)
    fit = censel.fit(ONE_ROW, data=data.assign(stop=data.stop - 1), rounding="down")
    assert fit.censored_at == "within"


@pytest.mark.parametrize("seed", range(4))
def test_and_leaves_it_in_doubt_whether_they_too_left_as_theirs_started(seed):
    limits = np.floor(np.minimum(np.random.default_rng(seed).exponential(20, 60_000), 12)) + 1e-9
    with pytest.warns(censel.CenselWarning, match=IN_DOUBT):
        censel.fit(ONE_ROW, data=followed(limits, seed=9 + seed)).predict_survival(UNTREATED, 6)


@pytest.fixture(scope="module")
def drop_outs():
    """The same share drops out each month, so no reading fits better than another."""
    return followed(np.random.default_rng(4).exponential(15, 20_000))


def test_where_the_data_cannot_tell_the_end_is_taken_and_every_prediction_warns(drop_outs):
    fit = censel.fit(ONE_ROW, data=drop_outs)
    assert fit.censored_at == "end"
    for call in (
        lambda: fit.predict(UNTREATED),
        lambda: fit.predict_survival(UNTREATED, np.arange(30)),
        lambda: fit.estimate(UNTREATED, mean_to=12),
    ):
        with pytest.warns(censel.PredictionWarning, match=IN_DOUBT):
            call()


def test_but_not_if_it_is_told_or_the_rows_say_so_or_the_sample_is_small(drop_outs):
    fits = [
        censel.fit(ONE_ROW, data=drop_outs, censored_at="within"),
        censel.fit(PERIODS, data=by_month(drop_outs.assign(id=drop_outs.index))),
        censel.fit(ONE_ROW, data=drop_outs[:150], resolution=1),
    ]
    for fit in fits:
        assert fit.predict_survival(UNTREATED, 8) == pytest.approx(survival(8), abs=0.1)


def test_a_slope_that_the_reading_moves_is_warned_of(drop_outs):
    with pytest.warns(censel.RoundingWarning, match=IN_DOUBT):
        fit = censel.fit(ONE_ROW, data=drop_outs, method="leurgans")
    other = censel.fit(ONE_ROW, data=drop_outs, method="leurgans", censored_at="within")
    assert abs(fit.coef - other.coef) > 0.4 * fit.std_err


def test_a_direction_that_zeros_leave_open_is_warned_of_in_predictions():
    data = customers(3000).assign(stop=lambda data: data.stop - 1)
    how = {"data": data, "transform": "identity", "censored_at": "end"}
    with pytest.warns(censel.PredictionWarning, match="which way they were rounded"):
        censel.fit(ONE_ROW, **how).predict_survival(UNTREATED, 6)
    assert 0 < censel.fit(ONE_ROW, **how, rounding="down").predict_survival(UNTREATED, 6) < 1


def test_times_that_start_late_are_read_as_kaplan_and_meier_read_them():
    data = customers(3000, scale=12, shape=6)
    data = data[data.stop > 2]
    fit = censel.fit(ONE_ROW, data=data, transform="identity", censored_at="end")
    assert fit.rounding == "up"


def test_the_estimator_passes_it_on():
    data = customers(1000)
    y = np.array(list(zip(data.e, data.stop, strict=True)), dtype=[("e", bool), ("t", float)])
    model = CensoredRegressor(censored_at="start").fit(data[["z"]], y)
    assert model.coef_ == censel.fit(ONE_ROW, data=data, censored_at="start").coef
    assert model.result_.censored_at == "start"


def test_bad_values():
    data = customers(300)
    with pytest.raises(ValueError, match=r"censored_at.*'end', 'within', 'start'"):
        censel.fit(ONE_ROW, data=data, censored_at="middle")
    with pytest.raises(ValueError, match="censored_at='end' contradicts resolution=0"):
        censel.fit(ONE_ROW, data=data, censored_at="end", resolution=0)
    exact = data.assign(stop=data.stop + np.random.default_rng(0).random(300))
    with pytest.raises(ValueError, match=r"censored_at='end' needs the unit.*resolution="):
        censel.fit(ONE_ROW, data=exact, censored_at="end")
    assert censel.fit(ONE_ROW, data=exact).censored_at is None


def test_a_lump_is_what_a_bin_holds_beyond_its_neighbours():
    """With no events, the censored themselves are the distribution of the censoring times."""
    censored, upper = np.array([10.0, 10, 50, 10, 10, 110]), np.arange(1.0, 7)
    at_risk, none = censored[::-1].cumsum()[::-1], np.zeros(6)
    table = LifeTable(upper - 1, upper, none, at_risk, none, censored)
    assert_allclose(table.lumps, [0, 0, 40, 0, 0, 100], atol=1e-9)


def test_the_deviances_are_those_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    times, exposure = np.log(np.arange(1.5, 15)), rng.uniform(50, 500, (2, 14))
    events, sizes = rng.poisson(0.05 * exposure[0]).astype(float), np.arange(2, 6)
    scaled, poisson = (times - times[0]) / np.ptp(times), sm.families.Poisson()
    expected = [
        [
            sm.GLM(events, _natural_spline(scaled, size), poisson, exposure=e).fit().deviance
            for e in exposure
        ]
        for size in sizes
    ]
    assert_allclose(_deviances(times, events, exposure, sizes), expected, atol=1e-3)
