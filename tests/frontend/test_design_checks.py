"""Counts, weights, strata, clusters, entry times and subjects, as `prepare` reads them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from front_end import prepare
from numpy.testing import assert_allclose, assert_array_equal

from censel import datasets
from censel._frontend.columns.groups import number_groups

FRAME = pd.DataFrame(
    {
        "start": [0, 2, 0, 1, 0, 3],
        "stop": [2.0, 7, 1, 8, 2, 8],
        "dead": [0, 1, 0, 1, 1, 0],
        "age": [3.0, 1, 4, 1, 5, 9],
        "id": [40, 40, 7, 7, 12, 9],
        "family": list("ccaabb"),
        "site": ["10", "10", "02", "02", "10", "02"],
        "n": [2, 2, 1, 1, 3, 1],
        "w": [0.5, 0.5, 1, 1, 2, 4],
    },
    index=list("uvwxyz"),
)
NAMES = {"counts": "n", "weights": "w", "strata": "site", "cluster": "family"}
NAMES |= {"entry": "start", "subject": "id"}
EXPECTED = {
    "counts": FRAME.n.to_numpy(float),
    "weights": FRAME.w.to_numpy(),
    "entry": FRAME.start.to_numpy(float),
    "strata": np.int32([1, 1, 0, 0, 1, 0]),
    "cluster": np.int32([2, 2, 0, 0, 1, 1]),
    "subject": np.int32([3, 3, 0, 0, 2, 1]),
}


def model(data=FRAME, **options):
    return prepare("age", "stop", "dead", data=data, **options)


def assert_expected(data, rows=slice(None)):
    assert data.encoder.names == ("age",)
    for what, values in EXPECTED.items():
        assert_array_equal(getattr(data.design, what), values[rows], strict=True, err_msg=what)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas, lambda f: pa.table(dict(f))])
def test_names_series_and_formulas_agree(table):
    data = table(FRAME)
    assert_expected(model(data, **NAMES))
    assert_expected(model(data, **{what: data[name] for what, name in NAMES.items()}))
    assert_expected(prepare("Surv(stop, dead) ~ .", data=data, **NAMES))
    for left in ("start, stop, dead", "time=start, time2=stop, event=dead, type='counting'"):
        formula = f"Surv({left}) ~ . + strata(site) + cluster(family)"
        assert_expected(prepare(formula, data=data, counts="n", weights="w", subject="id"))


def test_arrays_in_any_order_of_rows():
    order = [3, 5, 0, 4, 2, 1]
    columns = {name: FRAME[name].to_numpy()[order] for name in FRAME}
    options = {what: columns[name] for what, name in NAMES.items()}
    assert_expected(
        prepare({"age": columns["age"]}, columns["stop"], columns["dead"], **options), order
    )


def test_a_dot_leaves_out_a_series_only_if_it_is_the_column():
    frame = FRAME[["stop", "age", "w"]]
    assert prepare("Surv(stop) ~ .", data=frame, weights=frame.w).encoder.names == ("age",)
    assert prepare("Surv(stop) ~ .", data=frame, weights=1 / frame.w).encoder.names == ("age", "w")


def test_entry_as_a_duration():
    entry = pd.to_timedelta(FRAME.start * 24, unit="h")
    assert_array_equal(model(entry=entry).design.entry, FRAME.start)


@pytest.mark.parametrize("what", NAMES)
def test_each_option_takes_part_in_alignment_and_dropping(what):
    name, options = NAMES[what], {"entry": "start"} | {what: NAMES[what]}
    holed = FRAME.assign(**{name: FRAME[name].mask(FRAME.index == "w")})
    with pytest.raises(ValueError, match=f"'{name}' in 1 row"):
        model(holed, **options)
    data = model(holed, missing="drop", **options)
    assert (data.n_dropped, data.n_left_out, list(data.index)) == (1, 0, list("uvxyz"))
    assert_array_equal(getattr(data.design, what), np.delete(EXPECTED[what], 2))
    with pytest.raises(ValueError, match=r"indexes .* differ"):
        model(**{what: FRAME[name][::-1]})
    with pytest.raises(ValueError, match="Different lengths"):
        model(**{what: FRAME[name].to_numpy()[:5]})


@pytest.mark.parametrize("what", ["counts", "weights"])
def test_a_row_without_weight_is_left_out_whatever_it_holds(what):
    frame = FRAME.assign(age=[np.nan, 1, 4, 1, 5, 9], stop=[2, -7, 1, 8, 2, 8])
    formula = "Surv(stop, dead) ~ family + center(age) + strata(id)"
    data = prepare(formula, data=frame, **{what: [0, 0, 1, 1, 1, 1]})
    assert (data.n_left_out, data.n_dropped, data.kept.tolist()) == (2, 0, [2, 3, 4, 5])
    assert_array_equal(data.x, prepare(formula, data=frame[2:]).x)
    assert data.design.strata.tolist() == [0, 0, 2, 1]


@pytest.mark.parametrize(
    "right",
    [
        "scale(celsius)",
        "poly(celsius, 2)",
        "bs(hours, df=5)",
        "cr(hours, df=3, constraints='center')",
        "I(hours > hours.median())",
    ],
)
def test_transforms_learn_from_counts_as_from_repeated_rows(right):
    motors = datasets.load_motors(as_frame=True)
    rows, formula = motors.index.repeat(motors["count"]), f"Surv(hours, event) ~ {right}"
    counted = prepare(formula, data=motors, counts="count")
    assert_allclose(counted.x[rows], prepare(formula, data=motors.loc[rows]).x, atol=1e-12)
    assert_allclose(counted.encoder.encode(motors), counted.x, atol=1e-12)


def test_huge_counts_are_not_expanded():
    data = prepare("Surv(stop, dead) ~ center(age)", data=FRAME, counts=FRAME.n * 10**12)
    assert_allclose(data.x[:, 0], FRAME.age - np.average(FRAME.age, weights=FRAME.n), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"weights": [1, -2, 1, -1, 1, 1]},
            r"'weights' is in 2 rows \(the first is -2, at position 1",
        ),
        ({"counts": [1, 1, -1, 1, 1, 1]}, "counts must not be negative.*1 row"),
        ({"counts": "w"}, r"'w' is not whole in 2 rows .*0\.5.*weights="),
        ({"weights": np.zeros(6)}, "zero in all 6 rows"),
        ({"entry": "n"}, "'n' is at or after the exit time 'stop' in 3 rows.*one scale"),
        ({"entry": "stop"}, "6 rows.*resolution="),
        ({"entry": "n", "rounded": True}, "'n' is after the exit time 'stop' in 1 row"),
        ({"entry": -FRAME.start}, "negative in 3 rows.*Use 0"),
        ({"cluster": np.ones(6)}, "1 cluster in 6 rows"),
        ({"cluster": "site"}, "'site' has 2 clusters.*at least 3"),
        ({"subject": "id"}, "'id' repeats in 4 rows.*entry="),
        ({"subject": "family", "entry": np.zeros(6)}, "overlap: 'family'.* 3 rows .*'c'"),
        ({"subject": "id", "entry": "start", "cluster": "age"}, "more than one cluster.*4 rows"),
        ({"subject": "id", "entry": "start", "counts": "age"}, "counts that differ.*4 rows"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(stop) ~ age + strata(site)", {"strata": "site"}, "leave out strata="),
        ("Surv(stop) ~ age + cluster(id)", {"cluster": "id"}, "leave out cluster="),
        ("Surv(start, stop, dead) ~ age", {"entry": "start"}, "leave out entry="),
        ("Surv(stop) ~ age * cluster(id)", {}, "cannot be in an interaction"),
        ("Surv(stop) ~ age + strata()", {}, "one or more columns"),
        ("Surv(start, stop, n) ~ age", {}, r"Surv\(start, stop, n == 3\)"),
    ],
)
def test_bad_formulas(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prepare(formula, data=FRAME, **options)


def test_episodes_in_any_order_and_of_no_length_once_rounded():
    heart = datasets.load_stanford_episodes(as_frame=True).sample(frac=1, random_state=1)
    heart[["start", "stop"]] = np.ceil(heart[["start", "stop"]] / 30)
    formula = "Surv(start, stop, event) ~ transplant"
    data = prepare(formula, data=heart, subject="patient", rounded=True)
    assert (data.design.entry == data.time).any() and data.design.subject.max() == 102


@pytest.mark.parametrize(
    "values",
    [
        np.int8([127, -128, 0, 127]),
        np.uint64([2**63 + 1, 2**63, 2**63, 5]),
        np.array([10**12, 3, 3, 10**12]),
        np.array([0.5, -0.25, 0.5, 0.0]),
        np.array([3.0, -2, 3, 0]),
        np.array([True, False, True, True]),
        np.array(["2020-03-01", "2020-01-01", "2020-03-01"], dtype="M8[D]"),
    ],
)
def test_groups_are_numbered_as_a_sort_numbers_them(values):
    distinct, expected = np.unique(values, return_inverse=True)
    codes, size = number_groups([values])
    assert_array_equal(codes, expected.astype(np.int32), strict=True)
    assert size == len(distinct)


def test_many_labels_that_are_equal_as_numbers_stay_apart():
    labels = [f"{family}.{member}" for family in range(100) for member in range(1, 21)]
    ones = np.ones(2000)
    assert prepare(ones, ones, ones, cluster=labels).design.cluster.max() == 1999


def saved(data):
    return pickle.loads(pickle.dumps(data.encoder))


@pytest.mark.parametrize(
    "strata", ["site", "site, family", "id", "age > 3", "site, age > age.mean()"]
)
def test_new_rows_find_their_strata(strata):
    data = prepare(f"Surv(stop, dead) ~ w + strata({strata})", data=FRAME)
    encoder = saved(data)
    assert_array_equal(encoder.strata_of(FRAME), data.design.strata, strict=True)
    assert encoder.strata_of(FRAME.iloc[4]).tolist() == [data.design.strata[4]]
    assert encoder.strata_of(FRAME[:0]).shape == (0,)
    labels = [encoder.strata.label(code) for code in data.design.strata]
    assert_array_equal(encoder.strata_of(FRAME[["w"]], labels), data.design.strata)
    assert encoder.strata_of([1.0, 2.0], labels[2]).tolist() == [data.design.strata[2]] * 2


def test_strata_have_names_and_take_labels_in_any_form():
    encoder = saved(model(strata=["site", "family"]))
    assert (len(encoder.strata), encoder.strata.name(1)) == (4, "site = 02, family = b")
    for labels in ((2, "b"), {"family": "b", "site": "02"}, FRAME[["family", "site"]][5:]):
        assert encoder.strata_of([1.0], labels).tolist() == [1]
    assert saved(model(strata="site")).strata_of([1.0, 2.0], 10).tolist() == [1, 1]


def test_bare_covariates_tolerate_the_column_of_strata():
    encoder = prepare(FRAME.age.to_numpy(), "stop", "dead", data=FRAME, strata="site").encoder
    new = {"site": "10", "age": [1, 2]}
    assert (encoder.encode(new).tolist(), encoder.strata_of(new).tolist()) == ([[1], [2]], [1, 1])


@pytest.mark.parametrize(
    ("strata", "new", "labels", "message"),
    [
        ("site", {"age": 1}, None, "give the new data 'site' or pass strata=, such as strata='02'"),
        (FRAME.age > 3, {"age": 1}, None, "needs one: pass strata="),
        ("site", {"age": 1, "site": "11"}, None, "did not see.*'11'.*'site = 02', 'site = 10'"),
        (["site", "family"], {"age": 1}, ("10", "a"), "did not see"),
        ("id", {"age": 1}, 8, "did not see"),
        ("site", {"age": 1, "site": None}, None, "'site' in 1 row"),
        ("site", {"age": [1, 2, 3]}, ["10", "02"], "each of 3 new rows"),
        (None, {"age": 1}, "10", "has no strata"),
    ],
)
def test_unknown_or_missing_strata(strata, new, labels, message):
    with pytest.raises(ValueError, match=message):
        model(strata=strata).encoder.strata_of(new, labels)
