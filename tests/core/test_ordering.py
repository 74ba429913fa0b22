import literal
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal
from problems import SIZES, assert_close, problem, problems

from censel._core.order.ordering import Ordering


def check(q):
    ordering = q.ordering()
    ordering.sort(q.slopes + 1)  # an earlier order must leave no trace
    ordering.sort(q.slopes)
    assert_array_equal(ordering.order(), np.argsort(q.e, kind="stable"))
    sizes = np.unique(q.e, return_counts=True)[1]
    assert_array_equal(ordering.group_starts(), np.r_[0, sizes.cumsum()])
    assert_close(ordering.kaplan_meier(), literal.kaplan_meier(q.e, q.d))
    assert_close(ordering.mean(), literal.masses(q.e, literal.reclassified(q.e, q.d)) @ q.e)


@given(problems())
def test_order_groups_and_kaplan_meier(q):
    check(q)


@pytest.mark.parametrize("n", SIZES)
def test_sizes(n):
    check(problem(0, n))


def test_flags_follow_their_subjects_through_the_coarse_sort():
    q = problem(0, 20_000, grain=4)
    ordering = q.ordering()
    ordering.sort(q.slopes)
    assert_array_equal(ordering.order(), np.argsort(q.e, kind="stable"))
    assert_close(ordering.kaplan_meier(), literal.kaplan_meier(q.e, q.d))


def test_identical_rows_tie_wherever_they_stand():
    rng = np.random.default_rng(0)
    index = rng.permutation(np.arange(143) % 13)
    x, y = rng.normal(size=(13, 9))[index], rng.normal(size=13)[index]
    ordering = Ordering(x, y, np.ones(143, np.uint8), np.zeros(10))
    ordering.sort(rng.normal(size=9))
    assert_array_equal(ordering.group_starts(), np.arange(0, 144, 11))


@pytest.mark.parametrize(
    ("roundoff", "slack", "groups"),
    [([0, 0], 0, 3), ([0, 2e-9], 0, 2), ([0, 0], 2e-9, 2), ([2e-11, 0], 0, 2), ([2e-12, 0], 0, 3)],
)
def test_neighbours_tie_within_the_tolerance(roundoff, slack, groups):
    y, event = np.array([1, 1 + 1e-9, 2]), np.ones(3, np.uint8)
    ordering = Ordering(np.zeros((3, 1)), y, event, np.array(roundoff, float), slack)
    ordering.sort([-100.0])
    assert ordering.n_groups == groups


def test_misuse_is_refused():
    q = problem(0, 5)
    with pytest.raises(ValueError, match="one length"):
        Ordering(q.x, q.y[:4], q.d, np.zeros(3))
    for name in ("copies", "weight", "entry", "scale"):
        with pytest.raises(ValueError, match="do not match the rows"):
            Ordering(q.x, q.y, q.d, np.zeros(3), **{name: np.ones(4)})
    with pytest.raises(RuntimeError, match="not been sorted"):
        q.ordering().kaplan_meier()
    with pytest.raises(ValueError, match="expected 2 slopes"):
        q.ordering().sort([1.0])
