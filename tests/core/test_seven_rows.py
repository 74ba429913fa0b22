"""Seven unsorted rows with ties, where every expected value is worked out in the comments.

subject   A  B  C  D  E  F  G          residual         1    2    3    4    5
residual  3  1  5  2  3  2  4          at risk          7    6    4    2    1
event     0  1  0  1  1  1  1          events           1    2    1    1    0
x         1  0  2  2  0  1  1          mean x at risk   1   7/6   1   3/2   2
                                       its variance    4/7 17/36 1/2  1/4   0
"""

import literal
import numpy as np
import pytest
from problems import KERNELS, Problem, assert_close, by_subject, moved

from censel._core.equations.pairs import gehan_loss

SEVEN = Problem(
    x=np.array([[1.0], [0], [2], [2], [0], [1], [1]]),
    y=np.array([3.0, 1, 5, 2, 3, 2, 4]),
    d=np.array([0, 1, 0, 1, 1, 1, 1], np.uint8),
    stratum=np.zeros(7, np.int32),
    auxiliary=np.zeros((7, 1)),
    lowest=np.zeros(1),
    beta=np.array([2.0, 0]),
)
RISK_SET_VARIANCE = np.array([4 / 7, 17 / 36, 1 / 2, 1 / 4])
EVENTS = np.array([1, 2, 1, 1])


@pytest.fixture(params=["kernel", "twin"])
def evaluate(request):
    """The rows and the variance. The twins must pass too, since the other tests trust them."""

    def run(name):
        if request.param == "twin":
            return KERNELS[name].twin(SEVEN)
        rows = moved(KERNELS[name].kernel(SEVEN), SEVEN)
        return by_subject(rows, rows.contributions()), rows.variance()

    return run


def test_kaplan_meier():
    ordering = SEVEN.ordering()
    ordering.sort([0.0])
    _, survival, hazard = ordering.kaplan_meier()
    assert_close(survival, np.array([12, 8, 6, 3, 3]) / 14)
    assert_close(hazard, np.array([12, 40, 61, 103, 103]) / 84)
    # With C as an event the masses are (2, 4, 2, 3, 3) / 14.
    assert_close(ordering.mean(), (2 + 8 + 6 + 12 + 15) / 14)


def test_pair_sums(evaluate):
    # Each event's x less that of each subject above it, added to both of the pair:
    #   B: D -2, F -1, A -1, E 0, G -1, C -2     D: A 1, E 2, G 1, C 0
    #   F: A 0, E 1, G 0, C -1                   E: G -1, C -2           G: C -1
    gehan = np.array([0, -7, -6, 2, 0, -1, -2])
    assert_close(evaluate("gehan")[0][:, 0], gehan / 6)
    assert_close(evaluate("kendall")[0][:, 0], np.array([0, -5, -4, 2, 0, -1, -2]) / 6)
    # 7 (-14 / 42) - 6 (-14 - 2 R) / 30
    assert_close(evaluate("gehan-jackknife")[0][:, 0], (6 * gehan + 7) / 15)


def test_gehan_loss():
    # The distances from B, D, F, E and G up to the larger residuals.
    loss, gradient = gehan_loss(SEVEN.ordering(), [0.0])
    assert_close([loss, *gradient], [13 + 7 + 7 + 3 + 1, -7])


def test_logrank(evaluate):
    rows, variance = evaluate("logrank")
    assert_close(rows.sum(), (0 - 1) + (3 - 2 * 7 / 6) + (0 - 1) + (1 - 3 / 2))
    # A is never an event, and its x differs from the risk set's mean only at 2.
    assert_close(rows[0, 0], -(1 - 7 / 6) * 2 / 6)
    assert_close(variance[0, 0], EVENTS @ RISK_SET_VARIANCE / 7)


def test_buckley_james(evaluate):
    # The means beyond 1, 2, 3 and 4 are 41/12, 33/8, 9/2 and 5, and the mean of x is 1.
    rows, variance = evaluate("imputed")
    assert_close(rows[:, 0], [0 * 4.5, -1, 5, 2, -3, 0, 0])
    weights = np.array([1 - 41 / 12, 2 - 33 / 8, 3 - 9 / 2, 4 - 5])
    assert_close(variance[0, 0], (EVENTS * weights**2) @ RISK_SET_VARIANCE / 7)
    assert_close(evaluate("influence")[0].sum(), 3)


def test_median(evaluate):
    # B, D and F are the events up to the intercept, 2. At 1 and 2, x sums to 7 over those at risk.
    hazards = np.array([[0, 1 / 7, 0, 1 / 6, 0, 1 / 6, 0], [0, 0, 0, 2 / 7, 0, 1 / 7, 0]])
    assert_close(evaluate("median")[0], 7 * hazards.T - np.log(2))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        # Beyond A's censoring at 3, G is 2/3 if E has left by then, and 3/4 if it has not.
        ("koul-events-first", [1, 2, 2, 0, 3, 6, 0]),
        ("koul-simultaneous", [1, 2, 2, 0, 3, 16 / 3, 0]),
        ("leurgans-events-first", [1, 2, 2, 3, 3, 4.5, 6]),
        ("leurgans-simultaneous", [1, 2, 2, 3, 3, 13 / 3, 17 / 3]),
        ("stute-events-first", [1, 1, 1, 0, 1, 1.5, 1.5]),
    ],
)
def test_synthetic_responses(name, expected):
    case, q = KERNELS[name], SEVEN.take([1, 3, 5, 0, 4, 6, 2])  # B D F A E G C
    assert_close(case.kernel(q).synthetic(), expected)
    assert_close(literal.synthetic(q.y, q.d, case.kind, None, case.simultaneous), expected)
