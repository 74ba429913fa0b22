import numpy as np
import pytest

from censel._frontend.choices import choose

METHODS = {"gehan": 1, "buckley-james": 2}


def test_a_valid_choice_is_returned():
    assert choose("gehan", METHODS, "method") == "gehan"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("Gehan", "gehan"), ("buckley_james", "buckley-james"), ("james", "buckley-james")],
)
def test_a_near_miss_gets_a_suggestion(typed, meant):
    with pytest.raises(ValueError, match=f"Unknown method '{typed}'. Did you mean '{meant}'"):
        choose(typed, METHODS, "method")


@pytest.mark.parametrize("value", ["cox", None, 3, ["gehan"], np.array(["a", "b"])])
@pytest.mark.parametrize("choices", [METHODS, tuple(METHODS)])
def test_anything_else_gets_the_choices(value, choices):
    with pytest.raises(ValueError, match="valid choices are 'gehan', 'buckley-james'"):
        choose(value, choices, "method")
