import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import chi2

from censel._inference.distributions import (
    ChiSquare,
    Resampled,
    WeightedChiSquare,
    weighted_chi_square,
)

POINTS = np.array([1e-8, 1e-3, 0.1, 1, 3, 10, 40, 200, 1000])


def tail(weights, points):
    return [WeightedChiSquare(np.array(weights, float)).pvalue(x) for x in points]


@pytest.mark.parametrize("df", [1, 2, 3, 10, 100, 500])
@pytest.mark.parametrize("weight", [1e-6, 4])
def test_equal_weights_give_a_chi_square(df, weight):
    points = np.r_[POINTS, 0.8 * df, df, 1.3 * df]
    assert_allclose(tail([weight] * df, weight * points), chi2.sf(points, df), rtol=1e-8)


@pytest.mark.parametrize("weights", [(1, 0.5), (1, 1e-4), (3, 2, 0.1), (1, 0.7, 0.4, 0.2, 0.01)])
def test_paired_weights_give_a_sum_of_exponentials(weights):
    expected = sum(
        np.prod([w / (w - other) for other in weights if other != w]) * np.exp(-POINTS / (2 * w))
        for w in weights
    )
    assert_allclose(tail(weights * 2, POINTS), expected, rtol=1e-8)


@pytest.mark.parametrize("small", [0.9, 0.3, 1e-3, 0])
def test_two_weights_against_quadrature(small):
    def in_polar_coordinates(x):
        def beyond(angle):
            return np.exp(-x / (2 * (np.cos(angle) ** 2 + small * np.sin(angle) ** 2)))

        return quad(beyond, 0, np.pi / 2, epsabs=0, epsrel=1e-11)[0] * 2 / np.pi

    expected = [in_polar_coordinates(x) for x in POINTS[1:]]
    assert_allclose(tail([1, small], POINTS[1:]), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "distribution",
    [ChiSquare(2, 4.0), *(weighted_chi_square(np.array([2, w, 1e-9])) for w in (0, 1, 2))],
)
def test_cutoffs_invert_the_tail_and_extremes_are_handled(distribution):
    for level in (0.01, 0.5, 0.95, 0.999999):
        assert_allclose(distribution.pvalue(distribution.cutoff(level)), 1 - level, rtol=1e-7)
    extremes = [distribution.pvalue(x) for x in (0.0, 1e-300, 1e-30, 1e300, np.inf, np.nan)]
    assert_allclose(extremes, [1, 1, 1, 0, 0, np.nan], rtol=1e-9)


def test_a_resampled_distribution_counts_the_data_ties_and_infinities():
    distribution = Resampled(ChiSquare(1), np.array([1, 2, 2, 3, 4, 5, 6, np.inf, np.inf]))
    assert distribution.n_infinite == 2
    assert_allclose(
        [distribution.pvalue(x) for x in (0, 2, 2.5, 7, np.inf)], [1, 0.9, 0.7, 0.3, 0.3]
    )
    cutoffs = [distribution.cutoff(level) for level in (0.3, 0.7, 0.71, 0.95)]
    assert cutoffs == [2, 6, np.inf, np.inf]


def test_a_ceiling_bounds_the_cutoff_and_the_pvalue_follows():
    statistics = np.r_[np.linspace(0, 9, 79), np.full(20, np.inf)]
    distribution = Resampled(ChiSquare(1), statistics, ceiling=4.5)
    assert distribution.cutoff(0.1) == pytest.approx(4.5 * 0.015790774)
    assert distribution.cutoff(0.79) == pytest.approx(4.5 * 1.2535654**2)
    assert distribution.cutoff(0.95) == pytest.approx(4.5 * 3.8414588)
    assert distribution.pvalue(distribution.cutoff(0.95)) == pytest.approx(0.05)
    assert (distribution.pvalue(np.inf), distribution.cutoff(0.995)) == (0.01, np.inf)
