"""Decimals, long ids and single precision: numbers that float64 would change."""

import pickle
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare
from numpy.testing import assert_allclose, assert_array_equal

from censel._frontend.columns.reading import read_column
from censel._frontend.formula.encoder import Encoder


def through_duckdb(array):
    return duckdb.from_arrow(pa.table({"v": array}))


FROM_ARROW = {
    "arrow": lambda array: array,
    "polars": pl.from_arrow,
    "pandas": lambda array: pd.Series(array, dtype=pd.ArrowDtype(array.type)),
    "objects": lambda array: array.to_pylist(),
    "duckdb": through_duckdb,
}
libraries = pytest.mark.parametrize("convert", FROM_ARROW.values(), ids=FROM_ARROW)


def reopened(encoder):
    return pickle.loads(pickle.dumps(encoder))


@libraries
@pytest.mark.parametrize(
    ("digits", "precision", "scale"),
    [(3, 3, 1), (9, 18, 3), (12, 38, 9), (18, 38, 9), (18, 18, 2), (18, 38, 18), (18, 38, 30)],
)
def test_a_decimal_is_the_nearest_float(convert, digits, precision, scale):
    unscaled = np.random.default_rng(0).integers(1 - 10**digits, 10**digits, 300).tolist()
    decimals = [Decimal(k).scaleb(-scale) for k in unscaled]
    array = pa.array([*decimals, None], pa.decimal128(precision, scale))
    assert_array_equal(read_column(convert(array), "v").values, [*map(float, decimals), np.nan])


@pytest.mark.parametrize("width", ["decimal32", "decimal64", "decimal256"])
def test_every_width_of_arrow_decimal(width):
    if not hasattr(pa, width):
        pytest.skip(f"this pyarrow has no {width}")
    array = pa.array([Decimal(k).scaleb(-1) for k in range(99)], getattr(pa, width)(3, 1))
    assert_array_equal(read_column(array, "v").values, np.arange(99) / 10)


def test_decimals_stay_on_their_side_of_a_threshold_and_counts_stay_whole():
    rows = duckdb.sql(
        "select 1 + k as t, (k % 7 / 10)::decimal(3, 1) as v, (1 + k)::decimal(38, 9) as n "
        "from range(200) r(k)"
    )
    data = prepare("Surv(t) ~ I(v > 0.3)", data=rows, counts="n")
    assert_array_equal(data.x[:, 0], np.arange(200) % 7 > 3)
    assert_array_equal(data.design.counts, np.arange(1, 201))
    assert_array_equal(data.encoder.encode(rows), data.x)


GROUP = np.arange(300) % 100
BASE = {"t": np.arange(1.0, 301), "x": np.arange(300.0) % 7}
IDS = {
    "18 digits": (lambda k: Decimal(123456789012345600 + k), pa.decimal128(18, 0)),
    "with places": (lambda k: Decimal(123456789012345600 + k), pa.decimal128(38, 9)),
    "25 digits": (lambda k: Decimal(10**24 + k), pa.decimal128(38, 0)),
    "fractions": (lambda k: Decimal(123456789012345600 + k) / 100, pa.decimal128(18, 2)),
    "int64": (lambda k: 2**60 + k, pa.int64()),
    "uint64": (lambda k: 2**63 - 50 + k, pa.uint64()),
}


@libraries
@pytest.mark.parametrize(("make", "dtype"), IDS.values(), ids=IDS)
@pytest.mark.parametrize("n_missing", [0, 1])
def test_long_ids_stay_apart(convert, make, dtype, n_missing):
    ids = [None] * n_missing + [make(k) for k in GROUP[n_missing:].tolist()]
    labels = convert(pa.array(ids, dtype))
    options = dict.fromkeys(("cluster", "strata", "censoring_strata"), labels)
    data = prepare(BASE["x"], BASE["t"], np.ones(300), missing="drop", **options)
    for codes in (data.design.cluster, data.design.strata, data.design.censoring_strata):
        assert_array_equal(codes, GROUP[n_missing:])
    encoder = reopened(data.encoder)
    assert [encoder.strata_of([1], make(k))[0] for k in range(100)] == list(range(100))
    with pytest.raises(ValueError, match="did not see the stratum"):
        encoder.strata_of([1], make(100))


@pytest.mark.parametrize(("make", "dtype"), IDS.values(), ids=IDS)
def test_long_ids_in_a_formula(make, dtype):
    table = pa.table(BASE | {"id": pa.array([make(k) for k in GROUP.tolist()], dtype)})
    data = prepare("Surv(t) ~ x + strata(id) + cluster(id)", data=table)
    assert_array_equal([data.design.cluster, data.design.strata], [GROUP, GROUP])
    assert_array_equal(data.encoder.strata_of(table[5:7]), [5, 6])
    if dtype != pa.uint64():
        data = prepare("Surv(t) ~ C(id)", data=table)
        assert_array_equal(data.x, np.eye(100)[GROUP, 1:])
        assert_array_equal(data.encoder.encode(table[5:7]), data.x[5:7])


@pytest.mark.parametrize(
    "form",
    [
        lambda ids: pd.array([None, *ids], dtype="Int64"),
        lambda ids: pl.Series([None, *ids], dtype=pl.Int128),
        lambda ids: [np.nan, *ids],
        lambda ids: np.ma.array([0, *ids], mask=np.arange(300) == 0),
    ],
)
def test_long_integers_beside_a_missing_value(form):
    ids = form((2**60 + GROUP[1:]).tolist())
    data = prepare(BASE["x"], BASE["t"], np.ones(300), cluster=ids, missing="drop")
    assert_array_equal(data.design.cluster, GROUP[1:])


def test_long_decimals_are_still_numbers_as_covariates():
    amounts = [Decimal(10**24 * k + 1) for k in range(1, 301)]
    data = prepare("Surv(t) ~ np.log(v)", data=BASE | {"v": amounts})
    assert_allclose(data.x[:, 0], np.log(1e24 * np.arange(1, 301)), rtol=1e-15)
    assert_allclose(data.encoder.encode({"v": 7.5}), [[np.log(7.5)]], rtol=1e-15)


DOSES = np.array([0.1, 0.2, 0.3, 0.7, 1.1])[np.arange(20) % 5]
TABLES = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).astype({"dose": "Float32"}),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "arrays": dict,
}
NARROW = [
    *(("f4", table) for table in TABLES),
    ("f2", "pandas"),
    ("f2", "arrow"),
    (">f4", "arrays"),
]


def dosed(dtype, table="pandas"):
    return TABLES[table]({"t": np.arange(1.0, 21), "dose": DOSES.astype(dtype)})


@pytest.mark.parametrize(("dtype", "table"), NARROW)
@pytest.mark.parametrize(
    "code",
    [
        *("dose > 0.3", "dose >= 0.7", "dose == 0.1", "dose.between(0.1, 0.3)", "dose * 10 > 3"),
        *("np.floor(dose * 10)", "np.where(dose <= 0.3, 0, 1)", "2 * (dose > 0.3) - 1"),
    ],
)
def test_thresholds_give_what_pandas_gives(dtype, table, code):
    expected = eval(code, {"np": np, "dose": pd.Series(DOSES.astype(dtype.lstrip(">")))})
    data = prepare(f"Surv(t) ~ I({code})", data=dosed(dtype, table))
    assert_array_equal(data.x[:, 0], expected)
    for new in (dosed(dtype, table), {"dose": DOSES}):
        assert_array_equal(reopened(data.encoder).encode(new), data.x)


@pytest.mark.parametrize("fitted", ["f2", "f4", "f8"])
@pytest.mark.parametrize("new", [0.3, np.float32(0.3), float(np.float32(0.3))])
def test_a_level_or_a_stratum_is_what_it_prints_as(fitted, new):
    encoder = prepare("Surv(t) ~ C(dose, contr.treatment(0.7))", data=dosed(fitted)).encoder
    assert [name.rpartition("T.")[2] for name in encoder.names] == ["0.1]", "0.2]", "0.3]", "1.1]"]
    assert encoder.encode({"dose": new}).tolist() == [[0, 0, 1, 0]]
    encoder = prepare("Surv(t) ~ t + strata(dose)", data=dosed(fitted)).encoder
    assert encoder.strata_of({"t": 1, "dose": new}).tolist() == [2]


def test_a_categorical_of_single_precision():
    frame = dosed("f4").astype({"dose": "category"})
    encoder = prepare(["dose"], "t", np.ones(20), data=frame).encoder
    assert encoder.names[1] == "dose[T.0.3]"
    assert encoder.encode({"dose": 0.3}).tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize("term", ["I(year ** 3)", "np.log(year / 7)", "bs(year, df=4)", "year"])
def test_continuous_terms_are_computed_in_double_precision(dtype, term):
    years = np.arange(2001.0, 2021)
    narrow, wide = (
        prepare(f"Surv(t) ~ {term}", data={"t": years, "year": years.astype(kind)})
        for kind in (dtype, "f8")
    )
    assert_array_equal(narrow.x, wide.x)


def test_a_new_value_beyond_half_precision_is_kept():
    encoder = prepare("Surv(t) ~ np.log(dose)", data=dosed("f2")).encoder
    assert_allclose(encoder.encode({"dose": 1e6}), [[np.log(1e6)]], rtol=1e-15)


def test_a_design_saved_without_its_types_still_widens_first():
    widened = dosed("f4").astype(float)
    data = prepare("Surv(t) ~ I(dose > 0.3) + C(dose)", data=widened)
    state = data.encoder.to_state()
    for expression in state["expressions"]:
        del expression["dtypes"], expression["orders"]
    assert_array_equal(Encoder.from_state(state).encode(dosed("f4")), data.x)
