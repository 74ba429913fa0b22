"""One variable's effect, through its transforms, splines and interactions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.choices import choose, listing
from censel._frontend.columns.tables import is_scalar
from censel._frontend.formula.quantiles import FEW_VALUES, Quantiles, quantiles_of
from censel._frontend.formula.same_stratum import (
    check_coded_strata,
    check_named_strata,
    different_strata,
)
from censel._frontend.formula.settings import Settings, in_words
from censel._optional import require
from censel._results.contrasts import Contrasts, infer
from censel._results.inference import Inference
from censel._results.table import Table
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.fit import Fit

_POINTS = 25
_DIGITS = 12  # kept of a value, whose last few are lost in standardising its column


@dataclass(frozen=True, eq=False, repr=False)
class Effect(Contrasts):
    """From `Fit.effect`. Print it, show it in a notebook, or call `plot` or `to_pandas`.

    Attributes
    ----------
    name : str
    values : ndarray
        Of that variable.
    reference
        The value that each is compared with.
    at : dict
        The values of the variables that it interacts with.
    time_ratio, ratio_conf_int, coef, conf_int, pvalue, level, statistic_name, calibration
        As in `Comparison`, for each of ``values``. The intervals are pointwise.
    """

    name: str
    values: NDArray[Any]
    reference: Any
    at: Mapping[str, Any]
    _is_factor: bool
    _index: Any

    def to_pandas(self) -> Any:
        """One row for each of ``values``, which are its first column."""
        frame = self._frame(self._index)
        frame.insert(0, self.name, self.values, allow_duplicates=True)
        frame.attrs |= {"reference": self.reference, "at": dict(self.at)}
        return frame

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve with its band, or a factor's levels as a forest plot.

        Curves at several settings of ``at`` can share one Axes; ``label`` replaces the setting in
        the legend.
        """
        require("matplotlib", "plot")
        from censel._results.drawing.contrasts import draw_curve, draw_forest

        if self._is_factor:
            labels = [in_words(value) for value in self.values]
            return draw_forest(self, labels, ", ".join(filter(None, self._words())), ax)
        return draw_curve(self, label, ax)

    def _words(self) -> tuple[str, str]:
        """The reference, and the setting."""
        setting = ", ".join(f"{name} = {in_words(value)}" for name, value in self.at.items())
        return f"against {self.name} = {in_words(self.reference)}", setting and f"at {setting}"

    def _table(self) -> Table:
        title = ", ".join(filter(None, [f"Effect of {self.name}", *self._words()]))
        cells = self._cells(self.name, [in_words(value) for value in self.values])
        return Table(f"{title} ({self._method_note()})", cells)


def _quantiles(fit: Fit, settings: Settings, name: str, remedy: str) -> Quantiles:
    """Those of a numeric variable in the rows of the fit."""
    if name in fit._encoder.quantiles:
        return fit._encoder.quantiles[name]
    # It is a column of the model, or else the fit was saved by a release that kept no quantiles.
    sample = fit._model.sample
    values = settings.read_back(name, sample.x, sample.shift, sample.scale)
    if values is None or (quantiles := quantiles_of(values, sample.design.mass)) is None:
        raise ValueError(
            f"The fit keeps the model's columns, and these do not show the values of {name!r}. "
            f"Pass {remedy}."
        )
    return quantiles


def _default_values(quantiles: Quantiles) -> Floats:
    """A variable's median, and then its values if it has few, or else points across its middle."""
    middle, low, high = quantiles.median, quantiles.low, quantiles.high
    if quantiles.few_values:
        largest = max(abs(quantiles.minimum), abs(quantiles.maximum)) or 1.0
        digits = _DIGITS - 1 - math.floor(math.log10(largest))
        return np.r_[middle, quantiles.few_values].round(digits)
    if low == high:
        low, high = quantiles.minimum, quantiles.maximum
    # Round numbers, which stay within the data, as a spline needs.
    decimals = 2 - math.floor(math.log10(high - low))
    grid = np.linspace(low, high, _POINTS)
    if 0 < middle - low < (high - low) / 4:  # most of the data are at the low end
        first = (middle - low) / 4
        grid = low - first + np.geomspace(first, first + high - low, _POINTS)
        decimals = max(decimals, -math.floor(math.log10(grid[1] - grid[0])))
    points = np.r_[middle, grid]
    rounded = points.round(decimals)
    within = (quantiles.minimum <= rounded) & (rounded <= quantiles.maximum)
    return np.where(within, rounded, points)


def _variable(fit: Fit, settings: Settings, name: Any) -> str:
    """A term of one variable stands for that variable."""
    columns = fit._encoder.terms.get(name, ()) if isinstance(name, str) else ()
    used = frozenset().union(*(settings.uses[j] for j in columns))
    if len(used) == 1:
        return next(iter(used))
    stratifying = [*fit._encoder.strata_inputs(), *fit._encoder.stratum_constants]
    if isinstance(name, str) and name in stratifying and name not in settings.inputs:
        raise different_strata(name, f"The values of {name!r}")
    return choose(name, list(settings.inputs), "variable")


def make_effect(
    fit: Fit,
    inference: Inference,
    name: str,
    values: Any,
    reference: Any,
    at: Mapping[str, Any] | None,
    level: float,
) -> Effect:
    settings = Settings(fit._encoder)
    name = _variable(fit, settings, name)
    if at is not None and not (isinstance(at, Mapping) and all(map(is_scalar, at.values()))):
        raise TypeError(
            "at must be a dict with one value for each variable. For several settings, call "
            "effect once for each."
        )
    given = {choose(key, list(settings.inputs), "variable"): v for key, v in (at or {}).items()}
    if name in given or not is_scalar(reference):
        raise ValueError(f"Pass one value of {name!r} as reference=, and the others as values=.")
    setting = {}
    for other in settings.partners([name]):
        if other in given:
            setting[other] = given[other]
        elif settings.levels(other) is not None:
            setting[other] = settings.baseline(other)
        else:
            quantiles = _quantiles(fit, settings, other, f"at={{{other!r}: ...}}")
            setting[other] = float(_default_values(quantiles)[0])

    levels, index = settings.levels(name), fit._encoder.index_of({name: values})
    if levels is not None:
        reference = settings.baseline(name) if reference is None else reference
        values = np.array(levels, object) if values is None else values
    elif values is None or reference is None:
        quantiles = _quantiles(fit, settings, name, "values= and reference=")
        middle, *grid = _default_values(quantiles).tolist()
        if reference is None:
            reference = grid[0] if len(grid) == 2 else middle
        if values is None:
            values = np.unique([*grid, reference] if len(grid) > FEW_VALUES else grid)
    values = np.array(values, ndmin=1)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"values must be a list of one or more values of {listing([name])}.")
    a, b = setting | {name: values}, setting | {name: [reference]}
    x, base = settings.encode(a), settings.encode(b)
    compared = f"The values of {name!r} and its reference"
    check_named_strata(fit._encoder, given | a, given | b, compared)
    check_coded_strata(fit._encoder, settings.filled(a), settings.filled(b), [name], compared)
    # The same value can be rounded differently in a longer array.
    differences = np.where(np.abs(x - base) > 1e-14 * np.abs(base), x - base, 0.0)
    labels = [f"{name} = {in_words(value)}" for value in values]
    fields = infer(fit, inference, differences, labels, level)
    is_factor = levels is not None or len(values) <= 2
    return Effect(
        **fields,
        name=name,
        values=values,
        reference=reference,
        at=setting,
        _is_factor=is_factor,
        _index=index,
    )
