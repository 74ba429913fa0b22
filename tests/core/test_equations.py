"""Every estimating function's terms, mean and variance against its literal twin."""

from dataclasses import replace

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    KERNELS,
    SIZES,
    SYNTHETIC,
    assert_close,
    by_subject,
    check_projection,
    moved,
    problem,
    problems,
)


def check(case, q):
    expected, variance = case.twin(q)
    equations = case.kernel(q)
    equations.move(np.ones(equations.size))  # an earlier evaluation must leave no trace
    equations.variance()
    equations.influence()
    moved(equations, q)
    for _ in range(2):  # the mean has one path before the terms are written, and one after
        assert_close(equations.mean(), expected.mean(axis=0))
        assert_close(equations.variance(), variance)
        assert_close(by_subject(equations, equations.contributions()), expected)
        assert_close(equations.second_moment(), expected.T @ expected / q.n)


@pytest.mark.parametrize("name", KERNELS)
@settings(max_examples=25)
@given(q=problems(smallest=3))
def test_random_problems(name, q):
    check(KERNELS[name], q)


@pytest.mark.parametrize("name", KERNELS)
def test_sizes(name):
    largest = 129 if "jackknife" in name else SIZES[-1]  # literal refits take cubic time
    for n in SIZES:
        if KERNELS[name].smallest <= n <= largest:
            check(KERNELS[name], problem(1, n, p=1 + n % 2, grain=2**20))
            check(KERNELS[name], problem(2, n, p=1 + n % 3, strata=2))


@pytest.mark.parametrize("name", KERNELS)
@settings(max_examples=8)
@given(q=problems(smallest=3), k=st.integers(1, 3), counted=st.booleans())
def test_projected_terms_are_the_product_with_the_projection(name, q, k, counted):
    q = q.repeated()[0] if counted else q
    whole = moved(KERNELS[name].kernel(q), q)
    projection = np.random.default_rng(k).normal(size=(k, whole.width))
    part = KERNELS[name].kernel(q).projected(projection)
    part.move(np.ones(part.size))
    part.variance()
    check_projection(moved(part, q), whole, projection)


@pytest.mark.parametrize("name", KERNELS)
def test_means_at_several_points(name):
    q = problem(6, 30, strata=2)
    equations = KERNELS[name].kernel(q)
    betas = q.beta + np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.25, -0.5]])
    expected = [KERNELS[name].twin(replace(q, beta=beta))[0].mean(axis=0) for beta in betas]
    assert_close(equations.means(betas[:, -equations.size :].copy()), expected)


@pytest.mark.parametrize("name", SYNTHETIC)
def test_more_censoring_times_than_one_block_holds(name):
    check(KERNELS[name], problem(3, 300, grain=2**20, seen=0.1))


@pytest.mark.parametrize("name", SYNTHETIC)
def test_synthetic_responses(name):
    case, q = KERNELS[name], problem(4, 60, strata=3)
    expected = literal.synthetic(q.y, q.d, case.kind, q.stratum, case.simultaneous)
    assert_close(case.kernel(q).synthetic(), expected)


@given(problems())
def test_stutes_weights_are_the_kaplan_meier_jumps_of_each_stratum(q):
    weights = KERNELS["stute-events-first"].kernel(q).synthetic()
    for s in np.unique(q.stratum):
        y, d = q.y[q.stratum == s], q.d[q.stratum == s]
        jumps = literal.masses(y, literal.reclassified(y, d))
        assert_close(weights[q.stratum == s], len(y) * jumps)


@given(problems())
def test_influence_terms_and_imputed_terms_have_one_sum(q):
    means = [moved(KERNELS[name].kernel(q), q).mean() for name in ("influence", "imputed")]
    assert_close(*means)


def derivatives(total, n):
    """Differentiate `total(weights)` in each subject's weight, at weights of one."""
    return np.array([total(1 + step) - total(1 - step) for step in 1e-5 * np.eye(n)]) / 2e-5


def check_influence(name, q, total):
    equations = moved(KERNELS[name].kernel(q), q)
    before = equations.mean()
    assert_close(by_subject(equations, equations.influence()), derivatives(total, q.n), 1e-7)
    assert_close(equations.mean(), before)


@pytest.mark.parametrize("name", SYNTHETIC)
@settings(max_examples=12)
@given(q=problems(largest=16))
def test_synthetic_influence_is_the_derivative_in_the_weights(name, q):
    arguments = KERNELS[name].arguments(q)
    check_influence(name, q, lambda w: w @ literal.synthetic_rows(*arguments, weight=w))


@given(problems())
def test_quantile_influence_is_the_derivative_in_the_weights(q):
    arguments = (literal.with_ones(q.x - q.lowest), q.e - q.beta[0], q.d, 0.5)
    check_influence("median", q, lambda w: literal.quantile_rows(*arguments, w).sum(axis=0))


@given(problems())
def test_logrank_influence_is_the_derivative_in_the_weights(q):
    at_risk = q.e >= q.e[:, None]

    def total(w):
        return (w * q.d) @ (q.x - (at_risk * w) @ q.x / (at_risk @ w)[:, None])

    check_influence("logrank", q, total)


@pytest.mark.parametrize("name", KERNELS)
def test_misuse_is_refused(name):
    equations = KERNELS[name].kernel(problem(0, 5))
    with pytest.raises(RuntimeError, match="move"):
        equations.mean()
    with pytest.raises(ValueError, match="parameters"):
        equations.move(np.zeros(equations.size + 1))
