"""One level spelt twice, and a censoring flag given as the event."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from front_end import prepare

from censel import CenselWarning

TIME, EVENT = np.arange(1.0, 7), np.array([1, 0, 1, 1, 0, 1])


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("Dead", "dead"),
        ("adeno", "adeno."),
        ("caf\u00e9", "cafe\u0301"),
        ("AB", "\uff21\uff22"),
        ("small cell", "small_cell"),
        ("large", "\u200blarge"),
    ],
)
def test_one_level_spelt_twice_says_so(usual, odd):
    data = {"t": TIME, "e": EVENT, "g": [usual, "other", usual, odd, "other", usual]}
    for formula in ("Surv(t, e) ~ g", "Surv(t, e) ~ C(g)", f"Surv(t, g == {usual!r}) ~ e"):
        with pytest.warns(CenselWarning, match="'g' seems to spell one level.*1 row.*position 3"):
            prepare(formula, data=data)
    with pytest.warns(CenselWarning, match="two ways"):
        prepare({"g": pd.Categorical(data["g"])}, TIME, EVENT)


def test_a_formula_that_spells_a_level_otherwise_than_the_data_says_so():
    data = {"t": TIME, "x": EVENT, "g": ["dead", "relapse", "well"] * 2}
    with pytest.warns(CenselWarning, match="'dead' and 'Dead'"):
        prepare("Surv(t, g.isin(['Dead', 'relapse'])) ~ x", data=data)


@pytest.mark.parametrize(
    "event", ["g.str.lower() == 'dead'", "g != 'Alive'", "g.isin(['Dead', 'dead'])"]
)
def test_spellings_that_change_nothing_are_silent(event):
    data = {"t": TIME, "x": TIME, "g": ["Dead", "Alive", "dead", "Dead", "Alive", "Dead"]}
    assert prepare(f"Surv(t, {event}) ~ x", data=data).event.tolist() == EVENT.tolist()


@pytest.mark.parametrize(
    "levels",
    [["AA", "Aa", "aa"], ["ER+", "ER-", "ER"], ["<50", ">50", "50s"], ["T1.5", "T15", "T1-5"]],
)
def test_levels_that_only_look_alike_are_silent(levels):
    assert prepare({"g": levels * 2}, TIME, EVENT).x.shape == (6, 2)


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "OS.Censor", "isAlive"])
@pytest.mark.parametrize("dtype", [int, bool])
def test_a_censoring_flag_as_the_event_says_so(name, dtype):
    frame = pd.DataFrame({"t": TIME, "x": TIME, name: (1 - EVENT).astype(dtype)})
    for arguments in ((f"Surv(t, {name}) ~ x",), ("x", "t", name), ("x", "t", frame[name])):
        with pytest.warns(CenselWarning, match=r"marks censored times. If so, pass `.* == 0\)?`"):
            prepare(*arguments, data=frame)
    with pytest.warns(CenselWarning, match="marks censored times"):
        prepare(TIME, TIME, frame[name])
    assert prepare(TIME, TIME, frame[name] == 0).event.tolist() == EVENT.tolist()
    for arguments in (
        (f"Surv(t, {name} == 0) ~ x",),
        ("x", "t", frame[name] == 0),
        ("x", "t", 1 - frame[name]),
        ("x", "t", pl.from_pandas(frame)[name].cast(int) == 0),
    ):
        assert prepare(*arguments, data=frame).event.tolist() == EVENT.tolist()


def test_reasons_for_censoring_get_the_advice_to_compare_with_zero():
    with pytest.raises(ValueError, match=r"Surv\(t, CNSR == 0\)"):
        prepare("Surv(t, CNSR) ~ t", data={"t": TIME, "CNSR": [0, 1, 2] * 2})


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "dead_or_alive"])
def test_other_names_are_silent(name):
    assert prepare(TIME, TIME, name, data={name: EVENT}).event.sum() == 4
