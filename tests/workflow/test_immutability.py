import copy
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import censel


def results(fit):
    statistic = fit.test([0.8, -0.3], calibration="asymptotic").statistic
    parts = fit.coef, fit.predict([0.1, 1]), fit.residuals(), fit.influence(), statistic
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("transform", ["log", "identity"])
def test_later_edits_to_the_inputs_change_nothing(draw, method, transform):
    def inputs():
        x, time, event = draw(80)
        options = {
            "buckley-james": {"auxiliary": x[:, :1].copy()},
            "leurgans": {"censoring_strata": x[:, 1].astype(np.int32)},
        }
        return (x, time, event), options.get(method, {})

    fits = []
    for _ in range(2):
        data, options = inputs()
        fits.append(censel.fit(*data, method=method, transform=transform, **options))
    for array in (*data, *options.values()):
        array[:] = 0
    assert_array_equal(results(fits[1]), results(fits[0]))


def test_later_edits_to_a_frame_or_a_formulas_variable_change_nothing(marrow):
    frame, knots = pd.DataFrame(marrow), [25.0]
    fit = censel.fit("Surv(days, event) ~ bs(donor_age, knots=knots, degree=1)", data=frame)
    before = fit.predict(marrow)
    frame.loc[:, "donor_age"], knots[0] = 1, 40.0
    assert_array_equal(fit.predict(marrow), before)


def test_a_fit_cannot_be_changed(draw):
    x, time, event = draw(60)
    x[0] = np.nan
    fit = censel.fit(x, time, event, missing="drop")
    before = results(fit)
    with pytest.raises(AttributeError):
        fit.coef = np.zeros(2)
    for array in (fit.coef, fit.std_err, fit.cov, copy.deepcopy(fit).coef):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    residuals = fit.residuals()
    for array in (residuals.values, residuals.event, residuals.rows, fit.influence()):
        array[:] = 0
    assert_array_equal(results(fit), before)
    assert fit.residuals().rows[0] == 1


def test_threads_can_share_a_fit(draw, method):
    def work(fit):
        return np.append(results(fit), fit.conf_int(terms=0, n_resamples=59))

    expected = work(censel.fit(*draw(80), method=method))
    with ThreadPoolExecutor(4) as pool:
        in_threads = list(pool.map(work, [censel.fit(*draw(80), method=method)] * 4))
    assert_array_equal(in_threads, [expected] * 4)


def test_a_dropped_fit_frees_its_rows_at_once(draw, method):
    fit = censel.fit(*draw(80), method=method)
    rows = weakref.ref(fit._model.sample.x)
    gc.disable()
    try:
        fit.summary()
        fit.predict([0.1, 1])
        del fit
        assert rows() is None
    finally:
        gc.enable()
