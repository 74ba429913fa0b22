"""Missing values that an expression deals with itself, and those that it would only hide."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from front_end import prepare
from numpy.testing import assert_allclose, assert_array_equal

from censel import CenselWarning, datasets

HEART = datasets.load_stanford1980(as_frame=True)
HEART = HEART.assign(
    died=HEART.days.where(HEART.event == 1),
    last=HEART.days.where(HEART.event == 0),
    cause=pd.Series("heart", HEART.index).where(HEART.event == 1),
    match=pd.cut(HEART.t5, [-1, 1, 9], labels=["good", "poor"]),
    one=HEART.event.where(HEART.event == 1),
)


def filled(x):
    return x.fillna(1)


NAMES = {"pd": pd, "np": np, "filled": filled}


def model(formula, data=HEART, **options):
    return prepare(formula, data=data, context=NAMES, **options)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "left",
    [
        "days, died.notna()",
        "days, ~np.isnan(died)",
        "days, pd.notnull(cause)",
        "days, died == died",
        "days, cause.fillna('none') == 'heart'",
        "days, cause.notna() & (cause == 'heart')",
        "days, cause.str.contains('h', na=False)",
        "died.fillna(last), last.isna()",
        "np.where(event == 1, died, last), event",
        "np.fmin(died, last), one.replace(np.nan, 0)",
    ],
)
def test_an_outcome_that_handles_missing_values_keeps_every_row(left, table, missing):
    data = model(f"Surv({left}) ~ age", table(HEART), missing=missing)
    assert_array_equal(data.time, HEART.days)
    assert_array_equal(data.event, HEART.event)


@pytest.mark.parametrize(
    "code",
    [
        "t5.isna()",
        "t5.fillna(t5.median())",
        "np.log1p(t5).fillna(0)",
        "np.where(t5.isna(), 2, t5 > 1)",
        "np.nan_to_num(t5)",
        "filled(t5)",
        "t5.apply(lambda v: 0 if np.isnan(v) else v)",
    ],
)
def test_a_term_that_handles_missing_values_fits_and_predicts(code):
    data = model(f"Surv(days, event) ~ I({code})")
    assert_allclose(data.x[:, 0], eval(code, NAMES | dict(HEART)))
    row = HEART.t5.isna().argmax()
    assert_allclose(pickle.loads(pickle.dumps(data.encoder)).encode({"t5": None}), data.x[[row]])


def test_a_categorical_may_be_filled_with_a_new_level():
    data = model("Surv(days, event) ~ C(match.fillna('unknown'))")
    assert_array_equal(data.x[:, 1], HEART.t5.isna())
    assert data.encoder.encode({"match": [None, "poor"]}).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    "right",
    [
        "I(t5 == 1)",
        "I(match != 'good')",
        "np.where(t5 > 1, 1, 0)",
        "np.where(age > 0, t5 > 1, 0)",
        "I(np.where(age > 0, t5, 0) > 1)",
        "I(t5.fillna(t5 * 2) > 1)",
        "t5.apply(lambda v: 1 if v > 1 else 0)",
        "I(died.isna() * (t5 > 1))",
        "t5 + t5.fillna(0)",
    ],
)
def test_a_missing_value_that_is_only_hidden_stays_missing(right):
    formula = f"Surv(days, event) ~ {right}"
    with pytest.raises(ValueError, match="missing or infinite in 27 of 184 rows"):
        model(formula)
    data = model(formula, missing="drop")
    assert_array_equal(data.kept, np.flatnonzero(HEART.t5.notna()))
    with pytest.raises(ValueError, match="missing or infinite in 27 of 184 rows"):
        data.encoder.encode(HEART)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(died, event) ~ age", "71 of the 71 censored rows.*'died' is missing"),
        ("Surv(days, one) ~ age", "71 of the 71 censored rows.*'one' is missing"),
        ("Surv(days, cause == 'heart') ~ age", "71 of the 71 censored rows.*'cause' is missing"),
        ("Surv(days, event) ~ age + most", "6. of the 71 censored rows.*'most' is missing"),
        ("Surv(days, event) ~ age + few", "10. of the 113 uncensored rows.*'few' is missing"),
    ],
)
def test_dropping_nearly_all_of_one_outcome_says_so(formula, message):
    spared = HEART.index % 12 == 0
    frame = HEART.assign(most=HEART.died.mask(spared, 1), few=HEART["last"].mask(spared, 1))
    with pytest.warns(CenselWarning, match=message):
        model(formula, frame, missing="drop")


def test_dropping_most_rows_of_both_outcomes_is_silent():
    frame = HEART.assign(rare=HEART.age.where(HEART.index % 10 == 0))
    assert model("Surv(days, event) ~ rare", frame, missing="drop").n_dropped == 165
