from dataclasses import replace

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from problems import SIZES, assert_close, moved, problem, problems

from censel._core.equations.events import (
    ImputedEventEquations,
    RankEventEquations,
    WeightedEventEquations,
)
from censel._core.likelihoods.censored_likelihood import CensoredLikelihood

pytestmark = pytest.mark.parametrize("name", ["gehan", "logrank", "buckley-james", "stute"])


def kernel(name, q):
    if name == "stute":
        weights = literal.synthetic(q.y, q.d, "stute", q.stratum, weight=q.copies)
        return moved(WeightedEventEquations(q.ordering(True), weights), q)
    if name == "buckley-james":
        return moved(ImputedEventEquations(q.ordering()), q)
    return moved(RankEventEquations(q.ordering(), name == "gehan"), q)


def by_em(name, q, projection=None):
    e, stratum = q.e - q.beta[0], None
    if name == "stute":
        g, e, stratum = q.z * e[:, None], q.y, q.stratum
    elif name == "buckley-james":
        g = literal.imputed_constraint(q.z, e, q.d)
    else:
        g = literal.rank_constraint(q.x, e, q.d, name == "gehan")
    return literal.censored_ratio(g if projection is None else g @ projection.T, e, q.d, stratum)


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
    equations = kernel(name, q)
    solver, mean = CensoredLikelihood(equations), equations.mean()
    assert_allclose(
        solver.ratio(), q.n * mean @ np.linalg.solve(solver.variance(), mean), rtol=0.02
    )


@settings(max_examples=25)
@given(q=problems(smallest=10, largest=60))
def test_counted_rows_against_rows_written_out(name, q):
    merged, whole = (kernel(name, version) for version in q.repeated())
    assert_close(merged.mean(), whole.mean())
    ours, theirs = CensoredLikelihood(merged), CensoredLikelihood(whole)
    assert_allclose(ours.ratio(), theirs.ratio(), rtol=1e-8, atol=1e-9)
    assert_close(ours.variance(), theirs.variance())


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("counted", [False, True])
def test_a_projection_constrains_only_its_directions(name, k, counted):
    q = problem(6, 25, p=3, seen=0.8, strata=2)
    merged, whole = q.repeated() if counted else (q, q)
    events = kernel(name, merged)
    projection = np.random.default_rng(k).normal(size=(k, events.width))
    ratio = CensoredLikelihood(events, moved(events.projected(projection), q)).ratio()
    assert 0 < ratio < np.inf
    assert_allclose(ratio, by_em(name, whole, projection), rtol=1e-8, atol=1e-9)
