from dataclasses import replace

import literal
import numpy as np
import pytest
from hypothesis import given
from problems import KERNELS, SIZES, assert_close, by_subject, moved, problem, problems

from censel._core.equations.pairs import gehan_loss, pair_loop


def fast_sums(name, q):
    equations = moved(KERNELS[name].kernel(q), q)
    return (q.n - 1) * by_subject(equations, equations.contributions())


@pytest.mark.parametrize("name", ["gehan", "kendall"])
@given(q=problems(smallest=2, largest=60))
def test_the_pair_loop_the_formula_and_the_fast_kernel_agree(name, q):
    looped = pair_loop(q.x, q.e, q.d, name == "kendall")
    assert_close(looped, literal.pair_sums(q.x, q.e, q.d, name == "kendall"))
    assert_close(fast_sums(name, q), looped)


@pytest.mark.parametrize("distinct", [1, 2, 15, 16, 17, 255, 256, 257, 4096, 4097])
def test_kendall_at_each_depth_of_its_tree(distinct):
    n = max(distinct, 3)
    x = np.random.default_rng(n).permutation(n)[:, None] % distinct / 1024
    q = replace(problem(0, n, p=1, grain=64), x=x, beta=np.array([0, 0.25]))
    assert_close(fast_sums("kendall", q), pair_loop(q.x, q.e, q.d, True))


def test_kendall_with_five_layers_in_its_tree():
    n = 16**4 + 1
    x = np.random.default_rng(0).permutation(n)[:, None].astype(float)
    q = replace(problem(0, n, p=1, grain=64), x=x, beta=np.zeros(2))
    e, sums = q.e, fast_sums("kendall", q)
    for i in [*range(0, n, 1500), x.argmax(), x.argmin()]:
        order = q.d[i] * (e > e[i]).astype(float) - q.d * (e < e[i])
        assert_close(sums[i], order @ np.sign(x[i] - x))


def check_loss(q):
    merged, whole = q.repeated()
    loss, gradient = gehan_loss(merged.ordering(), q.slopes)
    assert_close(loss, literal.gehan_loss(whole.e, whole.d))
    assert_close(gradient, literal.pair_sums(whole.x, whole.e, whole.d).sum(axis=0) / 2)
    for step in np.random.default_rng(0).normal(size=(3, len(gradient))) / 100:
        nearby = literal.gehan_loss(whole.e - whole.x @ step, whole.d)
        assert nearby >= loss + gradient @ step - 1e-9


@given(problems())
def test_gehan_loss_and_its_subgradient(q):
    check_loss(q)


@pytest.mark.parametrize("n", SIZES)
def test_gehan_loss_at_each_size(n):
    check_loss(problem(0, n))
