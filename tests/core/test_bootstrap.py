from dataclasses import replace

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import KERNELS, assert_close, for_each_copy, moved, problem
from scipy.stats import chisquare

from censel._core.likelihoods.bootstrap import Resampler


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("counted", [False, True])
def test_a_resamples_terms_are_those_of_a_refit(name, counted):
    case = KERNELS[name]
    sizes = [case.smallest, 4, 9, 30]
    if "jackknife" not in name and not counted:  # the literal twins of those are slow
        sizes += [127, 128, 129]
    for n in sizes:
        q = problem(0, n, strata=3)
        copies = 1.0 + np.arange(n) % 2 + 10 * (np.arange(n) == 2) if counted else None
        equations = moved(case.kernel(replace(q, copies=copies)), q)
        resampler = Resampler(equations, [equations.width])
        for seed in range(4 if n < 100 else 1):
            drawn = resampler.resample(seed)
            expected, variance = case.twin(q.written_out(drawn))
            assert_close(equations.mean(), expected.mean(axis=0))
            assert_close(equations.variance(), variance)
            assert_close(for_each_copy(equations, equations.contributions(), drawn), expected)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("n", "k", "adjusted"), [(12, 2, False), (40, 2, True), (129, 1, False)])
def test_ratios_are_those_of_a_refit(name, n, k, adjusted):
    case, q = KERNELS[name], problem(1, n, seen=0.8, strata=2)
    equations = moved(case.kernel(q), q)
    centre, rng = equations.mean(), np.random.default_rng(0)
    projections = [rng.normal(size=(size, equations.width)) for size in (k, 1, k)]
    resampler = Resampler(moved(equations.projected(np.vstack(projections)), q), [k, 1, k])
    seeds = np.array([2**64 - 1, 0] if n < 100 else [7], np.uint64)
    ratios = resampler.ratios(seeds, adjusted)
    for seed, found in zip(seeds, ratios.T, strict=True):
        refit, variance = case.twin(q.written_out(resampler.resample(seed)))
        for projection, ratio in zip(projections, found, strict=True):
            seen = (refit - centre) @ projection.T
            if adjusted:
                expected = literal.adjusted_ratio(seen, projection @ variance @ projection.T)
            else:
                expected = literal.el_ratio(seen)
            assert_allclose(ratio, expected, rtol=1e-8, atol=1e-10)


def draws_of(q, count):
    resampler = Resampler(moved(KERNELS["gehan"].kernel(q), q), [len(q.slopes)])
    draws = np.array([resampler.resample(seed) for seed in range(count)])
    assert_array_equal(resampler.resample(5), draws[5])
    return draws


def test_draws_are_uniform_and_depend_on_the_seed_alone():
    draws = draws_of(problem(0, 37), 2000)
    assert_array_equal(draws.sum(axis=1), 37)
    assert chisquare(draws.sum(axis=0)).pvalue > 0.001
    assert_allclose((draws > 0).sum(axis=1).mean(), 37 * (1 - (1 - 1 / 37) ** 37), rtol=0.01)


def test_a_counted_row_is_drawn_as_its_subjects_would_be():
    copies = np.r_[1, 2.5, 8, 9, 40, 1e9, np.full(100, 5.0)]
    draws = draws_of(replace(problem(0, len(copies)), copies=copies), 4000)
    assert_array_equal(draws, draws.round().clip(0))
    errors = (draws - copies) / np.sqrt(copies)
    assert np.abs(errors.mean(axis=0)).max() < 4 / 4000**0.5
    assert_allclose(errors.var(axis=0), 1, atol=0.12)
    assert np.abs(np.corrcoef(errors[:, :6].T) - np.eye(6)).max() < 4 / 4000**0.5


def test_misuse_is_refused():
    q = problem(0, 9)
    equations = moved(KERNELS["gehan"].kernel(q), q)
    with pytest.raises(ValueError, match="sizes must add up"):
        Resampler(equations, [1])
    with pytest.raises(ValueError, match="fixed terms need units"):
        Resampler(equations, [2], fixed=True)
