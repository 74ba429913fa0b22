"""What `Fit.estimate` returns and prints, and which arguments it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

NEW = np.array([[0.0, 0.0], [0.4, 1.0]])


@pytest.mark.parametrize("transform", ["log", "log10", "identity"])
def test_the_values_are_the_predictions(draw, transform):
    fit = censel.fit(*draw(120), transform=transform)
    for given in (None, [0.3, 0.5]):
        found = [fit.estimate(NEW, given=given, **q) for q in ({}, {"survival_at": [1.0, 1.0]})]
        assert_array_equal(found[0].value, fit.predict(NEW, given=given))
        assert_allclose(found[1].value, fit.predict_survival(NEW, 1.0, given=given)[:, 0])
        found.append(fit.estimate(NEW, mean_to=1.4, given=given))
        start = -5.0 if transform == "identity" else 0.0
        times = np.linspace(start, 1.4, 40_001)
        area = fit.predict_survival(NEW, times, given=given).mean(axis=1) * (1.4 - start)
        assert_allclose(found[2].value, start + area, atol=3e-4)
        for one in found:
            assert ((one.conf_int[:, 0] < one.value) & (one.value < one.conf_int[:, 1])).all()


def test_every_method_has_intervals(draw, method):
    result = censel.fit(*draw(150), method=method).estimate(NEW)
    assert ((result.conf_int[:, 0] < result.value) & (result.value < result.conf_int[:, 1])).all()


def test_beside_an_infinite_coefficient(separated, infinite_fit):
    x, time, event = separated
    rest = x[:, 1] == 0
    with pytest.warns(censel.IntervalWarning, match="1 'unknown'"):
        result = infinite_fit.estimate(NEW)
    alone = censel.fit(x[rest, 0], time[rest], event[rest]).estimate([0.0])
    assert_allclose(result.conf_int, [alone.conf_int[0], [np.nan] * 2], rtol=1e-6)
    assert result.value[1] == np.inf


def test_it_prints_and_keeps_an_index(marrow_fit, marrow):
    new = pd.DataFrame(marrow).set_axis([f"<{k}>" for k in range(137)])
    result = marrow_fit.estimate(new, mean_to=365, level=0.9)
    assert result.to_pandas().index.equals(new.index)
    assert "90% interval" in str(result)
    assert "(127 more)" in str(result)
    assert "&lt;136&gt;" in result._repr_html_()
    assert marrow_fit.estimate(new[:0]).conf_int.shape == (0, 2)


def test_bad_arguments(marrow_fit, marrow):
    with pytest.raises(ValueError, match="one of quantile and mean_to"):
        marrow_fit.estimate(marrow, quantile=0.5, mean_to=3)
    with pytest.raises(ValueError, match=r"mean_to=given \+ 12"):
        marrow_fit.estimate(marrow, mean_to=12, given=20)
    with pytest.raises(TypeError, match="quantile must be a number"):
        marrow_fit.estimate(marrow, quantile=[0.1, 0.5])


def test_it_shows_each_rows_own_time_and_says_what_lies_past_the_data(draw):
    x, time, event = draw(200)
    fit = censel.fit(x, time, event)
    lines = str(fit.estimate(NEW, survival_at=[0.875, 1.125], given=0.25)).splitlines()
    assert lines[2].split()[:2] == ["survival_at", "survival"]
    assert "0.875" in lines[3].split()
    assert "1.125" in lines[4].split()
    assert "model alone" not in str(fit.estimate(NEW))
    slow = fit.estimate([[20 * np.sign(fit.coef[0]), 0], [0, 0]])
    assert slow.value[0] > time.max()
    assert "In 1 row the time is longer than any in the data" in str(slow)
