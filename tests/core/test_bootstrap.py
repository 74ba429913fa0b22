import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import KERNELS, assert_close, moved, problem
from scipy.stats import chisquare

from censel._core.likelihoods.bootstrap import Resampler


@pytest.mark.parametrize("name", KERNELS)
def test_a_resamples_rows_are_those_of_a_refit(name):
    case = KERNELS[name]
    for n in (case.smallest, 4, 9, 30, *(() if "jackknife" in name else (127, 128, 129))):
        q = problem(0, n, strata=3)
        rows = moved(case.kernel(q), q)
        resampler = Resampler(rows)
        for seed in range(4 if n < 100 else 1):
            expected, variance = case.twin(q.take(resampler.resample(seed)))
            assert_close(rows.mean(), expected.mean(axis=0))
            assert_close(rows.variance(), variance)
            assert_close(rows.contributions(), expected)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("n", "k", "adjusted"), [(12, 2, False), (40, 2, True), (129, 1, False)])
def test_ratios_are_those_of_a_refit(name, n, k, adjusted):
    case, q = KERNELS[name], problem(1, n, seen=0.8, strata=2)
    rows = moved(case.kernel(q), q)
    centre, resampler = rows.mean(), Resampler(rows)
    projections = np.random.default_rng(0).normal(size=(2, k, rows.width))
    seeds = np.array([2**64 - 1, 0] if n < 100 else [7], np.uint64)
    ratios = resampler.ratios(projections, seeds, adjusted)
    for seed, found in zip(seeds, ratios.T, strict=True):
        refit, variance = case.twin(q.take(resampler.resample(seed)))
        for projection, ratio in zip(projections, found, strict=True):
            seen = (refit - centre) @ projection.T
            if adjusted:
                expected = literal.adjusted_ratio(seen, projection @ variance @ projection.T)
            else:
                expected = literal.el_ratio(seen)
            assert_allclose(ratio, expected, rtol=1e-8, atol=1e-10)


def test_draws_are_uniform_and_depend_on_the_seed_alone():
    q = problem(0, 37)
    resampler = Resampler(moved(KERNELS["gehan"].kernel(q), q))
    draws = np.array([resampler.resample(seed) for seed in range(2000)])
    assert chisquare(np.bincount(draws.ravel(), minlength=q.n)).pvalue > 0.001
    distinct = np.mean([len(set(draw)) for draw in draws.tolist()])
    assert_allclose(distinct, q.n * (1 - (1 - 1 / q.n) ** q.n), rtol=0.01)
    assert_array_equal(resampler.resample(5), draws[5])
