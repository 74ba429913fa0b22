import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from problems import problems

from censel._core.order.sorting import (
    canonical_order,
    dense_ranks,
    group_rows,
    renumber,
    repeats,
    take_rows,
)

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
    return canonical_order(keys, np.ones(len(keys), np.uint8), np.zeros((len(keys), 1)))[0]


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
    assert_array_equal(canonical_order(q.y, q.d, q.x, q.auxiliary)[0], np.lexsort(keys.T[::-1]))
    assert_array_equal(canonical_order(q.y, q.d, q.x)[0], np.lexsort(keys[:, :-2].T[::-1]))


@pytest.mark.parametrize("n", [1, 2, 17, 128, 17_000])
def test_dense_ranks(n):
    rng = np.random.default_rng(n)
    x = np.column_stack([make(rng, n) for make in KEYS.values()])
    expected = np.column_stack([np.unique(column, return_inverse=True)[1] for column in x.T])
    ranks, top = dense_ranks(x)
    assert_array_equal(ranks, expected.T)
    assert_array_equal(top, expected.max(axis=0)[:, None])


@given(problems(largest=300))
def test_ranks_start_again_in_each_stratum(q):
    bounds = np.r_[np.unique(q.stratum, return_index=True)[1], q.n]
    ranks, top = dense_ranks(q.x, bounds)
    for s, part in enumerate(map(slice, bounds[:-1], bounds[1:])):
        expected = np.array([np.unique(column, return_inverse=True)[1] for column in q.x[part].T])
        assert_array_equal(ranks[:, part], expected)
        assert_array_equal(top[:, s], expected.max(axis=1))


@given(problems(largest=300), st.booleans())
def test_repeats(q, extra):
    q = q.take(canonical_order(q.y, q.d, q.x, q.auxiliary)[0])
    table = np.column_stack([q.y, 1 - q.d, q.x, q.auxiliary[:, : 2 * extra]])
    found = repeats(q.y, q.d, q.x, q.auxiliary if extra else None)
    assert_array_equal(np.flatnonzero(~found), np.unique(table, axis=0, return_index=True)[1])


@pytest.mark.parametrize("unit", [1e-9, 1, -1, 1e9])
def test_times_within_the_tolerance_tie_and_are_ordered_as_ties(unit):
    time = unit * np.array([2 + 1e-12, 1, 2, 2 + 1e-6, 2 - 1e-12])
    event, x = np.array([1, 1, 0, 1, 1], np.uint8), np.arange(5.0)[:, None]
    order, times = canonical_order(time, event, x, None, 1e-10)
    assert_array_equal(order, [1, 0, 4, 2, 3] if unit > 0 else [3, 0, 4, 2, 1])
    assert_array_equal(times[1:4], time[[0, 2, 4]].min())
    assert_array_equal(times[[0, 4]], time[order[[0, 4]]])


def test_times_far_from_zero_and_long_chains_of_close_ones_stay_apart():
    def distinct(time):
        flags, x = np.ones(len(time), np.uint8), np.zeros((len(time), 1))
        return len(np.unique(canonical_order(time, flags, x, None, 1e-10)[1]))

    assert distinct(1e12 + np.arange(50.0)) == 50
    assert distinct(np.r_[0.0, 1 + 0.6e-10 * np.arange(50)]) == 1 + 25


@given(st.lists(st.integers(0, 40), min_size=1, max_size=200))
def test_grouping_and_renumbering(labels):
    codes, seen = np.array(labels, np.int32), list(dict.fromkeys(labels))
    assert_array_equal(group_rows(codes, 41), np.argsort(codes, kind="stable"))
    assert_array_equal(renumber(codes), [seen.index(label) for label in labels])


@pytest.mark.parametrize("count", [0, 1, 24, 25, 129])
def test_take_rows(count):
    rng = np.random.default_rng(count)
    x, index = rng.normal(size=(40, 3)), rng.integers(40, size=count, dtype=np.uint32)
    assert_array_equal(take_rows(x, index), x[index])
