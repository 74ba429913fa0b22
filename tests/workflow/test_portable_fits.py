"""Copies of a fit, and pickles that are opened where the libraries differ."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import censel
from censel.sklearn import CensoredRegressor


@pytest.fixture(scope="module")
def frame(draw):
    x, time, event = draw(60)
    return pd.DataFrame({"x": x[:, 0], "t": time, "e": event})


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("code", ["norm.cdf(x)", "squash(x)"])
def test_a_copy_predicts_with_what_no_pickle_could_hold(frame, duplicate, code):
    def squash(x):
        return norm.cdf(x)

    fit = duplicate(censel.fit(f"Surv(t, e) ~ {code}", data=frame))
    expected = censel.fit(squash(frame.x), frame.t, frame.e)
    assert_allclose(fit.predict({"x": 0.2}), expected.predict([squash(0.2)]))


class OldestNumPy(pickle.Unpickler):
    """Has only those modules of NumPy 2 for which NumPy 1.26.4 has a stand-in."""

    def find_class(self, module, name):
        if module.startswith("numpy._core.") and module != "numpy._core.multiarray":
            raise ModuleNotFoundError(module)
        assert not module.startswith("censel._")
        return super().find_class(module, name)


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_opens_under_the_oldest_numpy(frame, protocol):
    y = np.array(list(zip(frame.e, frame.t, strict=True)), [("event", bool), ("time", float)])
    for model in (
        censel.fit("Surv(t, e) ~ bs(x, df=3)", data=frame.set_axis(np.arange(60) ** 2)),
        CensoredRegressor().fit(frame[["x"]], y),
    ):
        again = OldestNumPy(io.BytesIO(pickle.dumps(model, protocol))).load()
        assert_array_equal(again.predict(frame[["x"]]), model.predict(frame[["x"]]))


@pytest.mark.parametrize("zone", [b"Nowhere/Known", b"dateutil/None"])
@pytest.mark.parametrize("nested", [False, True])
def test_a_fit_opens_without_an_index_whose_zone_is_unknown(frame, zone, nested):
    index = pd.date_range("2020-01-01", periods=60, tz="Europe/Berlin")
    index = pd.MultiIndex.from_arrays([index, range(60)]) if nested else index
    fit = censel.fit("Surv(t, e) ~ x", data=frame.set_axis(index))
    saved = pickle.dumps(fit)
    assert pickle.loads(saved).residuals().to_pandas().index.equals(index)
    again = pickle.loads(saved.replace(b"Europe/Berlin", zone))
    assert again.residuals().to_pandas().index.tolist() == list(range(60))
    assert_array_equal(again.predict(frame), fit.predict(frame))


def test_a_categorical_index_keeps_its_order(frame):
    index = pd.CategoricalIndex(["low", "high"] * 30, ["low", "high"], ordered=True, name="risk")
    fit = pickle.loads(pickle.dumps(censel.fit("Surv(t, e) ~ x", data=frame.set_axis(index))))
    pd.testing.assert_index_equal(fit.residuals().to_pandas().index, index)
