"""The intervals of predicted quantiles, survival probabilities and restricted means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

NEW = np.array([[0.0, 0.0], [0.4, 1.0]])
QUANTITIES = [{"quantile": 0.3}, {"survival_at": 0.9}, {"mean_to": 1.5, "given": 0.4}]


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_widths_agree_with_a_bootstrap_of_clusters(draw, quantity):
    x, time, event = (np.repeat(column, 2, axis=0) for column in draw(500))
    rng, cluster = np.random.default_rng(0), np.arange(1000) // 2
    time = time * np.exp(0.1 * rng.normal(size=1000))
    ends = censel.fit(x, time, event, cluster=cluster).estimate(NEW, **quantity).conf_int
    values = []
    for _ in range(150):
        counts = rng.multinomial(500, np.full(500, 1 / 500))[cluster]
        again = censel.fit(x, time, event, counts=counts, resolution=0)
        if "quantile" in quantity:
            values.append(again.predict(NEW, **quantity))
        elif "survival_at" in quantity:
            values.append(again.predict_survival(NEW, 0.9)[:, 0])
        else:
            values.append(
                1.1 * again.predict_survival(NEW, np.linspace(0.4, 1.5), given=0.4).mean(1)
            )
    assert_allclose(np.ptp(ends, axis=1), 2 * 1.96 * np.std(values, axis=0), rtol=0.25)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_counts_row_order_time_scale_and_other_rows_change_nothing(draw, quantity):
    x, time, event = draw(100)
    counts = np.arange(100) % 3 + 1
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(100), counts))
    expected = censel.fit(x, time, event, counts=counts, resolution=0).estimate(NEW, **quantity)
    fit = censel.fit(x[rows], 7 * time[rows], event[rows], resolution=0)
    scaled = {name: v * (1 if name == "quantile" else 7) for name, v in quantity.items()}
    factor = 1 if "survival_at" in quantity else 7
    assert_allclose(fit.estimate(NEW[1], **scaled).conf_int / factor, expected.conf_int[1:], 1e-4)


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

    def flagged(problem, **quantity):
        with pytest.warns(censel.IntervalWarning), pytest.warns(censel.PredictionWarning) as caught:
            result = fit.estimate(NEW[0], **quantity)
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
    for quantity, most in ({"survival_at": 1e-3}, 1), ({"mean_to": 1e-3}, 1e-3):
        with pytest.warns(censel.IntervalWarning, match="2 'below'"):
            early = fit.estimate(NEW, **quantity)
        assert_allclose([early.value, early.conf_int[:, 1]], most)
        assert ((0.8 * most < early.conf_int[:, 0]) & (early.conf_int[:, 0] < most)).all()


def test_a_horizon_long_after_all_have_failed_gives_the_mean(draw):
    x, time, _ = draw(80)
    fit = censel.fit(x, time, np.ones(80))
    expected = np.mean(time * np.exp(-x @ fit.coef))
    assert_allclose(fit.estimate(NEW[0], mean_to=1e18).value, expected)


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
