"""Forms of the same data that must give the same fit, by every method."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

ASYMPTOTIC = {"calibration": "asymptotic"}


@pytest.fixture(scope="module")
def data(draw):
    """Whole numbers, which every type holds exactly."""
    x, time, event = draw(90)
    return np.round(x * [100, 1]), np.ceil(time * 1000), event


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def mapped(array, path):
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def test_every_form_of_array(data, method, tmp_path):
    x, time, event = data
    expected = censel.fit(*data, method=method)
    for form in (
        [a.tolist() for a in data],
        [x, time[:, None], event[:, None]],
        *([a.astype(dtype) for a in data] for dtype in ("f4", "i4", ">f8", object)),
        [np.asfortranarray(x), time, event],
        [np.repeat(a, 2, axis=0)[::2] for a in data],
        [read_only(a) for a in data],
        [mapped(a, tmp_path / f"{k}.npy") for k, a in enumerate(data)],
        [x, time.astype("m8[D]"), np.where(event, "Yes", "NO")],
        [x, [f" {t:.0f} " for t in time], np.where(event, "TRUE", "false")],
    ):
        before = [np.array(a) for a in form]
        fit = censel.fit(*form, method=method)
        assert_array_equal([fit.coef, fit.std_err], [expected.coef, expected.std_err])
        for given, copy in zip(form, before, strict=True):
            assert_array_equal(given, copy)


def test_one_boolean_covariate(data, method):
    x, time, event = data
    fits = [censel.fit(X, time, event, method=method) for X in (x[:, 1] == 1, x[:, 1:])]
    assert_array_equal(fits[0].coef, fits[1].coef)


def test_every_kind_of_frame(data, method):
    x, time, event = data
    expected = censel.fit(*data, method=method)
    arm = np.where(x[:, 1], "new", "control")
    columns = {"dose.mg é": x[:, 0], "arm": arm, "t": time, "seen": event}
    frame = pd.DataFrame(columns, index=np.arange(90)[::-1] // 2)
    for table in (
        frame.convert_dtypes(),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        frame.assign(arm=pd.Categorical(arm, ["unused", "control", "new"])),
        pl.DataFrame(columns),
        pa.table(columns),
    ):
        fit = censel.fit(["dose.mg é", "arm"], "t", "seen", data=table, method=method)
        assert fit.names == ("dose.mg é", "arm[T.new]")
        assert_array_equal(fit.coef, expected.coef)
    fit = censel.fit("Surv(t, seen) ~ `dose.mg é` + arm", data=frame, method=method)
    assert_array_equal(fit.coef, expected.coef)


def test_row_order_changes_nothing(data, method):
    order = np.random.default_rng(1).permutation(90)
    fit, shuffled = (censel.fit(*d, method=method) for d in (data, [a[order] for a in data]))
    assert_array_equal(shuffled.coef, fit.coef)
    assert shuffled.test([0.01, -0.4], n_resamples=49) == fit.test([0.01, -0.4], n_resamples=49)
    assert_allclose(shuffled.influence(), fit.influence()[order], atol=1e-12)


@pytest.mark.parametrize(
    ("shift", "scale", "unit"), [(20_000, 0.2, 1), (0, 1e9, 1), (0, 1e-9, 1), (0, 1, 365.25)]
)
def test_units_and_origins(data, method, shift, scale, unit):
    x, time, event = data
    if method == "koul":  # Its estimate depends on the unit of time by definition.
        unit = 1
    fit = censel.fit(*data, method=method)
    moved = censel.fit(x * [scale, 1] + [shift, 0], time / unit, event, method=method)
    back = np.array([scale, 1])
    assert (np.abs(moved.coef * back - fit.coef) < 0.01 * fit.std_err).all()
    ends = moved.conf_int(terms=0, **ASYMPTOTIC) * scale
    assert_allclose(ends, fit.conf_int(terms=0, **ASYMPTOTIC), atol=0.05 * fit.std_err[0])


def test_no_censoring(data, method):
    x, time, _ = data
    fit = censel.fit(x, time, np.ones(90), method=method)
    line = np.linalg.lstsq(np.c_[np.ones(90), x], np.log(time), rcond=None)[0][1:]
    exact = method in ("buckley-james", "koul", "leurgans", "stute")
    assert (np.abs(fit.coef - line) < (1e-8 if exact else 2) * fit.std_err).all()


def test_every_row_twice(data, method):
    fit = censel.fit(*data, method=method)
    twice = censel.fit(*(np.concatenate([a, a]) for a in data), method=method)
    assert (np.abs(twice.coef - fit.coef) < 0.25 * fit.std_err).all()
    assert_allclose(twice.std_err * 2**0.5, fit.std_err, rtol=0.3)


@pytest.mark.parametrize("ties", ["event and censoring last", "censorings last", "whole months"])
def test_tied_times(data, method, ties):
    x, time, event = (a.copy() for a in data)
    last = np.argsort(time)[-3:]
    if ties == "whole months":
        time = np.ceil(time / 30)
    else:
        time[last], event[last] = time.max(), [ties != "censorings last", False, False]
    fit, backwards = (censel.fit(x[::k], time[::k], event[::k], method=method) for k in (1, -1))
    assert_array_equal(backwards.coef, fit.coef)
    low, high = fit.conf_int(**ASYMPTOTIC).T
    assert ((low < fit.coef) & (fit.coef < high) & np.isfinite(high - low)).all()


def test_dropping_is_the_fit_of_the_complete_rows(data, method):
    x, time, event = (a.astype(object) for a in data)
    x[0, 0], time[1], event[2] = None, np.inf, np.nan
    masked = np.ma.array(time.astype(float), mask=np.arange(90) == 3)
    fit = censel.fit(x, masked, event, method=method, missing="drop")
    assert fit.n_dropped == 4
    assert_array_equal(fit.coef, censel.fit(*(a[4:] for a in data), method=method).coef)


def test_prediction_on_one_reordered_row_without_the_other_level(data, method):
    x, time, event = data
    frame = pd.DataFrame({"dose": x[:, 0], "arm": np.where(x[:, 1], "new", "control")})
    before = frame.copy()
    fit = censel.fit(frame, time, event, method=method)
    assert_allclose(fit.predict(frame.iloc[[7], ::-1]), fit.predict(frame)[[7]])
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match=r"'other'.*'control', 'new'"):
        fit.predict(frame.assign(arm="other"))
