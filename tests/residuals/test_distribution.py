"""Predictions need nothing of the errors' distribution beyond its interface."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import censel
from censel._residuals.distribution import (
    Band,
    ErrorDistribution,
    PredictedQuantiles,
    SurvivalCurve,
    VisibleRange,
)
from censel._results import prediction

NEW = np.array([[0.0, 0.0], [0.4, 1.0]])
SHAPES = np.array([1.0, 2.0])
"""The Weibull shape of each of those rows."""


def band_around(value):
    unflagged = np.zeros(len(value), bool)
    return Band(value, value - 0.01, value + 0.01, below=unflagged, beyond=unflagged)


class WeibullErrors(ErrorDistribution):
    """A smooth distribution whose shape changes with a covariate, as no shifted curve's can."""

    roundoff = 0.0

    def hazard(self, rows, y):
        return np.exp((1 + rows.x[:, 1:]) * (y - rows.fitted[:, None]))

    def time_of_hazard(self, rows, hazard):
        return rows.fitted[:, None] + np.log(hazard) / (1 + rows.x[:, 1:])

    def survival(self, rows, y):
        return np.exp(-self.hazard(rows, y))

    def quantiles(self, rows, fractions):
        hazard = self.hazard(rows, rows.given[:, None]) - np.log1p(-np.array(fractions))
        y = self.time_of_hazard(rows, hazard)
        return PredictedQuantiles(y, below=np.zeros(y.shape, bool))

    def curves(self, rows):
        fractions = np.linspace(0.01, 0.99, 99)
        return [SurvivalCurve(y, 1 - fractions) for y in self.quantiles(rows, fractions).y]

    def shift_by_hazard(self, rows, y, hazard):
        raise AssertionError("Only delayed entry needs this.")

    def outlasts_data(self, rows):
        return np.zeros(len(rows), bool)

    def is_past_follow_up(self, rows, y):
        return np.zeros(len(rows), bool)

    def visible_range(self, rows):
        return VisibleRange(first_fraction=np.zeros(len(rows)), last_survival=np.zeros(len(rows)))

    def quantile_band(self, rows, fraction, level):
        return band_around(self.quantiles(rows, [fraction]).y[:, 0])

    def survival_band(self, rows, y, level):
        survival = self.survival(rows, y[:, None]) / self.survival(rows, rows.given[:, None])
        return band_around(survival[:, 0])

    def restricted_mean_band(self, rows, y, level):
        return band_around(np.exp(y) / 2)  # any value shows that it is passed on


@pytest.fixture
def fit(draw, monkeypatch):
    monkeypatch.setattr(prediction, "error_distribution", lambda model: WeibullErrors())
    return censel.fit(*draw(100))


def scales(fit):
    return np.exp(fit.intercept + NEW @ fit.coef)


@pytest.mark.parametrize("given", [0.0, 0.3])
def test_predictions_come_from_another_distribution(fit, given):
    hazard_so_far = (given / scales(fit)) ** SHAPES
    median = scales(fit) * (hazard_so_far + np.log(2)) ** (1 / SHAPES)
    survival = np.exp(hazard_so_far - (0.8 / scales(fit)) ** SHAPES)

    assert_allclose(fit.predict(NEW, given=given), median)
    assert_allclose(fit.predict_survival(NEW, 0.8, given=given)[:, 0], survival)
    assert_allclose(
        fit.estimate(NEW, given=given).conf_int, median[:, None] * np.exp([-0.01, 0.01])
    )
    assert_allclose(
        fit.estimate(NEW, survival_at=0.8, given=given).conf_int,
        survival[:, None] + [-0.01, 0.01],
    )
    assert_allclose(fit.estimate(NEW, mean_to=0.8, given=given).conf_int, [[0.39, 0.41]] * 2)


def test_the_plot_draws_another_distribution(fit):
    ax = censel.plots.survival(fit, NEW, ax=Figure().subplots())
    lines, _ = ax.get_legend_handles_labels()
    for line, scale, shape in zip(lines, scales(fit), SHAPES, strict=True):
        times, heights = line.get_data()
        assert_allclose(heights[:20], np.exp(-((times[:20] / scale) ** shape)))
