"""The units of dates and durations, and DuckDB's own types."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare
from numpy.testing import assert_array_equal

from censel._frontend.columns.reading import read_column

K = np.arange(24)
TABLES = {
    "pandas": pd.DataFrame,
    "arrow in pandas": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


def dated(unit):
    start = pd.Series(pd.date_range("2020-03-20", periods=24, freq="31h")).dt.as_unit(unit)
    wait = pd.Series(pd.to_timedelta(K * 10_000_001, unit="s")).dt.as_unit(unit)
    zoned = start.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    return pd.DataFrame({"t": K + 1.0, "start": start, "zoned": zoned, "wait": wait})


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(
    "code",
    [*(f"{name}.astype('int64')" for name in ("start", "zoned", "wait")), "wait.dt.seconds"],
)
def test_dates_and_durations_keep_their_unit(table, unit, code):
    if (table, unit) == ("polars", "s"):
        unit = "ms"  # The coarsest that polars has.
    frame = dated(unit)
    data = prepare(f"Surv(t) ~ I({code})", data=TABLES[table](frame))
    assert_array_equal(data.x[:, 0], eval(code, dict(frame)).astype(float))
    encoder = pickle.loads(pickle.dumps(data.encoder))
    for other in ("s", "ns"):
        assert_array_equal(encoder.encode(dated(other)), data.x)
    assert_array_equal(encoder.encode(frame.iloc[5].to_dict()), data.x[[5]])


def test_whole_days_have_the_unit_that_their_library_gives_pandas():
    columns = {"t": K + 1.0, "start": np.datetime64("2020-01-01") + K}
    polars = pl.DataFrame(columns)
    relation = duckdb.from_arrow(pa.table(columns))
    for table, frame in (
        (columns, pd.DataFrame(columns)),
        (polars, polars.to_pandas()),
        (relation, relation.df()),
    ):
        data = prepare("Surv(t) ~ start.astype('int64')", data=table)
        assert_array_equal(data.x[:, 0], frame.start.astype("int64"))


def test_a_new_date_that_the_unit_cannot_hold_is_refused():
    encoder = prepare("Surv(t) ~ start.astype('int64')", data=dated("ns")).encoder
    with pytest.raises(ValueError, match="Out of bounds"):
        encoder.encode({"start": np.array(["9999-01-01"], "M8[D]")})


def staged(where="true"):
    return duckdb.sql(
        "select 1 + k as t, (['mid', 'high', 'low', 'top'])[1 + k % 4]"
        f"::enum('low', 'mid', 'high', 'top') as stage from range(40) r(k) where {where}"
    )


@pytest.mark.parametrize("term", ["I(stage >= 'mid')", "C(stage, contr.poly)", "stage"])
def test_an_enum_keeps_its_order(term):
    data, expected = (prepare(f"Surv(t) ~ {term}", data=d) for d in (staged(), staged().df()))
    assert data.encoder.names == expected.encoder.names
    assert_array_equal(data.x, expected.x)
    assert_array_equal(data.encoder.encode(staged("k = 1")), data.x[[1]])


def test_an_enums_first_level_is_the_baseline_without_a_formula():
    encoder = prepare(["stage"], "t", np.ones(40), data=staged()).encoder
    assert encoder.names == ("stage[T.mid]", "stage[T.high]", "stage[T.top]")


@pytest.mark.parametrize(
    "code", ["stage >= 'mid'", "'mid' > stage", "stage.between('mid', 'high')"]
)
@pytest.mark.parametrize("table", [lambda r: r, lambda r: r.df()], ids=["duckdb", "pandas"])
def test_a_level_that_no_row_has_can_be_a_bound(code, table):
    relation = staged("k % 4 != 0")
    data = prepare(f"Surv(t) ~ I({code})", data=table(relation))
    assert_array_equal(data.x[:, 0], eval(code, dict(relation.df())))
    assert_array_equal(pickle.loads(pickle.dumps(data.encoder)).encode(relation), data.x)


def test_an_interval_is_a_duration():
    relation = duckdb.sql(
        "select timestamp '2020-01-02' + to_hours(31 * k) - timestamp '2020-01-01' as t, "
        "case when k > 0 then to_months(k) - to_minutes(k) end as wait from range(24) r(k)"
    )
    days = relation.df() / pd.Timedelta(days=1)
    table = pa.table(relation)
    for given in (relation, table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        data = prepare("Surv(t) ~ wait + wait.dt.days", data=given, missing="drop")
        assert_array_equal(data.time, days.t[1:])
        assert_array_equal(data.x.T, [days.wait[1:], np.floor(days.wait[1:])])
    assert_array_equal(data.encoder.encode(table[3:5]), data.x[2:4])
    assert_array_equal(read_column(table["wait"].chunk(0)[3:], "wait").values, days.wait[3:])


def test_a_masked_date_or_duration_is_missing():
    durations = np.ma.array(np.array([1, 2], "m8[D]"), mask=[True, False])
    assert_array_equal(read_column(durations, "wait").values, [np.nan, 2])
    dates = np.ma.array(np.array(["2020-01-01", "2020-01-02"], "M8[D]"), mask=[False, True])
    assert_array_equal(read_column(dates, "start").values, np.array(["2020-01-01", "NaT"], "M8[D]"))


def test_the_bytes_behind_a_missing_interval_are_ignored():
    """From NumPy 2.5 on, so many months would raise an error when converted to microseconds."""
    months_days_and_nanoseconds = np.array([[2**31 - 1, 0, 0, 0], [0, 3, 0, 0]], np.int32)
    only_second_is_valid = bytes([0b10])
    buffers = [pa.py_buffer(only_second_is_valid), pa.py_buffer(months_days_and_nanoseconds)]
    intervals = pa.Array.from_buffers(pa.month_day_nano_interval(), 2, buffers)
    assert_array_equal(read_column(intervals, "wait").values, [np.nan, 3])


@pytest.mark.parametrize(
    "kind", ["date", "timestamp", "timestamptz", "timestamp_s", "timestamp_ns"]
)
@pytest.mark.parametrize("table", [lambda r: r, pa.table], ids=["duckdb", "arrow"])
def test_an_infinite_date_is_missing(kind, table):
    relation = duckdb.sql(
        f"select t, d::{kind} as d from (values (1, 'infinity'), (2, '2020-06-01'), "
        "(3, '-infinity'), (4, '2023-06-01')) r(t, d)"
    )
    with pytest.raises(ValueError, match="missing or infinite in 2 of 4 rows"):
        prepare("Surv(t) ~ d.dt.year", data=table(relation))
    data = prepare("Surv(t) ~ d.dt.year", data=table(relation), missing="drop")
    assert data.x[:, 0].tolist() == [2020, 2023]
    with pytest.raises(ValueError, match="missing or infinite in 2 of 4 rows"):
        data.encoder.encode(table(relation))


def test_an_infinite_date_is_missing_in_other_frames_too():
    dates = duckdb.sql("select 'infinity'::date union all select date '2020-01-01'")
    times = duckdb.sql("select 'infinity'::timestamp union all select date '2020-01-01'")
    for frame in (dates.pl(), times.pl(), times.df()):
        assert read_column(frame, "end").incomplete().tolist() == [True, False]


def test_the_last_date_of_pandas_is_a_date():
    frame = dated("ns").assign(end=pd.Timestamp.max)
    data = prepare("Surv(t) ~ I(np.minimum(end, start).dt.day)", data=frame)
    assert_array_equal(data.x[:, 0], frame.start.dt.day)
