import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import KERNELS, SIZES, Problem, assert_close, moved, problem

from censel._core.likelihoods.likelihood import Likelihood, solve_dual

seeds = st.integers(0, 2**20)


def solve(terms):
    return solve_dual(np.ascontiguousarray(np.transpose(terms), float))


def check(terms):
    ratio, multiplier = solve(terms)
    assert_allclose(ratio, literal.el_ratio(terms), rtol=1e-9, atol=1e-10)
    if ratio < np.inf:
        weights = 1 / (len(terms) * (1 + terms @ multiplier))
        assert weights.min() > 0
        assert_close(weights.sum(), 1.0, 1e-6)
        assert_close(weights @ terms, np.zeros(terms.shape[1]), 1e-6)


@given(seeds, st.integers(1, 40), st.integers(1, 4), st.sampled_from([0, 0.3, 1]), st.booleans())
def test_ratio_and_weights(seed, n, width, shift, tied):
    terms = np.random.default_rng(seed).normal(shift, size=(n, width))
    check(terms.round() if tied else terms)


@pytest.mark.parametrize("n", SIZES)
def test_sizes(n):
    for width in (1, 2, 5, 9):
        check(np.random.default_rng(n).standard_t(3, size=(n, width)) + 0.2)


@pytest.mark.parametrize("near", [0.5, 1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize(("below", "above"), [(1, 1), (3, 200), (200, 3)])
def test_two_values_have_a_closed_form(near, below, above):
    n, terms = below + above, np.repeat([-near, 1 - near], [below, above])[:, None]
    expected = -2 * (below * np.log(n * (1 - near) / below) + above * np.log(n * near / above))
    assert_allclose(solve(terms)[0], expected, rtol=1e-9, atol=1e-12)


@given(seeds, st.integers(1, 200), st.integers(1, 5))
def test_zero_outside_the_hull(seed, n, width):
    rng = np.random.default_rng(seed)
    terms = rng.normal(size=(n, width))
    terms[:, 0] = np.abs(terms[:, 0]) + 1e-6
    assert solve(terms @ rng.normal(size=(width, width)))[0] == np.inf


@given(seeds, st.integers(2, 150), st.integers(1, 20), st.integers(1, 4), st.booleans())
def test_zero_on_a_face_of_the_hull(seed, on, off, width, sheared):
    rng = np.random.default_rng(seed)
    terms = rng.integers(-9, 10, size=(on + off, width))
    terms[0] -= terms[:on].sum(axis=0)
    terms[:on, 0], terms[on:, 0] = 0, rng.integers(1, 9, off)
    if sheared:  # in whole numbers, so that zero stays exactly on the face
        terms = terms @ np.triu(np.ones((width, width), int))
    assert solve(terms)[0] == np.inf


@given(seeds, st.integers(15, 140))
def test_redundant_columns_and_scales_change_nothing(seed, n):
    terms = np.random.default_rng(seed).normal(0.2, size=(n, 2))
    expected = literal.el_ratio(terms)
    redundant = np.column_stack([0 * terms[:, 0], terms, terms @ [0.3, -2], terms[:, 0]])
    for changed in (redundant, terms * [1e-9, 1e9], terms * 1e-100):
        assert_allclose(solve(changed)[0], expected, rtol=1e-8)


def test_terms_with_mean_zero():
    assert solve(np.zeros((5, 2)))[0] == 0
    assert solve([[1, 2], [-1, -2], [3, 0], [-3, 0]])[0] == 0


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernels_plain_and_adjusted_ratios(name):
    q = problem(5, 50, seen=0.8)
    expected, variance = KERNELS[name].twin(q)
    equations = moved(KERNELS[name].kernel(q), q)
    solver, ratio = Likelihood(equations.width), literal.el_ratio(expected)
    assert 0 < ratio < np.inf
    assert_allclose(solver.ratio(equations), ratio, rtol=1e-9)
    assert_allclose(
        solver.ratio(equations, adjusted=True),
        literal.adjusted_ratio(expected, variance),
        rtol=1e-9,
    )


@pytest.mark.parametrize("shift", [0.2, 1.0, 3.0])
@pytest.mark.parametrize("tails", ["normal", "laplace"])
def test_many_terms_far_from_zero(shift, tails):
    """These start from a sketch."""
    terms = getattr(np.random.default_rng(0), tails)(size=(3, 40_000))
    terms[0] += shift
    ratio, multiplier = solve_dual(terms)
    divisors = 1 + multiplier @ terms
    assert divisors.min() > 0
    scaled = terms / divisors  # Newton's decrement bounds what another multiplier could gain
    gradient = scaled.sum(axis=1)
    assert gradient @ np.linalg.solve(scaled @ scaled.T, gradient) < 1e-11 * ratio
    assert ratio == pytest.approx(2 * np.log(divisors).sum(), rel=1e-10)


def test_many_terms_beyond_zero():
    terms = np.random.default_rng(0).normal(size=(2, 40_000))
    terms[0] = np.abs(terms[0]) + 1e-3 - terms[1]
    assert solve_dual(terms)[0] == np.inf
    terms[:, 1] = -1e-3, 0.0  # one subject, whom the sketch's sample passes over
    assert solve_dual(terms)[0] < np.inf


DISTRIBUTIONS = {
    "normal": lambda rng, n: rng.normal(0.3, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n) - 1,
    "one-below": lambda rng, n: np.r_[-0.01, rng.exponential(size=n - 1)],
    "tied": lambda rng, n: rng.integers(-1, 4, n).astype(float),
}


def by_bisection(terms, copies):
    """Return the ratio of one equation, whose multiplier is a decreasing function's root."""
    if not terms.min() < 0 < terms.max():
        return np.inf if terms.any() else 0.0
    low, high = -1 / terms.max(), -1 / terms.min()
    for _ in range(120):
        middle = (low + high) / 2
        rising = copies @ (terms / np.maximum(1 + middle * terms, 1e-300)) > 0
        low, high = (middle, high) if rising else (low, middle)
    return 2 * copies @ np.log1p(middle * terms)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@given(seed=seeds, n=st.integers(2, 300), scale=st.sampled_from([1, -1, 1e-60, 1e60]))
def test_one_equation(distribution, seed, n, scale):
    terms = DISTRIBUTIONS[distribution](np.random.default_rng(seed), n)
    expected = by_bisection(terms, np.ones(n))
    assert_allclose(solve(scale * terms[:, None])[0], expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@given(seed=seeds, n=st.integers(2, 300), most=st.sampled_from([3, 1000, 10**7]))
def test_one_equation_with_copies(distribution, seed, n, most):
    rng = np.random.default_rng(seed)
    terms, copies = np.sort(DISTRIBUTIONS[distribution](rng, n)), np.ceil(most ** rng.random(n))
    # Uncensored, at a slope of zero on a column of ones, Koul's terms are the times.
    flags, stratum = np.ones(n, np.uint8), np.zeros(n)
    q = Problem(np.ones((n, 1)), terms, flags, stratum, None, None, np.zeros(2), copies)
    found = Likelihood(1).ratio(moved(KERNELS["koul-no-intercept"].kernel(q), q))
    assert_allclose(found, by_bisection(terms, copies), rtol=1e-9, atol=1e-10)
