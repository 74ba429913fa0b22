import numpy as np
import pytest
from problems import SIZES, assert_close, problem

from censel._core.dense import quadratic_form, standardise, weighted_moments


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("p", [1, 4, 9])
def test_weighted_moments(n, p):
    q = problem(0, n, p)
    table, weight = np.column_stack([q.z, q.y]), q.d * q.auxiliary[:, 0] ** 2
    assert_close(weighted_moments(q.x, q.y), table.T @ table / n)
    assert_close(weighted_moments(q.x, q.y, weight), table.T * weight @ table / n)


@pytest.mark.parametrize("n", SIZES[1:])
def test_standardise(n):
    q = problem(0, n, 3, grain=2**20)
    original = q.x * [1e-9, 10, 1e9] + [0, 20_000, 0]
    x = original.copy()
    shift, scale, lowest, covariance = standardise(x, q.y)
    assert (np.frexp(scale)[0] == 0.5).all()
    assert_close(x, (original - shift) * scale)
    assert_close(x.mean(axis=0), np.zeros(3))
    assert_close(lowest, x.min(axis=0))
    assert_close(covariance, np.cov(x.T, q.y, bias=True))


@pytest.mark.parametrize("width", [1, 2, 7])
def test_quadratic_form(width):
    rng = np.random.default_rng(width)
    cov_factor = rng.normal(size=(width, width))
    z = rng.normal(size=width)
    with_dependent_row = np.vstack([cov_factor, 2 * cov_factor[:1]])
    for factor in (cov_factor, with_dependent_row):
        assert_close(quadratic_form(factor @ factor.T, factor @ z), z @ z, 1e-9)
    assert np.isnan(quadratic_form(-cov_factor @ cov_factor.T, z))
