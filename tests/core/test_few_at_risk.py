"""The numbers at risk that predictions use under delayed entry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from censel._core.order.few_at_risk import risk_after_gap, risk_for_shrinking, shrunk_mean
from censel._core.order.ordering import Ordering
from censel._core.order.steps import survival_steps


def test_the_rule_on_a_case_worked_by_hand():
    """Two are at risk until time 2. Then 98 enter, so 100 are, and enough is ten."""
    entry = np.r_[0.5, 0.5, 2.0, np.full(98, 2.0)]
    y = np.r_[1.0, 3.0, 3.0, np.full(98, 4.0)]
    event = np.r_[1, 1, 0, np.ones(98)].astype(np.uint8)
    ordering = Ordering(y[:, None].copy(), y, event, np.zeros(2), entry=entry)
    ordering.sort(np.zeros(1))
    values, at_risk, events = ordering.risk_table()
    assert_allclose(at_risk[events > 0], [2, 100, 98])
    assert_allclose(risk_for_shrinking(ordering, 30)[events > 0], [50, 100, 98])
    assert_allclose(risk_for_shrinking(ordering, 4)[events > 0], [8, 100, 98])
    assert values[events > 0].tolist() == [1, 3, 4]
    assert shrunk_mean(ordering, 30) == pytest.approx(1 + 0.98 * 2 + 0.98 * 0.99)


@given(st.integers(0, 10**6), st.integers(4, 60))
def test_the_curve_is_the_literal_product_in_each_stratum(seed, n):
    rng = np.random.default_rng(seed)
    entry, weight = rng.uniform(0, 3, n), rng.uniform(0.5, 3, n)
    y, event = entry + rng.exponential(1, n), (rng.random(n) < 0.7).astype(np.uint8)
    bounds = np.array([0, n // 2, n], np.intp)
    ordering = Ordering(
        y[:, None].copy(), y, event, np.zeros(2), entry=entry, weight=weight, bounds=bounds
    )
    ordering.sort(np.zeros(1))
    values, survival, first = survival_steps(ordering, 1e-9, risk_for_shrinking(ordering, 4))
    for s in (0, 1):
        own, steps = slice(*bounds[s : s + 2]), slice(*first[s : s + 2])
        order = y[own].argsort()
        times, struck = y[own][order], (weight * event)[own][order]
        at_risk = np.array([weight[own] @ ((entry[own] < t) & (t <= y[own])) for t in times])
        largest = np.maximum.accumulate(at_risk[::-1])[::-1]
        enough = np.minimum(np.minimum(np.sqrt(largest), largest), 4)
        hazard = struck / at_risk * np.minimum(at_risk / enough, 1) ** 2
        found = survival[steps][values[steps].searchsorted(times, "right") - 1]
        assert_allclose(found, np.cumprod(1 - hazard), atol=1e-9)


def test_a_fit_stored_earlier_leaves_out_what_comes_before_a_gap():
    entry, y = np.array([0.5, 2, 2, 2]), np.array([1.0, 3, 4, 5])
    ordering = Ordering(y[:, None].copy(), y, np.ones(4, np.uint8), np.zeros(2), entry=entry)
    ordering.sort(np.zeros(1))
    values, survival, _ = survival_steps(ordering, 1e-9, risk_after_gap(ordering, 1e-9, 1e-9))
    assert values.tolist() == [-np.inf, 3, 4, 5]
    assert_allclose(survival, [1, 2 / 3, 1 / 3, 0])
