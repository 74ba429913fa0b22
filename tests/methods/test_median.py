import literal
import numpy as np
import pytest
from cohorts import cohort
from numpy.testing import assert_allclose
from scipy.stats import norm

import censel


@pytest.mark.parametrize("quantile", [0.1, 0.25, 0.5, 0.75])
@pytest.mark.parametrize("p", [1, 3])
def test_the_estimate_is_a_root_near_the_true_quantile(quantile, p):
    data = cohort(0, 600, p, binary=p // 2)
    fit = data.fit("median", quantile=quantile)
    e = data.y - fit.intercept - data.x @ fit.coef
    arguments = (literal.with_ones(data.x - data.x.min(axis=0)), e, data.event)
    rows = literal.quantile_rows(*arguments, quantile)
    assert fit.converged
    assert literal.score(rows, literal.quantile_variance(*arguments)) < 0.2**2
    assert (np.abs(fit.coef - 0.5) < 3.5 * fit.std_err).all()
    assert_allclose(fit.intercept, 5 + 0.7 * norm.ppf(quantile), atol=0.2)
    assert_allclose(np.log(fit.predict(data.x)), data.y - e)


@pytest.mark.parametrize("seed", range(6))
def test_two_groups_each_reach_the_target_hazard_near_their_fitted_median(seed):
    data = cohort(seed, 40, 1, binary=1)
    fit, treated = data.fit("median"), data.x[:, 0] == 1
    e = data.y - fit.intercept - data.x @ fit.coef
    assert fit.converged
    for chosen in (treated, np.ones(40, bool)):  # the subjects that each equation weighs
        values, _, hazard = literal.kaplan_meier(e[chosen], data.event[chosen])
        hazard, margin = np.r_[0, hazard], 0.5 * fit.std_err[0]
        assert hazard[values.searchsorted(-margin)] < np.log(2) + 0.02
        assert hazard[values.searchsorted(margin)] > np.log(2) - 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_quantile_that_censoring_hides(seed):
    data = cohort(seed, 200, 1)
    data = data.but(x=np.random.default_rng(seed).normal(size=(200, 1)))
    end = np.quantile(data.time, 0.25)
    data = data.but(time=np.minimum(data.time, end), event=data.event * (data.time < end))
    with pytest.warns(censel.ConvergenceWarning, match="hides the 0.75 quantile"):
        fit = data.fit("median", quantile=0.75)
    assert not fit.converged
    assert np.isnan([fit.intercept, *fit.coef, *fit.std_err]).all()
    with pytest.warns(censel.IntervalWarning, match="Choose a lower quantile"):
        assert np.isnan(fit.conf_int()).all()
    with pytest.warns(censel.ConvergenceWarning, match="There is no test"):
        assert np.isnan(fit.test().pvalue)
    assert data.fit("median", quantile=0.08).converged


@pytest.mark.parametrize("rng", [None, 1, 2])
def test_a_group_whose_median_may_never_be_reached_has_no_upper_end(rng):
    data = censel.datasets.load_freireich()
    fit = censel.fit("treated", "weeks", "event", data=data, method="median")
    with pytest.warns(censel.IntervalWarning, match="infinite end"):
        assert fit.conf_int(rng=rng)[0, 1] == np.inf


def few_left_at_the_median(seed, n, p, events):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    x[:, 1::2] = x[:, 1::2] > 0
    y, limit = 0.2 * x.sum(axis=1) + rng.standard_normal(n), 1.5 * rng.standard_normal(n)
    limit += np.quantile(y - limit, events / n)
    return x, np.exp(np.minimum(y, limit)), y <= limit


@pytest.mark.parametrize("seed", [2, 8])
def test_a_search_that_drifts_off_starts_again_from_its_best_point(seed):
    fit = censel.fit(*few_left_at_the_median(seed, 1500, 8, 130), method="median")
    assert fit.converged
    assert np.abs(fit.coef - 0.2).max() < 0.5


@pytest.mark.parametrize("seed", [11, 31, 67, 70])
def test_a_best_point_that_the_equations_reject_is_no_estimate(seed):
    with pytest.warns(censel.ConvergenceWarning, match="No root.*a lower quantile"):
        fit = censel.fit(*few_left_at_the_median(seed, 500, 5, 20), method="median")
    assert np.isnan(fit.coef).all()
    with pytest.warns(censel.ConvergenceWarning, match="There is no test"):
        assert np.isnan(fit.test().pvalue)
