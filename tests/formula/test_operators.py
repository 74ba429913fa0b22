"""Formulas that pandas or formulaic would silently read otherwise than they were meant."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from censel._sample.dataset import prepare

FRAME = pd.DataFrame(
    {
        "time": [3.0, 1.0, 4.0, 1.5, 9.0],
        "event": [1, 0, 1, 1, 0],
        "digits": ["0", "2", "2", "1", "0"],
        "code": ["1.1", "1.10", "2", "1.10", "1.1"],
        "a": [True, True, False, False, True],
        "b": [True, False, True, False, False],
    }
)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(digits != '0')", [0, 1, 1, 1, 0]),
        ("I('2' == digits)", [0, 1, 1, 0, 0]),
        ("I(digits.isin(['1', '2']))", [0, 1, 1, 1, 0]),
        ("I(a + b)", [2, 1, 1, 0, 1]),
        ("I(a - b)", [0, 1, -1, 0, 1]),
        ("I((digits > 0) + b)", [1, 1, 2, 1, 0]),
    ],
)
def test_a_term_means_what_it_says(term, expected):
    data = prepare(f"Surv(time, event) ~ {term}", data=FRAME)
    assert_array_equal(data.x[:, 0], expected)
    assert_array_equal(data.design.encode(FRAME[::-1])[:, 0], expected[::-1])


def test_an_event_compared_with_digits():
    assert prepare("Surv(time, digits != '0') ~ a", data=FRAME).event.tolist() == [0, 1, 1, 1, 0]


def test_codes_that_are_equal_as_numbers_stay_apart_in_a_factor():
    data = prepare("Surv(time, event) ~ C(code)", data=FRAME)
    assert_array_equal(data.x.T, [[0, 1, 0, 1, 0], [0, 0, 1, 0, 0]])
    assert_array_equal(data.design.encode(FRAME[1:]), data.x[1:])


@pytest.mark.parametrize("event", ["event", FRAME["event"]])
def test_a_dot_leaves_out_an_outcome_that_is_passed_beside_the_formula(event):
    data = prepare("~ .", "time", event, data=FRAME[["time", "event", "digits"]])
    assert list(data.design.names) == ["digits"]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(digits == 'dead')", "compares numbers with the text 'dead'"),
        ("digits + digits**2", r"Write I\(digits \*\* 2\)"),
        ("digits ^ 3", r"Write I\(digits \*\* 3\)"),
        ("I(digits == 1 & event == 1)", "comparisons in brackets"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(term, message):
    with pytest.raises(ValueError, match=message):
        prepare(f"Surv(time, event) ~ {term}", data=FRAME)
