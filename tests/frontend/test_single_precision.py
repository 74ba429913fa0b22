"""Starts and stops of different precision, and episodes that really do overlap."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from front_end import prepare
from numpy.testing import assert_allclose, assert_array_equal

import censel

FORMULA = "Surv(start, stop, event) ~ transplant + age + surgery"
DAYS = censel.datasets.load_stanford_episodes(as_frame=True)
YEARS = DAYS.assign(start=DAYS.start / 365.25, stop=DAYS.stop / 365.25)


@pytest.mark.parametrize("column", ["start", "stop"])
@pytest.mark.parametrize(
    "narrow",
    [
        lambda data, name: data.astype({name: "float32"}),
        lambda data, name: data.astype({name: "Float32"}).sample(frac=1, random_state=0),
        lambda data, name: data.astype({name: "float32"}).astype({name: "float64"}),
        lambda data, name: pl.from_pandas(data).cast({name: pl.Float32}),
    ],
)
def test_one_column_in_single_precision_gives_the_fit_of_the_clean_data(column, narrow):
    found, clean = (
        censel.fit(FORMULA, data=data, subject="patient") for data in (narrow(YEARS, column), YEARS)
    )
    assert_allclose(found.coef, clean.coef, rtol=1e-5)
    assert_allclose(found.std_err, clean.std_err, rtol=1e-3)


def test_each_start_becomes_the_stop_that_it_continues():
    single = YEARS.astype({"start": "float32", "stop": "float32"})
    computed = single.assign(start=np.nextafter(single.start, np.float32(0)))
    later = (YEARS.patient == YEARS.patient.shift()).to_numpy()
    for data in (YEARS.assign(stop=single.stop), YEARS.assign(start=single.start), computed):
        before = data.copy()
        found = prepare(FORMULA, data=data, subject="patient")
        assert_array_equal(found.design.entry[later], np.roll(found.time, 1)[later])
        assert data.equals(before)


@pytest.mark.parametrize("column", ["start", "stop"])
def test_an_entry_stays_tied_with_the_exits_of_other_rows(column):
    found = prepare(FORMULA, data=YEARS.astype({column: "float32"}))
    expected = np.sign(DAYS.start.to_numpy()[:, None] - DAYS.stop.to_numpy())
    assert_array_equal(np.sign(found.design.entry[:, None] - found.time), expected)


def test_a_rounded_episode_of_no_length_keeps_it():
    tenths = DAYS.assign(start=np.ceil(DAYS.start / 30) / 10, stop=np.ceil(DAYS.stop / 30) / 10)
    data = tenths.astype({"stop": "float32"})
    found = prepare(FORMULA, data=data, subject="patient", rounded=True)
    assert_array_equal(found.design.entry == found.time, tenths.start == tenths.stop)


@pytest.mark.parametrize(("dtype", "overlap"), [("float32", 1e-5), ("float64", 1e-8)])
def test_an_overlap_beyond_the_precision_is_still_refused(dtype, overlap):
    data = YEARS.assign(start=YEARS.start * (1 - overlap)).astype({"stop": dtype})
    with pytest.raises(ValueError, match=r"overlap.*Start each episode at or after"):
        prepare(FORMULA, data=data, subject="patient")


@pytest.mark.parametrize("whole_months", [False, True])
def test_gap_times_are_sent_to_cluster(whole_months):
    gaps = DAYS.assign(start=0, stop=DAYS.stop - DAYS.start)
    if whole_months:  # Some of one subject's gaps are then equal.
        gaps["stop"] = np.ceil(gaps.stop / 30)
    with pytest.raises(ValueError, match=r"gap times.*cluster= in place of subject=") as error:
        prepare(FORMULA, data=gaps, subject="patient")
    assert "repeated" not in str(error.value)
    with pytest.raises(ValueError, match=r"gap times.*leave out subject="):
        prepare(FORMULA, data=gaps, subject="patient", cluster="patient")
    assert prepare(FORMULA, data=gaps, cluster="patient").design.cluster.max() == 102


def test_repeated_rows_are_called_that():
    with pytest.raises(ValueError, match="Remove repeated rows"):
        prepare(FORMULA, data=pd.concat([DAYS, DAYS[:3]]), subject="patient")
