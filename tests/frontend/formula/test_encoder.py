"""Coding new rows for prediction."""

import pickle
import sqlite3
from collections import namedtuple
from contextlib import closing
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare

from censel._frontend.formula.encoder import Encoder

TIME, EVENT = [1, 2, 3, 4], [1, 0, 1, 1]
NAMED = prepare({"age": [30, 40, 50, 60], "arm": list("abca")}, TIME, EVENT).encoder
BARE = prepare(np.arange(8.0).reshape(4, 2), TIME, EVENT).encoder
ROW = {"other": [None], "arm": ["c"], "age": [45]}


@pytest.mark.parametrize(
    "new",
    [
        ROW,
        pd.DataFrame(ROW),
        pd.DataFrame(ROW).iloc[0],
        pd.DataFrame(ROW).to_records()[0],
        pl.DataFrame(ROW),
        pa.table(ROW),
        {"arm": "c", "age": "45"},
        [{"arm": "c", "age": 45}],
        next(pd.DataFrame(ROW).itertuples()),
        list(pd.DataFrame(ROW)[["arm", "age"]].itertuples(index=False)),
        [pd.DataFrame(ROW).iloc[0]],
        list(pd.DataFrame(ROW).to_records()),
        SimpleNamespace(arm="c", age=45),
        make_dataclass("Patient", ["arm", "age"])("c", 45),
        namedtuple("Patient", "years arm")(45, "c"),
        [45, "c"],
        [[45, "c"]],
    ],
)
def test_one_row_in_any_form(new):
    for encoder in (NAMED, pickle.loads(pickle.dumps(NAMED))):
        x = encoder.encode(new)
        assert x.tolist() == [[45, 0, 1]]
        assert x.dtype == np.float64 and x.flags.c_contiguous


def test_rows_with_names_are_read_by_name():
    frame = pd.DataFrame({"age": [30, 40, 50, 60], "ph.ecog": [0, 1, 2, 1]})
    encoder = prepare(frame, TIME, EVENT).encoder
    for columns in (frame, frame.iloc[:, ::-1]):
        assert encoder.encode(columns.itertuples(index=False)).tolist() == frame.to_numpy().tolist()
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        row = database.execute('select 2 as "ph.ecog", 45 as age').fetchone()
    assert encoder.encode(row).tolist() == [[45, 2]]
    with pytest.raises(ValueError, match="no column 'arm'"):
        NAMED.encode(namedtuple("Patient", "group age")("c", 45))


def test_the_index_of_new_rows():
    frame = pd.DataFrame({"age": [1, 2], "arm": ["a", "b"]}, index=["u", "v"])
    assert list(NAMED.index_of(frame)) == list(NAMED.index_of(dict(frame))) == ["u", "v"]
    assert NAMED.index_of(frame.iloc[0]) is NAMED.index_of(pl.from_pandas(frame)) is None


def test_scalars_are_repeated_and_no_rows_is_fine():
    assert NAMED.encode({"age": 1, "arm": ["a", "b"]}).tolist() == [[1, 0, 0], [1, 1, 0]]
    assert NAMED.encode({"age": [], "arm": []}).shape == (0, 3)


def test_bare_arrays_go_by_position():
    for new in ([1, 2], [[1, 2]], pd.DataFrame({"b": [1], "a": [2]}), {"x1": 2, "x0": 1}):
        assert BARE.encode(new).tolist() == [[1, 2]]
    single = prepare(TIME, TIME, EVENT).encoder
    for new in ([5, 6], pd.Series([5, 6], index=["a", "b"]), pl.Series([5, 6])):
        assert single.encode(new).tolist() == [[5], [6]]
    assert single.encode(5).tolist() == [[5]]


def test_numeric_levels_match_across_types():
    encoder = prepare({"g": pd.Categorical([1, 2, 1, 2])}, TIME, EVENT).encoder
    for level in (2, 2.0, "2", np.int8(2)):
        assert encoder.encode({"g": level}).tolist() == [[1]]


@pytest.mark.parametrize(
    ("encoder", "new", "message"),
    [
        (NAMED, {"age": 1, "arm": ["a", "z"]}, "'arm'.*'z', at position 1.*'a', 'b', 'c'"),
        (NAMED, {"age": None, "arm": "a"}, "'age' in 1 row"),
        (NAMED, {"age": 1, "arm": None}, "'arm' in 1 row"),
        (NAMED, {"age": "old", "arm": "a"}, "not a number"),
        (NAMED, {"Age": 1, "arm": "a"}, "no column 'age'"),
        (NAMED, pd.Series({"Age": 1, "arm": "a"}), "no column 'age'"),
        (NAMED, {"age": [1, 2], "arm": ["a"]}, "Different lengths"),
        (BARE, [1, 2, 3], r"shape \(3,\), but the fit used 2 columns"),
        (BARE, [[1, np.inf]], "'x1' in 1 row"),
    ],
)
def test_clear_errors(encoder, new, message):
    with pytest.raises(ValueError, match=message):
        encoder.encode(new)


def test_a_design_is_immutable():
    with pytest.raises(AttributeError):
        NAMED.names = ()
    with pytest.raises(TypeError):
        NAMED.terms["age"] = ()
    NAMED.to_state()["terms"].clear()
    assert NAMED.terms == {"age": (0,), "arm": (1, 2)}


def test_the_first_saved_format_still_opens():
    state = {
        "version": 1,
        "names": ("center(age)", "arm[T.b]"),
        "terms": {"center(age)": (0,), "arm": (1,)},
        "baselines": {"arm": "a"},
        "formula": "Surv(t, e) ~ center(age) + arm",
        "inputs": {"age": "number", "arm": "text"},
        "levels": {"arm": ("a", "b")},
        "expressions": [
            {
                "label": "center(age)",
                "source": "center(_age_data)",
                "columns": {"_age_data": "age"},
                "scope": {"center": ("builtin", "center")},
                "learnt": {1: {"ddof": 1, "center": 45.0, "scale": None}},
                "probes": (({"age": np.array([30])}, [-15.0]),),
            }
        ],
        "recipes": ((("center(age)", 0),), (("arm", (0.0, 1.0)),)),
        "named": True,
    }
    assert Encoder.from_state(state).encode({"age": 50, "arm": "b"}).tolist() == [[5, 1]]
    with pytest.raises(ValueError, match="later release"):
        Encoder.from_state(state | {"version": 99})
