"""Files as people save them: each message's remedy, followed to the letter, gives the clean fit."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

FORMULA = "Surv(days, event) ~ age + t5"


@pytest.fixture(scope="module")
def frame():
    return censel.datasets.load_stanford1974(as_frame=True)


def fit(data, formula=FORMULA, **options):
    return censel.fit(formula, data=data, missing="drop", **options)


def read(library, text, **options):
    return library.read_csv(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize(("library", "option"), [(pd, "sep"), (pl, "separator")])
@pytest.mark.parametrize("mark", [";", "\t"])
def test_another_separator(frame, library, option, mark):
    text = frame.to_csv(sep=mark, index=False)
    with pytest.raises(ValueError, match="header was not split") as error:
        fit(read(library, text))
    assert f"{option}={mark!r}" in str(error.value)
    assert_allclose(fit(read(library, text, **{option: mark})).coef, fit(frame).coef)


def test_spaces_after_the_commas(frame):
    data = read(pd, frame.to_csv(index=False).replace(",", ", "))
    with pytest.raises(ValueError, match=r"data\.rename\(columns=str\.strip\)"):
        fit(data)
    assert_allclose(fit(data.rename(columns=str.strip)).coef, fit(frame).coef)


@pytest.mark.parametrize(
    ("library", "options", "remedy"),
    [(pd, {"sep": ";"}, {"decimal": ","}), (pl, {"separator": ";"}, {"decimal_comma": True})],
)
def test_decimal_commas(frame, library, options, remedy):
    text = frame.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(ValueError, match=rf"'age'.* 69 rows.*'54,3.*{next(iter(remedy))}="):
        fit(read(library, text, **options))
    assert_allclose(fit(read(library, text, **options, **remedy)).coef, fit(frame).coef)


def test_censored_times_marked_with_a_plus(frame):
    text = frame["days"].astype(str) + np.where(frame["event"], "", "+")
    with pytest.raises(ValueError, match=r"'days'.* 24 rows.*text\.str\.rstrip"):
        fit(frame.assign(days=text))
    split = frame.assign(event=~text.str.endswith("+"), days=text.str.rstrip("+"))
    assert_array_equal(fit(split).coef, fit(frame).coef)


def test_dates_as_times(frame):
    start = pd.Timestamp("1968-01-06")
    end = start + pd.to_timedelta(frame["days"], "D")
    for dates in (end, end.astype(str)):
        with pytest.raises((ValueError, TypeError), match=r"'days'.*end - start"):
            fit(frame.assign(days=dates))
        assert_allclose(fit(frame.assign(days=pd.to_datetime(dates) - start)).coef, fit(frame).coef)


def test_a_status_with_three_codes(frame, method):
    data = frame.assign(status=np.where(frame["event"], 2, np.arange(69) % 2))
    with pytest.raises(ValueError, match=r"values 0, 1, 2.*`Surv\(days, status == 2\)`"):
        fit(data, "Surv(days, status) ~ age", method=method)
    corrected = fit(data, "Surv(days, status == 2) ~ age", method=method)
    assert_array_equal(corrected.coef, fit(frame, "Surv(days, event) ~ age", method=method).coef)


def test_each_choice_for_a_time_of_zero(frame):
    data = frame.assign(days=frame["days"] - 1)
    with pytest.raises(ValueError, match="'days' is zero or negative"):
        fit(data)
    assert fit(data.replace({"days": {0: 0.5}})).converged
    assert fit(data[data["days"] > 0]).converged
    assert fit(data, transform="identity").converged


def test_a_full_set_of_dummies(marrow):
    dummies = pd.get_dummies(marrow["group"], prefix="group")
    outcome = marrow["days"], marrow["event"]
    with pytest.raises(ValueError, match=r"'group_1', 'group_2', 'group_3'.*baseline"):
        censel.fit(dummies, *outcome)
    coded = fit(marrow, "Surv(days, event) ~ C(group)")
    assert_array_equal(censel.fit(dummies.drop(columns="group_1"), *outcome).coef, coded.coef)
