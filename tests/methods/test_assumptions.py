"""A method whose assumption visibly fails says so, and is quiet when it holds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from cohorts import FOR_DESIGNS, Cohort, cohort, registry

import censel
from censel._methods.iterative import unless_vacuous

least_squares = pytest.mark.parametrize("method", ["koul", "leurgans", "stute"])


def censored_by_group():
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    time, limit = rng.lognormal(0, 0.5, 600), rng.exponential(np.where(group, 2, 20))
    return Cohort(
        np.column_stack([rng.normal(size=600), group]), np.minimum(time, limit), time <= limit
    )


@least_squares
@pytest.mark.parametrize("rounded", [False, True])
def test_follow_up_that_ends_early(method, rounded):
    data = registry(0, 1000, end=10)
    data = data.rounded("up") if rounded else data
    with pytest.warns(censel.AssumptionWarning, match=r'ends while about [23]\d%.*method="gehan"'):
        fit = data.fit(method)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert "Follow-up ends" in repr(each.summary(statistic="wald"))


@least_squares
def test_censoring_that_depends_on_a_covariate_and_its_remedy(method):
    data = censored_by_group()
    with pytest.warns(censel.AssumptionWarning, match=r"above all on 'x1'.*censoring_strata="):
        data.fit(method)
    assert data.fit(method, censoring_strata=data.x[:, 1]).converged


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_the_methods_that_need_neither_are_quiet(method):
    assert censored_by_group().fit(method).converged
    assert registry(0, 1000, end=10).fit(method).converged


@least_squares
def test_no_alarm_when_both_assumptions_hold(method):
    for seed in range(10):
        assert cohort(seed, 200).fit(method).converged


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_groups_that_are_seldom_at_risk_together(method):
    rng, group = np.random.default_rng(0), np.arange(3000) % 2
    time = rng.lognormal(0, 1, 3000)
    entry = np.where(group, 0.98, 0)
    limit = np.where(group, np.inf, 1)
    data = Cohort(group, np.minimum(time, limit), time <= limit, {"entry": entry}).take(
        time > entry
    )
    with pytest.warns(censel.CenselWarning, match="at risk"):
        data.fit(method)
    assert data.but(x=rng.permutation(data.x)).fit(method).converged


@pytest.mark.parametrize(
    ("size", "limit", "biased"), [(2, 18, True), (4, 18, True), (2, np.inf, False)]
)
def test_buckley_james_in_small_strata_is_biased_by_censoring_and_says_so(size, limit, biased):
    rng, x = np.random.default_rng(0), np.arange(30_000) % 2
    time = 9 * np.exp(0.4 * x + 0.8 * rng.normal(size=30_000))
    data = Cohort(x, np.minimum(time, limit), time <= limit).using(strata=np.arange(30_000) // size)
    if biased:
        with pytest.warns(censel.AssumptionWarning, match='strata are small.*method="gehan"'):
            fit = data.fit("buckley-james")
    else:
        fit = data.fit("buckley-james")
    assert (abs(fit.coef[0] - 0.4) > 3 * fit.std_err[0]) == biased
    remedy = data.fit("gehan")
    assert abs(remedy.coef[0] - 0.4) < 3 * remedy.std_err[0]


@pytest.mark.parametrize("exists", [False, True])
def test_a_fit_without_variance_has_an_estimate_only_if_its_solver_gave_one(exists):
    solved = registry(0, 12, end=np.inf).fit(strata=np.arange(12) % 2)._model.solution
    linear = replace(solved.linear, variance=0 * solved.linear.variance)
    solution = unless_vacuous(replace(solved, linear=linear, exists=exists))
    assert "no variance" in solution.note
    assert (solution.converged, solution.exists) == (False, exists)
