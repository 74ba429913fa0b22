"""Formulas that pandas or formulaic would silently read otherwise than they were meant."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare
from numpy.testing import assert_allclose, assert_array_equal

from censel._frontend.formula.encoder import Encoder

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
    assert_array_equal(data.encoder.encode(FRAME[::-1])[:, 0], expected[::-1])


def test_an_event_compared_with_digits():
    assert prepare("Surv(time, digits != '0') ~ a", data=FRAME).event.tolist() == [0, 1, 1, 1, 0]


def test_codes_that_are_equal_as_numbers_stay_apart_in_a_factor():
    data = prepare("Surv(time, event) ~ C(code)", data=FRAME)
    assert_array_equal(data.x.T, [[0, 1, 0, 1, 0], [0, 0, 1, 0, 0]])
    assert_array_equal(data.encoder.encode(FRAME[1:]), data.x[1:])


@pytest.mark.parametrize("event", ["event", FRAME["event"]])
def test_a_dot_leaves_out_an_outcome_that_is_passed_beside_the_formula(event):
    data = prepare("~ .", "time", event, data=FRAME[["time", "event", "digits"]])
    assert list(data.encoder.names) == ["digits"]


def test_a_dot_inside_a_call_stands_for_the_other_column():
    data = prepare("Surv(time, event) ~ center(.)", data=FRAME[["time", "event", "digits"]])
    assert list(data.encoder.names) == ["center(digits)"]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(digits == 'dead')", "compares numbers with the text 'dead'"),
        ("digits + digits**2", r"Write I\(digits \*\* 2\)"),
        ("digits ^ 3", r"Write I\(digits \*\* 3\)"),
        ("I(event ^ 2)", r"written \*\*"),
        ("I(time * ~event)", "comparisons in brackets"),
        ("I(time > 1 & event)", "comparisons in brackets"),
        ("I(digits == 1 & event == 1)", "comparisons in brackets"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(term, message):
    with pytest.raises(ValueError, match=message):
        prepare(f"Surv(time, event) ~ {term}", data=FRAME)


K = np.arange(24)
OWN = pd.DataFrame(
    {
        "time": K + 1.0,
        "site": np.array(["01", "02", "10"])[K % 3],
        "stage": K % 4 + 8,
        "small": (K * 10).astype(np.uint8),
        "wait": pd.to_timedelta(K * 31, unit="h"),
        "start": pd.date_range("2020-03-20", periods=24, tz="Europe/Berlin"),
    }
)
OWN["far"] = OWN.start.dt.tz_convert("America/Los_Angeles")
TABLES = [pd.DataFrame, lambda frame: frame.convert_dtypes(), pl.from_pandas, pa.table]


def merged(codes):
    return codes.replace({"10": "02"})


def doubled(x):
    return x * 2


def steep(x):
    return x**25 / 1e20


NAMES = {"pd": pd, "np": np, "merged": merged, "doubled": doubled, "steep": steep}


def own(term, data=OWN):
    return prepare(f"Surv(time) ~ {term}", data=data, context=NAMES)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "code",
    [
        "site.replace({'10': '02'})",
        "merged(site)",
        "site.str[0]",
        "site.map(lambda code: code[-1])",
        "site + '-' + stage.astype(str)",
        "np.where(site == '10', '02', site)",
        "(stage // 2).astype(str) == '4'",
        "np.minimum(stage, 10).astype(str)",
        "wait.dt.days // 10",
        "(wait / 7).dt.days",
        "wait > pd.Timedelta(days=9)",
        "start.dt.day_of_week >= 5",
        "far.dt.hour",
        "(start + wait * 2).dt.month",
        "start > '2020-04-01 01:00'",
    ],
)
def test_an_expression_gives_what_pandas_gives(code, table):
    expected = pd.get_dummies(eval(code, NAMES | dict(OWN)), drop_first=True)
    data = own(f"C({code})", table(OWN))
    assert_array_equal(data.x, expected)
    assert [name.rpartition("[T.")[2] for name in data.encoder.names] == [f"{c}]" for c in expected]
    encoder = pickle.loads(pickle.dumps(data.encoder))
    assert_array_equal(encoder.encode(OWN), data.x)
    assert_array_equal(encoder.encode(OWN.iloc[5].to_dict()), data.x[[5]])


@pytest.mark.parametrize(
    "code",
    [
        *("stage ** 25", "np.power(stage, 25)", "stage.pow(25)", "steep(stage)", "stage ** -1"),
        *("small - stage * small", "np.sqrt(small)", "site * 2", "doubled(site)", "site == 2"),
        *("site.replace({10: 3})", "site + site", "wait // 7", "np.log1p(wait)", "wait > 9"),
    ],
)
def test_arithmetic_is_done_in_floating_point(code):
    numbers = OWN[["site", "stage", "small"]].astype(float).assign(wait=K * 31 / 24)
    assert_allclose(own(f"I({code})").x[:, 0], eval(code, NAMES | dict(numbers)), rtol=1e-12)


@pytest.mark.parametrize("how", ["contr.treatment('02')", "Treatment(2)", "levels=[2, 1, 10]"])
def test_a_code_is_a_baseline_as_text_or_as_a_number(how):
    encoder = own(f"C(site, {how})").encoder
    assert list(encoder.baselines.values()) == ["02"]
    assert encoder.encode({"site": [1, 2, 10]}).tolist() == [[1, 0], [0, 0], [0, 1]]


def test_many_distinct_codes_keep_their_zeros():
    codes = [f"{k:05}" for k in range(0, 30_000, 10)]
    for table in (pd.DataFrame, pl.DataFrame):
        data = own("C(code.str[0])", table({"time": np.ones(3000), "code": codes}))
        assert data.x.sum(axis=0).tolist() == [1000, 1000]


def test_damaged_numbers_may_be_taken_apart():
    frame = {"t": ["3", "12+", "7", "9+"], "x": [1, 2, 3, 4]}
    data = prepare("Surv(t.str.rstrip('+').astype(float), ~t.str.endswith('+')) ~ x", data=frame)
    assert (data.time.tolist(), data.event.tolist()) == ([3, 12, 7, 9], [1, 0, 1, 0])


def test_new_dates_are_read_in_the_zone_of_the_fit():
    encoder = own("start.dt.hour").encoder
    naive = pd.Timestamp("2021-01-01 05:00")
    assert encoder.encode({"start": naive}).tolist() == [[5]]
    assert encoder.encode({"start": naive.tz_localize("UTC")}).tolist() == [[6]]


def test_a_design_of_version_1_still_sees_floats_and_utc():
    plain = OWN.assign(stage=OWN.stage.astype(float), start=OWN.start.dt.tz_convert(None))
    data = own("stage.astype(str) + start.dt.hour", plain)
    state = data.encoder.to_state() | {"version": 1, "inputs": {"stage": "number", "start": "date"}}
    assert_array_equal(Encoder.from_state(state).encode(OWN), data.x)


def test_a_mark_for_missing_values_passes_only_if_the_expression_names_it():
    frame = {"time": [1, 2, 3, 4], "dose": ["3", "NA", "7", "9"]}
    assert own("I(dose.replace('NA', '0').astype(int))", frame).x[:, 0].tolist() == [3, 0, 7, 9]
    with pytest.raises(ValueError, match="usually marks a missing value"):
        own("dose.str[0]", frame)


def test_the_dates_of_strata_may_be_given_as_text_but_not_as_numbers():
    frame = OWN.assign(day=np.datetime64("2020-01-01") + K % 2)
    encoder = own("stage + strata(day)", frame).encoder
    assert encoder.strata_of({"stage": [8, 9]}, ["2020-01-02", "2020-01-01"]).tolist() == [1, 0]
    with pytest.raises(TypeError, match="held dates in the fit"):
        encoder.strata_of({"stage": 8}, 1)


def test_a_column_of_dates_in_the_fit_must_be_dates_in_new_rows():
    encoder = own("start.dt.hour").encoder
    with pytest.raises(TypeError, match="held dates in the fit"):
        encoder.encode({"start": 5})
    with pytest.raises(ValueError, match="missing or infinite"):
        encoder.encode({"start": None})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("as.factor(stage)", r"Use C\(x\)"),
        ("I(2)", "uses no column of the data"),
        ("stage + strata(site, shortlabel=True)", "one or more columns, and no options"),
        ("stage + strata(poly(small, 2))", "gives several columns"),
        ("I(stage[:3])", "gives 3 values for 24 rows"),
        ("C(site, [[1, 0], [0, 1], [0, np.nan]])", "must be finite numbers"),
    ],
)
def test_a_term_that_cannot_be_coded_says_why(term, message):
    with pytest.raises(ValueError, match=message):
        own(term)
