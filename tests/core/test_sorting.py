import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from problems import problems

from censel._core.order.sorting import canonical_order, dense_ranks, distinct_rows, take_rows

KEYS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy-tailed": lambda rng, n: rng.standard_cauchy(n) ** 5,
    "tied": lambda rng, n: rng.integers(7, size=n) / 3,
    "constant": lambda rng, n: np.full(n, 0.1),
    "nearly-constant": lambda rng, n: np.where(rng.random(n) < 0.002, rng.normal(size=n), 1.0),
    "sorted": lambda rng, n: np.sort(rng.normal(size=n)),
    "reversed": lambda rng, n: -np.sort(rng.normal(size=n)),
    "geometric": lambda rng, n: rng.choice([-1, 1], n) * 2.0 ** rng.uniform(-1000, 1000, n),
    "signed-zero": lambda rng, n: rng.choice([-0.0, 0.0, -1e-300, 1e-200, 1e-100, 1e-50, 1], n),
    "subnormal": lambda rng, n: rng.integers(-50, 50, n) * 5e-324,
    "adjacent": lambda rng, n: 1 + rng.integers(100, size=n) * 2.0**-52,
    "range-overflows": lambda rng, n: rng.uniform(-1, 1, n) * 1.7e308,
}


def sort(keys):
    return canonical_order(keys, np.ones(len(keys), np.uint8), np.zeros((len(keys), 1)))


@pytest.mark.parametrize("kind", KEYS)
def test_sort_is_numpys_stable_sort(kind):
    for n in (1, 2, 24, 25, 127, 128, 129, 1000, 16_384, 16_385, 40_001):
        keys = KEYS[kind](np.random.default_rng(n), n)
        assert_array_equal(sort(keys), np.argsort(keys, kind="stable"), err_msg=f"n = {n}")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=25, max_size=80))
def test_any_finite_keys(keys):
    assert_array_equal(sort(np.array(keys)), np.argsort(keys, kind="stable"))


@given(problems(largest=300))
def test_ties_are_broken_by_event_then_by_each_column(q):
    keys = np.column_stack([q.y, 1 - q.d, q.x, q.auxiliary])
    assert_array_equal(canonical_order(q.y, q.d, q.x, q.auxiliary), np.lexsort(keys.T[::-1]))
    assert_array_equal(canonical_order(q.y, q.d, q.x), np.lexsort(keys[:, :-2].T[::-1]))


@pytest.mark.parametrize("n", [1, 2, 17, 128, 17_000])
def test_dense_ranks(n):
    rng = np.random.default_rng(n)
    x = np.column_stack([make(rng, n) for make in KEYS.values()])
    expected = np.column_stack([np.unique(column, return_inverse=True)[1] for column in x.T])
    ranks, top = dense_ranks(x)
    assert_array_equal(ranks, expected)
    assert_array_equal(top, expected.max(axis=0))


@given(problems(largest=300))
def test_distinct_rows(q):
    q = q.take(canonical_order(q.y, q.d, q.x))
    table = np.column_stack([q.y, 1 - q.d, q.x])
    _, first, copies = np.unique(table, axis=0, return_index=True, return_counts=True)
    assert_array_equal(distinct_rows(q.x, q.y, q.d), [first, copies])


@pytest.mark.parametrize("count", [0, 1, 24, 25, 129])
def test_take_rows(count):
    rng = np.random.default_rng(count)
    x, index = rng.normal(size=(40, 3)), rng.integers(40, size=count, dtype=np.uint32)
    assert_array_equal(take_rows(x, index), x[index])
