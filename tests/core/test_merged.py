"""A row that stands for several identical subjects, against those subjects written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from problems import KERNELS, assert_close, by_subject, for_each_copy, moved, problem, problems

from censel._core.likelihoods.likelihood import Likelihood


def check(case, q):
    merged, whole = q.repeated()
    equations, plain = moved(case.kernel(merged), q), moved(case.kernel(whole), q)
    assert (equations.n, equations.count) == (whole.n, q.n)
    for _ in range(2):  # before the terms are written, and after
        assert_close(equations.mean(), plain.mean())
        assert_close(equations.variance(), plain.variance())
        assert_close(equations.second_moment(), plain.second_moment())
    written = for_each_copy(equations, equations.contributions(), merged.copies)
    assert_close(written, by_subject(plain, plain.contributions()))
    written = for_each_copy(equations, equations.influence(), merged.copies)
    assert_close(written, by_subject(plain, plain.influence()))
    return equations, plain


@pytest.mark.parametrize("name", KERNELS)
@settings(max_examples=25)
@given(q=problems(smallest=3))
def test_random_problems(name, q):
    check(KERNELS[name], q)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("grain", [2, 2**20])
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_likelihood_ratio(name, grain, adjusted):
    equations, plain = check(KERNELS[name], problem(1, 300, grain=grain))
    expected = Likelihood(equations.width).ratio(plain, adjusted)
    assert 0 < expected < np.inf
    assert_close(Likelihood(equations.width).ratio(equations, adjusted), expected, 1e-9)


@given(problems())
def test_kaplan_meier(q):
    merged, whole = (version.ordering() for version in q.repeated())
    merged.sort(q.slopes)
    whole.sort(q.slopes)
    assert_close(merged.kaplan_meier(), whole.kaplan_meier())
    assert_close(merged.mean(), whole.mean())
