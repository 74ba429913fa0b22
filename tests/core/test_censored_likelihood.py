from dataclasses import replace

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from problems import SIZES, moved, problem, problems

from censel._core.equations.events import (
    ImputedEventEquations,
    RankEventEquations,
    WeightedEventEquations,
)
from censel._core.likelihoods.censored_likelihood import CensoredLikelihood

pytestmark = pytest.mark.parametrize("name", ["gehan", "logrank", "buckley-james", "stute"])


def kernel(name, q):
    if name == "stute":
        weights = literal.synthetic(q.y, q.d, "stute", q.stratum)
        return moved(WeightedEventEquations(q.ordering(), q.stratum, weights), q)
    if name == "buckley-james":
        return moved(ImputedEventEquations(q.ordering()), q)
    return moved(RankEventEquations(q.ordering(), name == "gehan"), q)


def by_em(name, q):
    e = q.e - q.beta[0]
    if name == "stute":
        return literal.censored_ratio(q.z * e[:, None], q.y, q.d, q.stratum)
    if name == "buckley-james":
        return literal.censored_ratio(literal.imputed_constraint(q.z, e, q.d), e, q.d)
    return literal.censored_ratio(literal.rank_constraint(q.x, e, q.d, name == "gehan"), e, q.d)


def check(name, q):
    ratio = CensoredLikelihood(kernel(name, q)).ratio()
    assert_allclose(ratio, by_em(name, q), rtol=1e-8, atol=1e-9)
    return ratio


@settings(max_examples=20)
@given(q=problems(smallest=10, largest=40))
def test_random_problems(name, q):
    check(name, q)


def test_sizes(name):
    for n in SIZES[1:]:
        check(name, problem(0, n, p=1, seen=1.0))  # so that the events number about a block
        check(name, problem(1, n, p=1, grain=2**20, seen=0.7, strata=2))


def test_several_censored_at_the_maximum(name):
    q = problem(2, 40, p=1)
    q = replace(q, y=np.minimum(q.y, 1), d=q.d * (q.y < 1), beta=np.zeros(2))
    assert (q.y == 1).sum() > 3
    assert 0 < check(name, q) < np.inf


def test_order_within_ties_changes_nothing(name):
    q = problem(3, 60, grain=1, strata=2)
    other = q.take(np.lexsort((-np.arange(q.n), q.y, q.stratum)))
    ratios = [CensoredLikelihood(kernel(name, each)).ratio() for each in (q, other)]
    assert ratios[0] < np.inf
    assert_allclose(*ratios, rtol=1e-10)


def test_a_constraint_that_cannot_be_met(name):
    q = replace(problem(4, 30, p=1, grain=2**20), beta=np.array([2.0**25, 2.0**15]))
    assert check(name, q) == np.inf


def test_the_variance_is_the_one_that_the_ratio_measures_u_by(name):
    q = replace(problem(5, 4000, grain=2**20, seen=0.8), beta=np.zeros(3))
    if name in ("stute", "buckley-james"):
        mean = literal.synthetic(q.y, q.d, "stute") @ q.y / q.n
        q = replace(q, beta=np.array([mean, 0, 0]))
    rows = kernel(name, q)
    solver, mean = CensoredLikelihood(rows), rows.mean()
    assert_allclose(
        solver.ratio(), q.n * mean @ np.linalg.solve(solver.variance(), mean), rtol=0.02
    )
