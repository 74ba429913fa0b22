import numpy as np
import pytest
from numpy.testing import assert_allclose

from censel._core.order.steps import interpolate


@pytest.mark.parametrize("n_knots", [2, 3, 8, 35])
def test_interpolation_is_numpys(n_knots):
    rng = np.random.default_rng(n_knots)
    knots, heights = np.sort(rng.normal(size=n_knots)), rng.normal(size=n_knots)
    keys = np.r_[2 * rng.normal(size=200), knots, -np.inf, np.inf]
    assert_allclose(interpolate(keys, knots, heights), np.interp(keys, knots, heights), atol=1e-13)
