"""A test statistic along one coefficient."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.arguments import as_finite
from censel._inference.effort import spare_evaluations
from censel._inference.engine import Hypothesis
from censel._models.base import Model
from censel._pickling import PickledByPublicName
from censel._results.coefficients import estimate_of
from censel._results.drawing.profiles import CurveToDraw, draw_profile
from censel._results.inference import Inference
from censel._results.selection import Selection
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FINE_POINTS = 121
"""The default grid of a small sample, where a rank statistic has steps that a plot should show."""
_COARSE_POINTS = 31
"""The default grid of a large sample, where each point costs more and the curve is smoother."""
_SPARE_FOR_FINE_GRID = 25
"""A sample counts as small if so many evaluations of its equations take no noticeable time."""
_STD_ERRS_WITHOUT_END = 5
"""On a side where an interval has no end, a grid is laid out as if it ended this far away."""
_GRID_MARGIN = 0.2
"""A grid goes past each end by this share of the width, to show the curve crossing its cut-off."""


@dataclass(frozen=True, eq=False)
class ProfileCurve(PickledByPublicName):
    """A test statistic along one coefficient, with the others profiled out, from `Fit.profile`.

    Attributes
    ----------
    term : str
        The name of the coefficient.
    values : ndarray
        The values of the coefficient at which the statistic was computed.
    statistic : ndarray
        The statistic at each of ``values``.
    estimate : float
        The estimate of the coefficient.
    interval : (float, float)
        Its confidence interval, as from `Fit.conf_int`.
    cutoff : float
        The critical value. The interval is where the statistic is at most this.
    level : float
        The confidence level of the interval.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
    """

    term: str
    values: Floats = field(repr=False)
    statistic: Floats = field(repr=False)
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str
    calibration: str

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve, with its cut-off, the estimate and the ends of the interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure. Several curves can share one Axes.
        **style
            Passed to ``Axes.plot`` for the curve, such as ``color`` or ``label``.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that was drawn on.
        """
        curve = CurveToDraw(
            term=self.term,
            values=self.values,
            statistic=self.statistic,
            estimate=self.estimate,
            interval=self.interval,
            cutoff=self.cutoff,
            level=self.level,
            statistic_name=self.statistic_name,
        )
        return draw_profile(ax, curve, style)


def make_profile_curve(
    model: Model, inference: Inference, selection: Selection, *, values: Any, level: float
) -> ProfileCurve:
    """Compute the statistic of one coefficient at ``values``, or else across its interval."""
    if len(selection.labels) != 1:
        raise ValueError(f"A profile is of one coefficient. Choose one of {selection.labels}.")
    if values is not None:
        values = as_finite(values, "values").ravel()
        if not values.size:
            raise ValueError("values is empty. Pass one or more, or leave it out.")

    (hypothesis,) = inference.hypotheses([selection.combinations])
    (ends,) = inference.intervals([hypothesis], selection.labels, level)
    if values is None:
        n_points = _FINE_POINTS if affords_fine_grid(model) else _COARSE_POINTS
        values = grid_across(hypothesis, ends, n_points=n_points)

    return ProfileCurve(
        term=selection.labels[0],
        values=values,
        statistic=inference.statistics([(hypothesis, value) for value in values[:, None]]),
        estimate=estimate_of(model, selection.combinations[0]),
        interval=tuple(ends.tolist()),
        cutoff=hypothesis.distribution.cutoff(level),
        level=level,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
    )


def affords_fine_grid(model: Model) -> bool:
    """Say whether a sample is small enough for its statistic to be computed at many points."""
    return spare_evaluations(model.sample.n, model.sample.p) >= _SPARE_FOR_FINE_GRID


def grid_across(hypothesis: Hypothesis, ends: Floats, *, n_points: int) -> Floats:
    """Lay an even grid across an interval, and a little beyond it."""
    centre = hypothesis.profile.centre[0]
    reach = _STD_ERRS_WITHOUT_END * hypothesis.profile.std_err
    lower, upper = ends
    is_usable = np.isfinite(ends) & (lower != upper)
    lower, upper = np.where(is_usable, ends, [centre - reach, centre + reach])

    margin = _GRID_MARGIN * (upper - lower)
    return np.linspace(lower - margin, upper + margin, n_points)
