"""One variable's effect, through its transforms, splines and interactions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._formula.settings import Settings, in_words
from censel._input.choices import choose, listing
from censel._input.tables import is_scalar
from censel._optional import require
from censel._results.contrasts import Contrasts, infer
from censel._results.inference import Inference
from censel._results.table import Table
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.fit import Fit

_POINTS = 25
_TAIL = 0.025  # of the data on each side, where a curve is left undrawn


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


def _quantiles(fit: Fit, settings: Settings, name: str, remedy: str) -> Floats:
    """A numeric variable's middle and two tails; or, if it has few, its values and their middle."""
    sample = fit._model.sample
    values = settings.read_back(name, sample.x, sample.shift, sample.scale)
    if values is None:
        raise ValueError(
            f"The fit keeps the model's columns, and these do not show the values of {name!r}. "
            f"Pass {remedy}."
        )
    order, mass = np.argsort(values), sample.study.mass
    shares = np.cumsum(np.ones(sample.n) if mass is None else mass[order])
    fractions = np.array([0.5, _TAIL, 1 - _TAIL]) - 1e-9
    middle, low, high = values[order[shares.searchsorted(fractions * shares[-1])]]
    ordered = values[order]
    distinct = ordered[np.r_[True, np.diff(ordered) > 0]]
    if len(distinct) <= 6:
        return np.r_[middle, distinct].round(11 - math.floor(math.log10(np.abs(distinct).max())))
    low, high = (low, high) if low < high else distinct[[0, -1]]
    # Round numbers, which stay within the data, as a spline needs.
    decimals = 2 - math.floor(math.log10(high - low))
    grid = np.linspace(low, high, _POINTS)
    if 0 < middle - low < (high - low) / 4:  # most of the data are at the low end
        first = (middle - low) / 4
        grid = low - first + np.geomspace(first, first + high - low, _POINTS)
        decimals = max(decimals, -math.floor(math.log10(grid[1] - grid[0])))
    points = np.r_[middle, grid]
    rounded = points.round(decimals)
    return np.where((distinct[0] <= rounded) & (rounded <= distinct[-1]), rounded, points)


def _variable(fit: Fit, settings: Settings, name: Any) -> str:
    """A term of one variable stands for that variable."""
    columns = fit._design.terms.get(name, ()) if isinstance(name, str) else ()
    used = frozenset().union(*(settings.uses[j] for j in columns))
    return next(iter(used)) if len(used) == 1 else choose(name, list(settings.inputs), "variable")


def make_effect(
    fit: Fit, inference: Inference, name: str, values: Any, reference: Any,
    at: Mapping[str, Any] | None, level: float,
) -> Effect:  # fmt: skip
    settings = Settings(fit._design)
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
            setting[other] = float(_quantiles(fit, settings, other, f"at={{{other!r}: ...}}")[0])

    levels, index = settings.levels(name), fit._design.index_of({name: values})
    if levels is not None:
        reference = settings.baseline(name) if reference is None else reference
        values = np.array(levels, object) if values is None else values
    elif values is None or reference is None:
        middle, *grid = _quantiles(fit, settings, name, "values= and reference=").tolist()
        if reference is None:
            reference = grid[0] if len(grid) == 2 else middle
        if values is None:
            values = np.unique([*grid, reference] if len(grid) > 6 else grid)
    values = np.array(values, ndmin=1)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"values must be a list of one or more values of {listing([name])}.")
    x, base = (settings.encode(setting | {name: side}) for side in (values, [reference]))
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
