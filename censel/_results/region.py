"""The joint confidence region of two coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._results.inference import Inference
from censel._results.profile_curve import span
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Region:
    """A statistic over two coefficients, the others profiled out. From `Fit.region`.

    Attributes
    ----------
    terms : (str, str)
    x, y : ndarray
        Values of the first and of the second coefficient.
    statistic : ndarray
        ``statistic[i, j]`` is at ``(x[j], y[i])``, as matplotlib's ``contour`` expects.
    estimate : (float, float)
    cutoff, level : float
        The region at ``level`` is where the statistic is at most ``cutoff``.
    statistic_name, calibration : str
    """

    terms: tuple[str, str]
    x: Floats = field(repr=False)
    y: Floats = field(repr=False)
    statistic: Floats = field(repr=False)
    estimate: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str
    calibration: str

    def plot(
        self,
        ax: Axes | None = None,
        *,
        color: Any = None,
        alpha: float = 0.2,
        label: str | None = None,
    ) -> Axes:
        """Draw the region and the estimate. It has no outline where it runs off the grid."""
        from censel._results.drawing.profiles import draw_region

        return draw_region(self, ax, color, alpha, label)


def trace_region(
    inference: Inference, combinations: Floats, level: float, n_points: int
) -> tuple[Floats, Floats, Floats, float]:
    """The grid's axes, the statistic on it, and the cut-off."""
    joint, *single = inference.hypotheses([combinations, combinations[:1], combinations[1:]])
    cutoff = joint.distribution.cutoff(level)
    # Each profile's interval at the joint cut-off is the region's shadow on that axis.
    shadows = inference.ends(single, [cutoff, cutoff])
    x, y = (span(h, ends, n_points) for h, ends in zip(single, shadows, strict=True))
    grid = inference.statistics([(joint, np.array([a, b])) for b in y for a in x])
    return x, y, grid.reshape(n_points, n_points), cutoff
