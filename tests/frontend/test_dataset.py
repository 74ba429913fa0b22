"""Whole calls of `prepare` on arrays and frames."""

import subprocess
import sys
import tracemalloc

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
import scipy.sparse
import scipy.stats
from front_end import prepare, transformed_times
from numpy.testing import assert_array_equal

from censel._frontend.columns.plain import pack_index, unpack

X = np.array([[3.0, 0], [1, 1], [4, 0], [1, 1], [5, 1], [9, 0]])
TIME = np.array([2.0, 7, 1, 8, 2, 8])
EVENT = np.array([1.0, 0, 1, 1, 0, 1])
COLUMNS = {"âge (y)": X[:, 0], "ph.ecog": X[:, 1], "days": TIME, "dead": EVENT}


def assert_clean(data, x=X, rows=slice(None)):
    assert_array_equal(data.x, x[rows], strict=True)
    assert_array_equal(transformed_times(data), np.log(TIME[rows]), strict=True)
    assert_array_equal(data.event, EVENT[rows] == 1, strict=True)
    for array in (data.x, transformed_times(data), data.event):
        assert type(array) is np.ndarray and array.flags.c_contiguous and array.flags.aligned


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


ARRAY_FORMS = {
    "list": lambda a: a.tolist(),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "uint8": lambda a: a.astype(np.uint8),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "text": lambda a: np.char.add(" ", a.astype(str)),
    "bytes": lambda a: a.astype(bytes),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=0)[::2],
    "column": lambda a: a.reshape(6, -1),
    "masked": np.ma.masked_invalid,
    "read-only": read_only,
    "unaligned": unaligned,
    "pandas": pd.DataFrame,
    "polars": lambda a: pl.DataFrame(a.reshape(6, -1)),
    "sparse": lambda a: scipy.sparse.csr_array(a.reshape(6, -1)),
}


@pytest.mark.parametrize("form", ARRAY_FORMS.values(), ids=ARRAY_FORMS)
@pytest.mark.parametrize("strata", [None, list("ababab")])
def test_every_form_of_array_gives_the_same_data(form, strata):
    assert_clean(prepare(form(X), form(TIME), form(EVENT), censoring_strata=strata))


def test_memory_mapped_arrays(tmp_path):
    for name, array in zip("xte", (X, TIME, EVENT), strict=True):
        np.save(tmp_path / name, array)
    assert_clean(prepare(*(np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "xte")))


def test_one_dimensional_and_boolean_x():
    data = prepare(X[:, 1] == 1, TIME, EVENT == 1)
    assert_clean(data, X[:, 1:])
    assert (data.encoder.names, data.n_dropped, data.kept) == (("x0",), 0, None)
    assert prepare(pd.Series(X[:, 0], name="age"), TIME, EVENT).encoder.names == ("age",)
    assert prepare(pl.Series(X[:, 0]), TIME, EVENT).encoder.names == ("x0",)


TABLES = {
    "dict": dict,
    "pandas": lambda c: pd.DataFrame(c, index=list("zzyxwv")),
    "nullable": lambda c: pd.DataFrame(c).convert_dtypes(),
    "pandas-arrow": lambda c: pd.DataFrame(c).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "structured": lambda c: pd.DataFrame(c).to_records(index=False),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_kind_of_table(table):
    data, names = table(COLUMNS), ["âge (y)", "ph.ecog"]
    for result in (
        prepare(names, "days", "dead", data=data),
        prepare(table({n: COLUMNS[n] for n in names}), data["days"], data["dead"]),
        prepare("Surv(days, dead) ~ `âge (y)` + ph.ecog", data=data),
        prepare("Surv(days, dead) ~ .", data=data),
    ):
        assert_clean(result)
        assert result.encoder.names == tuple(names)
        assert_array_equal(result.encoder.encode(data), X)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize(
    "hole",
    [
        {"ph.ecog": [0, 1, None, 1, 1, 0]},
        {"ph.ecog": [False, True, None, True, True, False]},
        {"ph.ecog": ["a", "b", None, "b", "b", "a"]},
        {"ph.ecog": ["0", "1", " ", "1", "1", "0"]},
        {"days": [2.0, 7.0, np.inf, 8.0, 2.0, 8.0]},
        {"dead": [True, False, None, True, False, True]},
        {"dead": ["yes", "no", None, "yes", "no", "yes"]},
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # convert_dtypes on inf.
def test_missing_values_are_reported_or_dropped(table, hole):
    arguments = (["âge (y)", "ph.ecog"], "days", "dead")
    data = table(COLUMNS | hole | {"unused": [None] * 6})
    message = rf"1 of 6 rows: '{next(iter(hole))}' in 1 row .*position 2.*missing=\"drop\""
    with pytest.raises(ValueError, match=message):
        prepare(*arguments, data=data)
    result = prepare(*arguments, data=data, missing="drop")
    assert_clean(result, rows=[0, 1, 3, 4, 5])
    assert (result.n_dropped, result.kept.tolist()) == (1, [0, 1, 3, 4, 5])


@pytest.mark.parametrize(
    "query",
    [
        lambda table, database: database.from_arrow(table),
        lambda table, database: table.to_reader(2),
        lambda table, database: pyarrow.dataset.dataset(table),
    ],
    ids=["relation", "reader", "dataset"],
)
def test_queries_and_streams_are_read(query):
    table = pa.table(COLUMNS)
    with duckdb.connect() as database:
        data = prepare("Surv(days, dead) ~ .", data=query(table, database))
        assert_clean(data)
        assert_array_equal(data.encoder.encode(query(table, database)), X)
        assert_clean(prepare(query(table.select([0, 1]), database), TIME, EVENT))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([5, 3, 1, 0, 2, 4], name="id"),
        pd.RangeIndex(6),
        pd.Index(list("zzyxwv")),
        pd.date_range("2020-03-27", periods=6, tz="Europe/Berlin"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["site", "id"]),
    ],
)
def test_the_index_of_the_kept_rows(index):
    frame = pd.DataFrame(COLUMNS | {"days": [2, 7, None, 8, 2, 8]}, index=index)
    for data in (
        prepare("Surv(days, dead) ~ .", data=frame, missing="drop"),
        prepare(X, frame["days"], EVENT, missing="drop"),
    ):
        for found in (data.index, unpack(pack_index(data.index))):
            assert found.equals(index.delete(2)) and found.names == index.names
    assert prepare("ph.ecog", "days", "dead", data=pl.DataFrame(COLUMNS)).index is None


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, None, np.ma.masked])
@pytest.mark.parametrize(("argument", "name"), [(0, "x0"), (1, "time"), (2, "event")])
def test_holes_in_arrays(value, argument, name):
    arrays = [X.copy(), TIME.copy(), EVENT.copy()]
    if value is None or value is np.ma.masked:
        array = arrays[argument]
        arrays[argument] = array.astype(object) if value is None else np.ma.array(array)
    arrays[argument][4] = value
    with pytest.raises(ValueError, match=f"'{name}' in 1 row .*position 4"):
        prepare(*arrays)
    assert_clean(prepare(*arrays, missing="drop"), rows=[0, 1, 2, 3, 5])


@pytest.mark.parametrize("strata", [None, np.zeros(6)])
def test_clean_input_is_not_copied(strata):
    assert np.shares_memory(prepare(X, TIME, EVENT, censoring_strata=strata).x, X)


def test_clean_input_needs_no_large_temporary():
    n = 200_000
    x, time, event = np.ones((n, 5)), np.ones(n), np.ones(n, dtype=int)
    tracemalloc.start()
    prepare(x, time, event)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 11 * n


@pytest.mark.parametrize("scale", [1e-9, 1e9, 1e307])
def test_extreme_scales_pass_unchanged(scale):
    assert_clean(prepare(X * scale, TIME, EVENT), X * scale)


def test_strata_codes_do_not_depend_on_row_order():
    site, order = np.array(list("cabcab")), [5, 2, 0, 1, 3, 4]
    for form in (list, pl.Series, lambda s: pl.Series(s).cast(pl.Categorical), pd.Series):
        codes = prepare(X, TIME, EVENT, censoring_strata=form(site[order])).design.censoring_strata
        assert_array_equal(codes, np.int32([2, 0, 1, 2, 0, 1])[order], strict=True)
    both = prepare(X, TIME, EVENT, data=COLUMNS, censoring_strata=["ph.ecog", "dead"])
    assert both.design.censoring_strata.tolist() == [0, 1, 0, 2, 1, 0]


def test_strata_and_auxiliary_take_part_in_dropping():
    options = {"censoring_strata": [None, 5, 5, 9, 9, 5], "auxiliary": [1, 2, 3, 4, 5, np.nan]}
    with pytest.raises(ValueError, match=r"'censoring_strata' in 1 row.*'auxiliary' in 1 row"):
        prepare(X, TIME, EVENT, **options)
    data = prepare(X, TIME, EVENT, missing="drop", **options)
    assert data.design.censoring_strata.tolist() == [0, 0, 1, 1]
    assert_array_equal(data.design.auxiliary, [[2.0], [3], [4], [5]], strict=True)


SERIES = pd.Series(TIME)
CENSORED = scipy.stats.CensoredData.right_censored(TIME, EVENT == 0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, TIME[:5], EVENT), {}, r"X has shape \(6, 2\), but time has shape \(5,\)"),
        ((X.T, TIME, EVENT), {}, "Transpose X"),
        ((X, TIME, EVENT), {"auxiliary": X[:3]}, r"auxiliary has shape \(3, 2\)"),
        ((pd.DataFrame(X), SERIES[::-1], EVENT), {}, "indexes of X and time differ"),
        ((X, SERIES, EVENT), {"censoring_strata": SERIES[::-1]}, "indexes .* differ"),
        ((X[:0], TIME[:0], EVENT[:0]), {}, "0 rows"),
        (([], [], []), {}, "0 rows"),
        ((pl.Series([], dtype=pl.String), [], []), {}, "0 rows"),
        ((X * np.nan, TIME, EVENT), {"missing": "drop"}, "6 of 6 rows.*leaves 0 rows"),
        ((X[:, :0], TIME, EVENT), {}, "6 rows but 0 covariates"),
        (([], "days", "dead"), {"data": COLUMNS}, "6 rows but 0 covariates"),
        ((X, TIME, 0 * EVENT), {}, "0 events in 6 rows"),
        ((X, CENSORED), {}, "loses the order of the rows"),
        ((X, CENSORED, EVENT), {}, "loses the order of the rows"),
        ((X, TIME), {}, "both time and event"),
        ((X, TIME, True), {}, "one value for each row, not bool"),
        ((X, X, EVENT), {}, r"one column.*not \(6, 2\)"),
        ((X[None], TIME, EVENT), {}, "one or two dimensions"),
        ((None, TIME, EVENT), {}, "not NoneType"),
        (([[1, 2], [3]], [1, 2], [1, 1]), {}, "same length"),
        ((X + 1j, TIME, EVENT), {}, "not real numbers"),
        ((pd.Series([[1]] * 6), TIME, EVENT), {}, "one number or label"),
        ((pl.Series([[1]] * 6), TIME, EVENT), {}, "one number or label"),
        ((pl.LazyFrame(COLUMNS), TIME, EVENT), {}, r"\.collect\(\)"),
        ((X, "days", "dead"), {}, "data="),
        (("days", "days", "dead"), {"data": X}, "data must be a data frame"),
        (("ph_ecog", "days", "dead"), {"data": COLUMNS}, "Did you mean 'ph.ecog'"),
        ((["days", "days"], "days", "dead"), {"data": COLUMNS}, "duplicate names: 'days'"),
        ((pd.DataFrame(X, columns=["a", "a"]), TIME, EVENT), {}, "duplicate columns named 'a'"),
        ((pa.table([TIME, TIME], names=["a", "a"]), TIME, EVENT), {}, "duplicate"),
        (({"g": list("ababab"), "g[T.b]": TIME}, TIME, EVENT), {}, "duplicate names"),
        (({"Intercept": TIME}, TIME, EVENT), {}, "'Intercept' is reserved"),
        (({"g": ["a"] * 6}, TIME, EVENT), {}, "'g' is constant.*'a'"),
        ((X, TIME, EVENT), {"transform": "ln"}, "'log', 'log10', 'identity'"),
        ((X, TIME, EVENT), {"missing": "omit"}, "'raise', 'drop'"),
    ],
)
def test_clear_errors(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prepare(*arguments, **options)


def test_names_are_never_evaluated():
    name = "1 / 0 ~ <b>$x$</b>"
    assert prepare(name, TIME, EVENT, data={name: X[:, 0]}).encoder.names == (name,)


def test_the_array_path_imports_no_optional_package():
    code = """
import sys
import censel
rows = [["ab"[k % 2], k % 5] for k in range(20)] + [["a", None]]
fit = censel.fit(rows, range(1, 22), ["yes", "yes", "no"] * 7, missing="drop")
fit.predict(["b", 3])
heavy = {"pandas", "polars", "formulaic", "matplotlib", "sklearn", "scipy.stats", "narwhals"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
sys.modules["formulaic"] = None
try:
    censel.fit("Surv(t, e) ~ x", data={"t": [1]})
except ImportError as error:
    print(error)
"""
    result = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert "pip install formulaic" in result.stdout, result.stderr
