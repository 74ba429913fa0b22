"""Predictions' intervals, against influences found by brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel
from censel._residuals import hazard_variance
from censel._residuals.hazard_variance import HazardError
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier

NEW = np.array([[0.0, 0.0], [0.4, 1.0]])
QUESTIONS = [{"quantile": 0.3}, {"survival_at": 0.9}, {"mean_to": 1.5, "given": 0.4}]


def designs(time):
    rng = np.random.default_rng(1)
    n = len(time)
    return {
        "weights": rng.uniform(0.5, 3, n),
        "cluster": rng.integers(0, n // 3, n),
        "entry": time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.3),
        "strata": np.arange(n) % 2,
    }


@pytest.mark.parametrize(("n", "tolerance"), [(90, 1e-5), (700, 0.02)])
@pytest.mark.parametrize("options", [(), ("weights", "cluster", "entry", "strata")])
def test_the_hazards_variance_is_the_infinitesimal_jackknifes(
    draw, options, n, tolerance, monkeypatch
):
    """It is exact while there are no more events than spans."""
    monkeypatch.setattr(hazard_variance, "_DENSE_UNITS", 100)
    x, time, event = draw(n - 20 * (not options))
    fit = censel.fit(x, time, event, **{name: designs(time)[name] for name in options})
    sample, slopes = fit._model.sample, fit._model.solution.slopes
    ordering = sample.ordering()
    distribution = KaplanMeier.of_sample(sample, slopes, 0.0, ordering)
    influence = Influence.of_rows(sample, slopes, fit._model.finite_influence())
    error = HazardError(influence, ordering, distribution).stratum(0)
    steps = distribution.values[: distribution.first[1]]
    after, until, drop = len(steps) // 5, 3 * len(steps) // 4, np.linspace(0, 1, len(steps))

    study, shift = sample.design, sample.x @ slopes
    exits = (sample.y - shift)[:, None] - steps[after + 1 : until + 1]
    at_risk = exits > -1e-8
    if options:
        entries = (study.entry - shift)[:, None] - steps[after + 1 : until + 1]
        at_risk &= (entries < -1e-8) & (study.strata == 0)[:, None]
    fails = at_risk & (np.abs(exits) < 1e-8) & (sample.event == 1)[:, None]
    mass = study.mass if options else np.ones(sample.n)

    def weighted_hazard(mass):
        return -np.log1p(-(mass @ fails) / (mass @ at_risk)) @ (2 - drop[after + 1 : until + 1])

    members = influence.unit == np.arange(len(influence.copies))[:, None]
    nudged = np.array([weighted_hazard(mass * (1 + 1e-7 * unit)) for unit in members])
    effects = (nudged - weighted_hazard(mass)) / 1e-7
    variance, covariance = error.of_sums(
        after=np.r_[after], until=np.r_[until], height=np.r_[2.0], drop=drop
    )
    assert_allclose(variance, effects @ effects, rtol=tolerance)
    assert_allclose(covariance[0], effects @ influence.effects, atol=tolerance * variance[0] ** 0.5)


@pytest.mark.parametrize("question", QUESTIONS)
def test_widths_agree_with_a_bootstrap_of_clusters(draw, question):
    x, time, event = (np.repeat(column, 2, axis=0) for column in draw(500))
    rng, cluster = np.random.default_rng(0), np.arange(1000) // 2
    time = time * np.exp(0.1 * rng.normal(size=1000))
    ends = censel.fit(x, time, event, cluster=cluster).estimate(NEW, **question).conf_int
    values = []
    for _ in range(150):
        counts = rng.multinomial(500, np.full(500, 1 / 500))[cluster]
        again = censel.fit(x, time, event, counts=counts, resolution=0)
        if "quantile" in question:
            values.append(again.predict(NEW, **question))
        elif "survival_at" in question:
            values.append(again.predict_survival(NEW, 0.9)[:, 0])
        else:
            values.append(
                1.1 * again.predict_survival(NEW, np.linspace(0.4, 1.5), given=0.4).mean(1)
            )
    assert_allclose(np.ptp(ends, axis=1), 2 * 1.96 * np.std(values, axis=0), rtol=0.25)


@pytest.mark.parametrize("transform", ["log", "log10", "identity"])
def test_the_values_are_the_predictions(draw, transform):
    fit = censel.fit(*draw(120), transform=transform)
    for given in (None, [0.3, 0.5]):
        found = [fit.estimate(NEW, given=given, **q) for q in ({}, {"survival_at": [1.0, 1.0]})]
        assert_array_equal(found[0].value, fit.predict(NEW, given=given))
        assert_allclose(found[1].value, fit.predict_survival(NEW, 1.0, given=given)[:, 0])
        found.append(fit.estimate(NEW, mean_to=1.4, given=given))
        start = -5.0 if transform == "identity" else 0.0
        times = np.linspace(start, 1.4, 40_001)
        area = fit.predict_survival(NEW, times, given=given).mean(axis=1) * (1.4 - start)
        assert_allclose(found[2].value, start + area, atol=3e-4)
        for one in found:
            assert ((one.conf_int[:, 0] < one.value) & (one.value < one.conf_int[:, 1])).all()


def test_every_method_has_intervals(draw, method):
    result = censel.fit(*draw(150), method=method).estimate(NEW)
    assert ((result.conf_int[:, 0] < result.value) & (result.value < result.conf_int[:, 1])).all()


@pytest.mark.parametrize("question", QUESTIONS)
def test_counts_row_order_units_and_other_rows_change_nothing(draw, question):
    x, time, event = draw(100)
    counts = np.arange(100) % 3 + 1
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(100), counts))
    expected = censel.fit(x, time, event, counts=counts, resolution=0).estimate(NEW, **question)
    fit = censel.fit(x[rows], 7 * time[rows], event[rows], resolution=0)
    scaled = {name: v * (1 if name == "quantile" else 7) for name, v in question.items()}
    unit = 1 if "survival_at" in question else 7
    assert_allclose(fit.estimate(NEW[1], **scaled).conf_int / unit, expected.conf_int[1:], 1e-4)


def test_workers_change_nothing(draw):
    one, two = (censel.fit(*draw(10_000), workers=k).estimate(NEW, mean_to=1) for k in (1, 2))
    assert_array_equal(one.conf_int, two.conf_int)


def test_each_stratum_has_its_own_interval(draw):
    x, time, event = draw(300)
    site = np.arange(300) % 3 == 0
    fit = censel.fit(x, time * np.where(site, 10, 1), event, strata=site)
    both = fit.estimate(NEW[[0, 0]], strata=[True, False])
    assert_allclose(fit.estimate(NEW[0], strata=False).conf_int, both.conf_int[1:])
    assert both.conf_int[0, 0] > 5 * both.conf_int[1, 1]
    with pytest.raises(ValueError, match=r"one independent unit.*cluster="):
        censel.fit(x, time, event, strata=np.arange(300) // 2).estimate(NEW, strata=0)


def test_ends_that_the_follow_up_cannot_reach(short_follow_up):
    fit = censel.fit(*short_follow_up)
    longest = short_follow_up[1].max()

    def flagged(problem, **question):
        with pytest.warns(censel.IntervalWarning), pytest.warns(censel.PredictionWarning) as caught:
            result = fit.estimate(NEW[0], **question)
        assert problem in str(caught[0].message)
        return result.value[0], *result.conf_int[0], result.flag[0]

    value, lower, upper, flag = flagged("beyond the data", quantile=0.5)
    assert (np.isnan(value), upper, flag) == (True, np.inf, "beyond")
    assert 0.5 * longest < lower < 2 * longest
    assert flagged("below the data", quantile=1e-4)[1::2] == (0, "below")
    assert flagged("upper bound", survival_at=50)[1::2] == (0, "beyond")
    value, lower, upper, flag = flagged("upper bound", mean_to=50)
    assert (lower < 2 * longest < value < upper, flag) == (True, "beyond")
    assert flagged("given lies beyond", given=50)[3] == "unknown"
    for question, most in ({"survival_at": 1e-3}, 1), ({"mean_to": 1e-3}, 1e-3):
        with pytest.warns(censel.IntervalWarning, match="2 'below'"):
            early = fit.estimate(NEW, **question)
        assert_allclose([early.value, early.conf_int[:, 1]], most)
        assert ((0.8 * most < early.conf_int[:, 0]) & (early.conf_int[:, 0] < most)).all()


def test_a_horizon_long_after_all_have_failed_gives_the_mean(draw):
    x, time, _ = draw(80)
    fit = censel.fit(x, time, np.ones(80))
    expected = np.mean(time * np.exp(-x @ fit.coef))
    assert_allclose(fit.estimate(NEW[0], mean_to=1e18).value, expected)


def test_beside_an_infinite_coefficient(separated, infinite_fit):
    x, time, event = separated
    rest = x[:, 1] == 0
    with pytest.warns(censel.IntervalWarning, match="1 'unknown'"):
        result = infinite_fit.estimate(NEW)
    alone = censel.fit(x[rest, 0], time[rest], event[rest]).estimate([0.0])
    assert_allclose(result.conf_int, [alone.conf_int[0], [np.nan] * 2], rtol=1e-6)
    assert result.value[1] == np.inf


def test_it_prints_and_keeps_an_index(marrow_fit, marrow):
    new = pd.DataFrame(marrow).set_axis([f"<{k}>" for k in range(137)])
    result = marrow_fit.estimate(new, mean_to=365, level=0.9)
    assert result.to_pandas().index.equals(new.index)
    assert "90% interval" in str(result)
    assert "(127 more)" in str(result)
    assert "&lt;136&gt;" in result._repr_html_()
    assert marrow_fit.estimate(new[:0]).conf_int.shape == (0, 2)


def test_bad_questions(marrow_fit, marrow):
    with pytest.raises(ValueError, match="one of quantile and mean_to"):
        marrow_fit.estimate(marrow, quantile=0.5, mean_to=3)
    with pytest.raises(ValueError, match=r"mean_to=given \+ 12"):
        marrow_fit.estimate(marrow, mean_to=12, given=20)
    with pytest.raises(TypeError, match="quantile must be a number"):
        marrow_fit.estimate(marrow, quantile=[0.1, 0.5])


def test_survival_long_before_any_failure_agrees_with_the_quantile():
    """Far from the data, the slopes' error must not make an early failure likely."""
    rng = np.random.default_rng(3)
    stress = rng.uniform(size=(60, 1))
    fit = censel.fit(stress, np.exp(-2 * stress[:, 0] + 0.4 * rng.normal(size=60)), np.ones(60))
    use = [[-2.0]]
    soonest = fit.estimate(use, quantile=0.2).conf_int[0, 0]
    with pytest.warns(censel.IntervalWarning):
        found = fit.estimate(use * 2, survival_at=[soonest / 1000, soonest / 2])
    # One event among 60, with Greenwood's variance and a symmetric interval in log(-log S).
    hazard, error = -np.log(59 / 60), (60 * 59) ** -0.5
    assert_allclose(found.conf_int[0, 0], np.exp(-hazard * np.exp(2 * error / hazard)), atol=0.01)
    assert 0.75 < found.conf_int[1, 0] <= found.conf_int[0, 0]


def test_it_shows_each_rows_own_time_and_says_what_lies_past_the_data(draw):
    x, time, event = draw(200)
    fit = censel.fit(x, time, event)
    lines = str(fit.estimate(NEW, survival_at=[0.875, 1.125], given=0.25)).splitlines()
    assert lines[2].split()[:2] == ["survival_at", "survival"]
    assert "0.875" in lines[3].split()
    assert "1.125" in lines[4].split()
    assert "model alone" not in str(fit.estimate(NEW))
    slow = fit.estimate([[20 * np.sign(fit.coef[0]), 0], [0, 0]])
    assert slow.value[0] > time.max()
    assert "In 1 row the time is longer than any in the data" in str(slow)
