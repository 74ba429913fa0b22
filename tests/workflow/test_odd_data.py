"""Odd but legitimate data get a result, or censel's own message on why they do not."""

import pickle
import warnings

import numpy as np
import pytest
from cohorts import FOR_DESIGNS, METHODS, Cohort, assert_same_fit, cohort, cut, registry, study
from numpy.testing import assert_allclose

import censel

MONTHS = registry(0, 200).rounded("up")
LABEL = np.arange(200)
UP = {"resolution": 1, "rounding": "up"}
REFUSALS = ("Too few", "All ", "Constant", "Collinear", "The covariates are", "There are 0 events")


def check(data, method, refusals=()):
    """The fit, unless it was refused in words that start like one of `refusals`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", censel.CenselWarning)
        try:
            fit = data.fit(method)
        except ValueError as error:
            if str(error).startswith(refusals):
                return None
            raise
        if not caught:
            assert fit.converged
            assert np.isfinite([*fit.coef, *fit.std_err, *fit.residuals().values]).all()
            assert fit.std_err.min() > 0
            assert np.isfinite(fit.influence()).all()
        ends = fit.summary(n_resamples=49).conf_int
        assert caught or np.isfinite(ends).all()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    return fit


ROUNDED = {
    "two-bins": MONTHS.but(time=1.0 + (MONTHS.time > 5), event=np.ones(200)),
    "three-bins": MONTHS.but(time=np.ceil(MONTHS.time / 4).clip(1, 3)),
    "two-bins-the-last-censored": MONTHS.but(time=1.0 + (MONTHS.time > 5)),
    "events-in-the-first-bin": MONTHS.but(time=np.ceil(MONTHS.time / 3), event=MONTHS.time <= 3),
    "events-in-a-later-bin": MONTHS.but(event=MONTHS.time == 4),
    "events-in-the-last-bin": MONTHS.but(time=MONTHS.time.clip(1, 9), event=MONTHS.time >= 9),
    "no-censoring": MONTHS.but(event=np.ones(200)),
    "one-far-time": MONTHS.but(time=np.where(LABEL, MONTHS.time, 1e9)),
    "far-from-zero": MONTHS.but(time=MONTHS.time + 1e6),
    "negative": MONTHS.but(time=-MONTHS.time).using(transform="identity"),
    "one-heavy-row": MONTHS.using(counts=np.where(LABEL == 3, 300, 1)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ROUNDED)
def test_odd_rounded_times(method, name):
    options = UP if (METHODS.index(method) + list(ROUNDED).index(name)) % 2 == 0 else {}
    check(ROUNDED[name].using(**options), method, REFUSALS * (name == "events-in-the-last-bin"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, UP], ids=["plain", "told"])
def test_tiny_rounded_samples(method, options):
    for n in (3, 4, 6, 10):
        for seed in range(2):
            data = registry(seed, n).rounded("up").using(**options)
            check(data.but(x=data.x[:, 1:]), method, REFUSALS)


@pytest.mark.parametrize("times", [(1, 5, 14), (1, 6), (2, 3, 50), (10, 11), (1, 2, 1000)])
@pytest.mark.parametrize("options", [{}, {"rounding": "up"}], ids=["plain", "up"])
@pytest.mark.parametrize("shares", [(3, 3, 3), (9, 9, 2), (17, 2, 1), (18, 1, 1)])
def test_a_few_distinct_times(times, options, shares):
    time = np.repeat(np.array(times, float), shares[: len(times)])
    x = np.random.default_rng(0).normal(size=len(time))
    check(Cohort(x, time, np.ones(len(time)), options), "gehan", ("rounding='up' needs the unit",))


@pytest.mark.parametrize("method", FOR_DESIGNS)
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("extra", ["one row", "no events"])
def test_a_stratum_that_says_nothing(method, rounded, extra):
    data = MONTHS.using(**UP) if rounded else registry(0, 200)
    idle = (1 if extra == "one row" else 30) > LABEL
    data = data.but(event=data.event * (~idle | (extra == "one row")))
    fit, rest = check(data.using(strata=idle), method), data.take(~idle).fit(method)
    assert_allclose((fit.coef - rest.coef) / rest.std_err, 0, atol=0.3)
    assert_allclose(fit.std_err, rest.std_err, rtol=0.15)


@pytest.mark.parametrize("method", FOR_DESIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {"weights": np.where(LABEL == 3, 1e6, 1)},
        {"weights": 10.0 ** (LABEL % 13 - 6)},
        {"cluster": np.minimum(LABEL, 10)},
        {"cluster": LABEL % 5},
        {"strata": np.minimum(LABEL, 100)},
        {"strata": LABEL // 2, "cluster": LABEL % 50},
        {"strata": LABEL // 10, "cluster": LABEL // 40},
        {"entry": MONTHS.time - 1},
        {"entry": np.where(LABEL % 2, MONTHS.time, 0)},
        {"entry": np.where(MONTHS.time > 6, 6, 0)},
    ],
    ids=lambda options: "-".join(options),
)
def test_lopsided_designs(method, options):
    check(MONTHS.using(**UP, **options), method)


@pytest.mark.parametrize("method", FOR_DESIGNS)
@pytest.mark.parametrize("direction", ["up", "down", "nearest"])
def test_every_option_at_once(method, direction):
    data = study("everything", n=30 if direction == "up" else 90)
    entry = data.but(time=data.options["entry"] / 30).rounded(direction).time
    data = data.but(time=data.time / 30).rounded(direction)
    counts = 1 + data.options["subject"] % 3
    check(data.using(entry=entry, counts=counts, resolution=1, rounding=direction), method)


def test_episodes_that_all_start_within_the_first_unit():
    data = cut(registry(0, 60), np.full(60, 0.4))
    data.x[np.r_[np.diff(data.options["subject"]) == 0, False], 0] = 0
    data = data.using(entry=np.floor(data.options["entry"]), resolution=1, rounding="down")
    check(data.rounded("down"), "gehan")


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_entry_under_the_identity_does_not_depend_on_the_origin_of_time(method):
    data = cohort(0, 150)
    entry = np.random.default_rng(0).normal(3.5, 1, 150)
    data = data.but(time=data.y).using(entry=entry, transform="identity").take(entry < data.y)
    original, first = data.fit(method), data.time.min()
    for origin in (5.5, first - 0.01):  # some times negative; or only some entries
        moved = data.but(time=data.time - origin).using(entry=data.options["entry"] - origin)
        how = {"value": original.coef + original.std_err, "calibration": "asymptotic"}
        found = moved.fit(method).test(**how).statistic
        assert_allclose(found, original.test(**how).statistic, rtol=1e-7)


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_groups_that_are_never_at_risk_together_get_no_quiet_estimate(method):
    rng, group = np.random.default_rng(0), LABEL % 2
    time = np.where(group, 100, 1) * rng.uniform(1.1, 3, 200)
    data = Cohort(group, time, rng.random(200) < 0.8, {"entry": np.where(group, 100, 1)})
    with pytest.warns(censel.CenselWarning):
        data.fit(method)


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_matched_pairs_that_all_favour_one_arm(method):
    """No treated subject fails while the partner is still at risk, or at all."""
    treated = LABEL % 2
    data = registry(0, 200)
    with pytest.warns(censel.InfiniteEstimateWarning):
        fit = Cohort(treated, data.time, data.event * (1 - treated)).fit(method, strata=LABEL // 2)
    assert fit.coef[0] == np.inf


SMALL = {
    "overflow": Cohort(
        np.array([0, 0, 0, 0, 1, 1]),
        np.array([21, 17, 7, 18, 7, 28]),
        np.array([1, 0, 0, 1, 0, 1]),
        {"strata": [0, 1, 2, 0, 0, 2], "weights": [0.8, 1.5, 1.5, 1, 1.8, 2.2], **UP},
    ),
    "one-comparison": Cohort(
        np.array([1, 0, 1, 1, 0, 0]),
        np.array([29, 20, 29, 14, 27, 29]),
        np.array([0, 1, 0, 1, 1, 0]),
        {"strata": [0, 2, 2, 0, 1, 1], "rounding": "down"},
    ),
    "two-events": Cohort(
        np.array([[0, 1, 0, 1, 0, 0, 0, 1], [0, 0, 1, 1, 0, 0, 0, 0]]).T,
        np.array([13, 27, 30, 34, 6, 43, 1, 5]),
        np.array([0, 0, 0, 1, 0, 1, 0, 0]),
        {
            "entry": [0, 13, 0, 30, 0, 6, 0, 1],
            "subject": np.arange(8) // 2,
            "counts": np.repeat([3107, 24603, 16017, 4493], 2),
            "resolution": 1,
            "rounding": "down",
        },
    ),
}


@pytest.mark.parametrize("method", FOR_DESIGNS)
@pytest.mark.parametrize("name", SMALL)
def test_designs_with_next_to_no_information(method, name):
    check(SMALL[name], method, REFUSALS)


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_labels_of_any_kind(option):
    codes = LABEL % 7
    expected = MONTHS.fit(**{option: codes})
    for labels in (codes * 10**15 - 5, codes / 3, np.array(list("abcdefg"))[codes]):
        assert_same_fit(MONTHS.fit(**{option: labels}), expected)
