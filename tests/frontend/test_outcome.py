"""Times and event indicators."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute
import pytest
from front_end import prepare, transformed_times
from numpy.testing import assert_allclose

from censel._frontend.transforms import TRANSFORMS, forward_transform, inverse_transform

X, TIME, EVENT = np.array([1.0, 2, 4]), np.array([0.5, 2, 30]), np.array([True, False, True])
DURATIONS = [datetime.timedelta(days=days) for days in TIME]
DATES = [datetime.datetime(2020, 1, day) for day in (1, 2, 3)]
FORMS = [
    list,
    np.array,
    pd.Series,
    pl.Series,
    pa.array,
    lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v))),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "event",
    [
        [1, 0, 1],
        [1.0, -0.0, 1.0],
        [True, False, True],
        ["1", " 0", "1.0"],
        ["TRUE", "False", "true"],
        ["Yes ", "NO", "yes"],
    ],
)
def test_event_codings(form, event):
    assert prepare(X, TIME, form(event)).event.tolist() == [True, False, True]


def test_no_censoring():
    assert prepare(X, TIME, np.ones(3)).event.all()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (np.array([2, 1, 2]), "values 1, 2, .*2 rows.*`status == 2`"),
        (np.array([0.0, 1, 2]), "values 0, 1, 2, .*position 2.*`status == 2`"),
        (np.array([0.5, 1, 0]), "values 0, 0.5, 1"),
        (["Dead", "Living", "Dead"], "values 'Dead', 'Living'.*`status == 'Dead'`"),
        ([2, None, 1], "Drop the rows where it is missing first"),
    ],
)
def test_other_codings_are_refused(event, message):
    with pytest.raises(ValueError, match=message):
        prepare(X, TIME, event)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_remedy_for_a_status_works_as_written(table):
    data = table({"x": X, "t": TIME, "vital status": [2, 1, 2]})
    with pytest.raises(ValueError) as error:
        prepare("x", "t", "vital status", data=data)
    remedy = str(error.value).split("`")[1].removeprefix("event=")
    event = eval(remedy, {"data": data, "pyarrow": pyarrow})
    assert prepare("x", "t", event, data=data).event.tolist() == EVENT.tolist()
    with pytest.raises(ValueError, match=r"Surv\(t, `vital status` == 2\)"):
        prepare("Surv(t, `vital status`) ~ x", data=data)


@pytest.mark.parametrize("form", [*FORMS, lambda v: np.array(v, dtype="timedelta64[h]")])
def test_durations_are_days(form):
    assert_allclose(
        transformed_times(prepare(X, form(DURATIONS), EVENT, transform="identity")), TIME
    )
    assert_allclose(forward_transform(form(DURATIONS), "log"), np.log(TIME))
    holed = form([DURATIONS[0], None, DURATIONS[2]])
    assert prepare(X, holed, EVENT, missing="drop").kept.tolist() == [0, 2]


@pytest.mark.parametrize("form", [*FORMS, lambda v: pd.Series(v).dt.tz_localize("UTC")])
def test_dates_are_refused(form):
    with pytest.raises(TypeError, match=r"'time' holds dates.*2020-01-01.*Subtract"):
        prepare(X, form(DATES), EVENT)
    with pytest.raises(TypeError, match="'seen' holds dates"):
        prepare({"seen": form(DATES)}, TIME, EVENT)


@pytest.mark.parametrize("transform", ["log", "log10"])
def test_times_must_be_positive_under_a_log(transform):
    time = np.array([3.0, 0, -1])
    with pytest.raises(ValueError, match=r'2 rows .*position 1.*Recode.*drop.*="identity"'):
        prepare(X, time, EVENT, transform=transform)
    assert transformed_times(prepare(X, time, EVENT, transform="identity")).tolist() == [3, 0, -1]


def test_positions_refer_to_the_input_after_rows_are_dropped():
    time = pd.Series([1, 2, 0], index=["a", "b", "c"])
    with pytest.raises(ValueError, match="position 2, index c"):
        prepare([None, 1, 2], time, EVENT, missing="drop")


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_transforms_invert_and_keep_shapes(transform):
    for times in (5, [0, 1, np.inf], [[1, 2], [3, 4]]):
        y = forward_transform(times, transform)
        assert y.shape == np.shape(times)
        assert_allclose(inverse_transform(y, transform), times)
    assert_allclose(
        inverse_transform(
            transformed_times(prepare(X, TIME, EVENT, transform=transform)), transform
        ),
        TIME,
    )


def test_prediction_times():
    assert forward_transform(0, "log") == -np.inf
    assert forward_transform(pd.Timedelta(days=100), "log10") == 2
    assert inverse_transform(1e4, "log") == np.inf
    with pytest.raises(ValueError, match="negative in 1 row"):
        forward_transform([1, -1], "log")
    with pytest.raises(ValueError, match="missing in 1 row"):
        forward_transform([1, None], "identity")
