"""Outcomes that censel would read as something other than what the user has."""

import numpy as np
import pandas as pd
import pytest
from front_end import prepare
from numpy.testing import assert_array_equal

import censel

# Months to breast retraction, known only between two visits (Beadle and others, 1984).
COSMESIS = pd.DataFrame(
    {
        "lower": [0, 4, 11, 10, 17, 24],
        "upper": [5, 11, 18, 17, 23, 31],
        "chemotherapy": [0, 0, 0, 1, 1, 1],
        "event": 1,
    }
)


def renamed(first, second):
    return COSMESIS.rename(columns={"lower": first, "upper": second})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("lower", "upper"),
        ("left", "right"),
        ("L", "R"),
        ("l", "u"),
        ("ltime", "rtime"),
        ("timeLow", "timeHigh"),
        ("lower_bound", "UPPER"),
        ("t.min", "t.max"),
        ("last_negative", "first_positive"),
    ],
)
def test_the_ends_of_an_interval_as_entry_and_exit_draw_a_warning(first, second):
    data = renamed(first, second)
    calls = [
        lambda: prepare(f"Surv({first}, {second}, event) ~ chemotherapy", data=data),
        lambda: prepare(f"Surv({first}, {second}.fillna(99), event) ~ chemotherapy", data=data),
        lambda: prepare(f"Surv({second}, event) ~ chemotherapy", data=data, entry=first),
        lambda: prepare("chemotherapy", second, "event", data=data, entry=first),
        lambda: prepare(data.chemotherapy, data[second], data.event, entry=data[first]),
    ]
    for call in calls:
        with pytest.warns(censel.CenselWarning, match=f"'{first}' and '{second}'.*delayed entry"):
            assert_array_equal(call().design.entry, COSMESIS.lower)


def test_the_warning_comes_before_the_error_about_open_ends():
    data = COSMESIS.assign(upper=COSMESIS.upper.mask(COSMESIS.index == 2))
    with (
        pytest.warns(censel.CenselWarning, match="ends of an interval"),
        pytest.raises(ValueError, match="missing"),
    ):
        censel.fit("Surv(lower, upper, event) ~ chemotherapy", data=data)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("start", "stop"),
        ("entry", "exit"),
        ("tstart", "tstop"),
        ("time1", "time2"),
        ("t0", "t"),
        ("age_in", "age_out"),
        ("left", "time"),
        ("start_min", "follow_up_min"),
        ("enrolled", "last_seen"),
    ],
)
def test_the_names_of_a_period_at_risk_draw_no_warning(first, second):
    left = f"Surv({first}.clip(lower=0), {second}.clip(upper=99), event)"
    data = prepare(f"{left} ~ chemotherapy", data=renamed(first, second))
    assert_array_equal(data.design.entry, COSMESIS.lower)


@pytest.mark.parametrize("codes", [[0, 1, 2], [1, 2, 3], ["alive", "died", "transplant"]])
@pytest.mark.parametrize(
    "arguments",
    [
        ("chemotherapy", "upper", "status"),
        ("Surv(upper, status) ~ chemotherapy",),
        ("Surv(upper, status.copy()) ~ chemotherapy",),
    ],
)
def test_a_status_of_three_codes_is_told_that_the_fit_is_cause_specific(codes, arguments):
    with pytest.raises(ValueError, match=r"cause-specific.*not a cumulative incidence"):
        censel.fit(*arguments, data=COSMESIS.assign(status=codes * 2))


def test_a_status_of_two_codes_is_not():
    with pytest.raises(ValueError, match="status == 2") as error:
        censel.fit(COSMESIS.chemotherapy, COSMESIS.upper, np.tile([1, 2], 3))
    assert "competing" not in str(error.value)
