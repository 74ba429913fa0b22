"""One variable's effect, through its transforms, splines and interactions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.same_stratum import check_coded_strata, check_named_strata
from censel._frontend.formula.settings import Settings, in_words
from censel._optional import require
from censel._results.contrasts import Contrasts, estimate_contrasts
from censel._results.drawing.contrasts import draw_curve, draw_forest
from censel._results.effect_request import EffectRequest
from censel._results.inference import Inference
from censel._results.state import FitState
from censel._results.table import Table
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_POINTS_ON_CURVE = 3
"""With fewer values than this, a numeric variable is drawn as a factor is."""
_ENCODING_ROUNDOFF = 1e-14
"""The relative error by which one value may be encoded differently in arrays of different lengths.
Without this allowance, the reference would differ from itself."""


@dataclass(frozen=True, eq=False, repr=False)
class Effect(Contrasts):
    """The time ratios of k values of one variable to a reference value, from `Fit.effect`.

    It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    name : str
        The name of the variable.
    values : ndarray of shape (k,)
        The values of the variable.
    reference : scalar
        The value with which each is compared.
    at : dict
        The values at which the variables that interact with it are held.
    coef : ndarray of shape (k,)
        The difference from the reference, on the scale of the transformed time.
    conf_int : ndarray of shape (k, 2)
        The lower and upper end of each difference's confidence interval. The intervals are
        pointwise, not simultaneous.
    pvalue : ndarray of shape (k,)
        The p-value of the hypothesis of no difference from the reference.
    level : float
        The confidence level of the intervals.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
    """

    name: str
    values: NDArray[Any]
    reference: Any
    at: Mapping[str, Any]
    _is_factor: bool
    _index: Any

    def to_pandas(self) -> Any:
        """Return the effect as a data frame.

        Returns
        -------
        pandas.DataFrame
            One row for each of ``values``, which are the first column. The other columns are those
            of `Comparison.to_pandas`. If ``values`` was a pandas Series, its index is kept.
            ``attrs`` holds ``reference`` and ``at``.
        """
        frame = self._frame(self._index)
        frame.insert(0, self.name, self.values, allow_duplicates=True)
        frame.attrs |= {"reference": self.reference, "at": dict(self.at)}
        return frame

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve with its pointwise band, or a factor's levels as a forest plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure. Curves at several settings of ``at`` can
            share one Axes.
        label : str, optional
            The curve's entry in the legend. By default, the values in ``at``.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that was drawn on.
        """
        require("matplotlib", "plot")
        if self._is_factor:
            return draw_forest(
                ax, self._to_draw(), labels=self._value_labels(), caption=self._describe_contrast()
            )
        return draw_curve(
            ax,
            self._to_draw(),
            name=self.name,
            values=self.values,
            reference=self.reference,
            caption=self._describe_reference(),
            label=self._describe_at() if label is None else label,
        )

    def _value_labels(self) -> list[str]:
        return [in_words(value) for value in self.values]

    def _describe_reference(self) -> str:
        return f"against {self.name} = {in_words(self.reference)}"

    def _describe_at(self) -> str:
        return ", ".join(f"{name} = {in_words(value)}" for name, value in self.at.items())

    def _describe_contrast(self) -> str:
        if not self.at:
            return self._describe_reference()
        return f"{self._describe_reference()}, at {self._describe_at()}"

    def _table(self) -> Table:
        title = f"Effect of {self.name}, {self._describe_contrast()}"
        return Table(
            title=f"{title} ({self._describe_statistic()})",
            cells=self._cells(self._value_labels(), label_heading=self.name),
        )


def make_effect(
    state: FitState, inference: Inference, request: EffectRequest, *, level: float
) -> Effect:
    """Compare each requested value of a variable with its reference."""
    estimates = estimate_contrasts(
        state.model,
        inference,
        differences=_differences(state.encoder, request),
        labels=[f"{request.name} = {in_words(value)}" for value in request.values],
        level=level,
    )
    return Effect(
        coef=estimates.coef,
        conf_int=estimates.conf_int,
        pvalue=estimates.pvalue,
        level=level,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
        _tests=estimates.tests,
        _transform=state.model.sample.transform,
        name=request.name,
        values=request.values,
        reference=request.reference,
        at=request.at,
        _is_factor=request.is_factor or len(request.values) < _FEWEST_POINTS_ON_CURVE,
        _index=request.index,
    )


def _differences(encoder: Encoder, request: EffectRequest) -> Floats:
    """Subtract the reference's row of the model matrix from each value's row."""
    settings = Settings(encoder)
    name = request.name
    at_values = request.at | {name: request.values}
    at_reference = request.at | {name: [request.reference]}
    x = settings.encode(at_values)
    x_reference = settings.encode(at_reference)

    compared = f"The values of {name!r} and its reference"
    given = request.given_at
    check_named_strata(encoder, given | at_values, given | at_reference, compared)
    check_coded_strata(
        encoder, settings.filled(at_values), settings.filled(at_reference), [name], compared
    )

    differences = x - x_reference
    is_real = np.abs(differences) > _ENCODING_ROUNDOFF * np.abs(x_reference)
    return np.where(is_real, differences, 0.0)
