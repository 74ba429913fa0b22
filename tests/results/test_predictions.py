"""Predictions, residuals and influence, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

NEW = np.array([[0.0, 0.0], [0.4, 1.0], [-0.7, 1.0]])


def residuals_of(fit, x, y):
    """Rounded, since a rank estimate ties some of them."""
    return (y - fit.intercept - x @ fit.coef).round(8)


def hazards(residuals, event, up_to):
    failures = sorted(set(residuals[event & (residuals <= up_to)]))
    return np.array([(event & (residuals == u)).sum() / (residuals >= u).sum() for u in failures])


def kaplan_meier(residuals, event, at):
    return np.prod(1 - hazards(residuals, event, at))


def quantile_of(residuals, event, fraction):
    limit = 1 - fraction + 1e-12
    return min(u for u in residuals if kaplan_meier(residuals, event, u) <= limit)


def test_survival_is_the_residuals_kaplan_meier(draw, method):
    x, time, event = draw(70)
    fit = censel.fit(x, time, event, method=method)
    residuals, times = residuals_of(fit, x, np.log(time)), [1e-3, 0.4, 1.1, 2.3, 1e3]
    expected = [
        [kaplan_meier(residuals, event, np.log(t) - centre) for t in times]
        for centre in fit.intercept + NEW @ fit.coef
    ]
    assert_allclose(fit.predict_survival(NEW, times), expected, atol=1e-12)
    assert_array_equal(fit.predict_survival(NEW, 0), np.ones((3, 1)))


@pytest.mark.parametrize(
    ("transform", "forward", "back"),
    [("log", np.log, np.exp), ("log10", np.log10, lambda y: 10**y), ("identity", np.abs, np.array)],
)
def test_quantiles_are_on_the_scale_of_time(draw, transform, forward, back):
    x, time, event = draw(50)
    time = np.ceil(time * 10)
    fit = censel.fit(x, time, event, transform=transform, resolution=0)
    residuals = residuals_of(fit, x, forward(time))
    offsets = [quantile_of(residuals, event, q) for q in (0.25, 0.5)]
    expected = back((fit.intercept + NEW @ fit.coef)[:, None] + offsets)
    assert_allclose(fit.predict(NEW, quantile=[0.25, 0.5]), expected, rtol=1e-6)
    assert_allclose(fit.predict(NEW), expected[:, 1], rtol=1e-6)


def test_quantile_regression_predicts_its_own_line(draw):
    fit = censel.fit(*draw(100), method="median", quantile=0.3)
    assert_allclose(fit.predict(NEW), np.exp(fit.intercept + NEW @ fit.coef))


def test_one_row_in_any_order_and_without_the_other_levels(marrow, marrow_fit):
    row = {name: marrow[name][100] for name in ("age_product", "fab", "group")}
    assert_allclose(marrow_fit.predict(row), marrow_fit.predict(marrow)[[100]])
    curves = marrow_fit.predict_survival(marrow, [90, 365])
    assert_allclose(marrow_fit.predict_survival(row, [90, 365]), curves[[100]])
    with pytest.raises(ValueError, match=r"did not see.*4.*known levels are 1, 2, 3"):
        marrow_fit.predict(row | {"group": 4})


def test_shapes(draw):
    fit = censel.fit(*draw(50))
    assert fit.predict(NEW[0]).shape == (1,)
    assert fit.predict(NEW[0], quantile=[0.5]).shape == (1, 1)
    assert fit.predict_survival(NEW[:0], [1, 2]).shape == (0, 2)
    with pytest.raises(ValueError, match=r"not shape \(2, 2\)"):
        fit.predict_survival(NEW, np.ones((2, 2)))
    with pytest.raises(ValueError, match=r"pass 0\.5"):
        fit.predict(NEW, quantile=50)


def test_a_quantile_beyond_the_data_is_nan(short_follow_up):
    fit = censel.fit(*short_follow_up)
    with pytest.warns(censel.PredictionWarning, match=r"The 0\.5 quantile lies beyond the data"):
        times = fit.predict(NEW, quantile=[0.1, 0.5])
    assert np.isfinite(times[:, 0]).all()
    assert np.isnan(times[:, 1]).all()


def test_no_estimate_gives_no_prediction(short_follow_up):
    with pytest.warns(censel.ConvergenceWarning):
        fit = censel.fit(*short_follow_up, method="median")
    with pytest.warns(censel.PredictionWarning, match="no estimate"):
        assert np.isnan(fit.predict(NEW)).all()
    assert np.isnan(fit.predict_survival(NEW, [1.0])).all()


def test_with_an_infinite_coefficient_the_other_level_stands_alone(separated, infinite_fit):
    x, time, event = separated
    rest = x[:, 1] == 0
    alone = censel.fit(x[rest, 0], time[rest], event[rest])
    assert_allclose(infinite_fit.predict(NEW), [alone.predict([0.0])[0], np.inf, np.inf])
    curves = infinite_fit.predict_survival(NEW, [0, 1, 50])
    assert_allclose(curves, [alone.predict_survival([0.0], [0, 1, 50])[0], [1] * 3, [1] * 3])
    residuals = infinite_fit.residuals()
    assert_array_equal(residuals.event, event)
    assert_allclose(residuals.values[rest], alone.residuals().values, atol=1e-9)
    assert (residuals.values[~rest] == -np.inf).all()
    assert not residuals.martingale[~rest].any()
    assert np.isnan(infinite_fit.influence()[:, 1]).all()
    assert_allclose(infinite_fit.influence()[rest, :1], alone.influence(), atol=1e-9)


def test_residuals(draw, method):
    x, time, event = draw(70)
    fit = censel.fit(x, time, event, method=method)
    residuals, expected = fit.residuals(), residuals_of(fit, x, np.log(time))
    assert_allclose(np.asarray(residuals), expected, atol=1e-7)
    assert_array_equal(residuals.event, event)
    cumulative = [hazards(expected, event, u).sum() for u in expected]
    assert_allclose(residuals.martingale, event - np.array(cumulative), atol=1e-12)


def test_residuals_know_their_rows():
    data = censel.datasets.load_stanford1980()
    fit = censel.fit(["age", "t5"], "days", "event", data=data, missing="drop")
    frame = fit.residuals().to_pandas()
    assert_array_equal(frame.index, np.flatnonzero(~np.isnan(data["t5"])))
    assert_array_equal(frame["event"], data["event"][frame.index])


def test_influence_is_the_change_on_leaving_rows_out(draw, method):
    # A quantile's estimate moves by whole gaps between residuals, which swamp one row's effect.
    n, size = (40_000, 2000) if method == "median" else (400, 1)
    x, time, event = draw(n)
    x = x * [10.0, 0.1]
    fit = censel.fit(x, time, event, method=method)
    groups = [np.arange(first, first + size) for first in range(0, n, max(size, 10))]
    refits = [
        censel.fit(*(np.delete(a, rows, axis=0) for a in (x, time, event)), method=method).coef
        for rows in groups
    ]
    influence = fit.influence()
    sums = np.array([influence[rows].sum(axis=0) for rows in groups])
    for change, expected in zip((fit.coef - refits).T, sums.T, strict=True):
        assert np.corrcoef(change, expected)[0, 1] > 0.9
        assert 0.7 < np.polyfit(expected, change, 1)[0] < 1 / 0.7


@pytest.mark.parametrize("name", ["koul", "leurgans"])
def test_least_squares_on_the_synthetic_responses_is_the_fit(draw, name):
    x, time, event = draw(60)
    fit = censel.fit(x, time, event, method=name)
    line = np.linalg.lstsq(np.c_[np.ones(60), x], fit.synthetic_responses(), rcond=None)[0]
    assert_allclose(line, [fit.intercept, *fit.coef])
