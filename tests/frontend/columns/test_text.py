"""Factors, numbers stored as text, and damaged numeric columns."""

import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare

TIME, EVENT = [1, 2, 3, 4, 5], [1, 1, 0, 1, 1]
TEXT_FORMS = [
    list,
    np.array,
    pd.Series,
    lambda v: pd.Series(v, dtype=object),
    lambda v: pd.Series(v, dtype=pd.ArrowDtype(pa.string())),
    pl.Series,
    pa.array,
]
CATEGORY_FORMS = [
    pd.Categorical,
    lambda v: pl.Series(v, dtype=pl.Categorical),
    lambda v: pa.array(v).dictionary_encode(),
    lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v).dictionary_encode())),
]


def covariate(values, **options):
    return prepare({"g": values}, TIME, EVENT, **options)


@pytest.mark.parametrize("form", TEXT_FORMS + CATEGORY_FORMS)
def test_text_is_coded_against_its_first_level_in_sorted_order(form):
    data = covariate(form(["b", "c", "a", "b ", "a"]))
    assert data.encoder.names == ("g[T.b]", "g[T.c]")
    assert data.encoder.terms == {"g": (0, 1)}
    assert data.encoder.baselines == {"g": "a"}
    assert data.x.tolist() == [[1, 0], [0, 1], [0, 0], [1, 0], [0, 0]]


@pytest.mark.parametrize(
    "form",
    [
        pd.Categorical,
        lambda v, order: pl.Series(v, dtype=pl.Enum(order)),
        lambda v, order: pa.array(pd.Categorical(v, order, ordered=True)),
    ],
)
def test_a_declared_order_sets_the_baseline_and_unused_levels_are_ignored(form):
    values = form(["low", "high", None, "low", "high"], ["none", "low", "mid", "high"])
    data = covariate(values, missing="drop")
    assert (data.encoder.names, data.encoder.baselines) == (("g[T.high]",), {"g": "low"})


def test_a_level_seen_only_in_dropped_rows_is_ignored():
    data = prepare({"g": list("abcbc")}, [None, 2, 3, 4, 5], EVENT, missing="drop")
    assert (data.encoder.names, data.encoder.baselines) == (("g[T.c]",), {"g": "b"})


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_numbers_stored_as_text(form):
    data = covariate(form([" 1.5", "2 ", "\xa0-3", "4e1", "+5"]))
    assert data.x[:, 0].tolist() == [1.5, 2, -3, 40, 5]


@pytest.mark.parametrize("form", [list, pd.Series, pl.Series, pa.array])
def test_decimals(form):
    assert covariate(form([decimal.Decimal(t) for t in TIME])).x[:, 0].tolist() == TIME


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,25", "3,1", "4,0", "1,5"], "5 rows .*'1,5', at position 0.*decimal=\",\""),
        (["3", "12+", "7+", "9+", "5+"], r"4 rows .*'12\+', at position 1.*rstrip"),
        (["n/a", "n/a", "n/a", "1", "2"], r"3 rows .*'n/a'.*na_values=\['n/a'\]"),
        (["0", "1", "1", "0", "l"], "1 row .*'l', at position 4.*to_numeric"),
        (["<0.5", "<0.5", "<0.5", "1", "2"], "'<0.5'"),
        (["2020-01-05"] * 4 + ["2021-03-04"], "'2020-01-05'.*dates"),
    ],
)
def test_damaged_numbers_are_never_a_factor(form, values, message):
    with pytest.raises(ValueError, match=f"'g' .*{message}"):
        covariate(form(values))
    with pytest.raises(ValueError, match=f"'time' .*{message}"):
        prepare(TIME, form(values), EVENT)


@pytest.mark.parametrize(
    "values",
    [
        ["<50", "50+", "<50", "50+", "<50"],
        ["0-9", "10-19", "0-9", "0-9", "10-19"],
        ["None", "Mild", "None", "Mild", "None"],
        pd.Categorical(["1", "2+", "1", "1", "1"]),
        pd.Categorical(["EU", "NA", "EU", "NA", "NA"]),
        pd.Categorical([1, 2, 1, 2, 2]),
    ],
)
def test_real_factors_pass(values):
    assert covariate(values).encoder.baselines.keys() == {"g"}


@pytest.mark.parametrize("right", ["score", "cause", "C(score)"])
def test_the_remedy_for_na_from_r_works_in_polars(right):
    text = b"t,e,score,cause\n1,1,0,a\n2,1,NA,NA\n3,0,1,b\n4,1,1,a\n"
    formula = f"Surv(t, e) ~ {right}"
    with pytest.raises(ValueError, match=r"null_values=\['NA'\] \(polars\).*missing=\"drop\""):
        prepare(formula, data=pl.read_csv(io.BytesIO(text)), missing="drop")
    frame = pl.read_csv(io.BytesIO(text), null_values=["NA"])
    assert prepare(formula, data=frame, missing="drop").n_dropped == 1


@pytest.mark.parametrize("form", [list, pd.Series, pl.Series, pa.array])
def test_many_distinct_numbers_stored_as_text(form):
    values, ones = [f" {k / 4}" for k in range(2000)], np.ones(2001)
    data = prepare(form([None, *values]), ones, ones, missing="drop")
    assert data.x[:, 0].tolist() == [k / 4 for k in range(2000)]
    for damaged in ("1_2", "1,2"):
        with pytest.raises(ValueError, match=f"'{damaged}', at position 2000"):
            prepare(form([*values, damaged]), ones, ones)
