"""Reading the arguments of `censel.Fit.effect`, and choosing their defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._frontend.choices import choose, listing
from censel._frontend.columns.tables import is_scalar
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.quantiles import FEW_VALUES, Quantiles, quantiles_of
from censel._frontend.formula.same_stratum import different_strata
from censel._frontend.formula.settings import Settings
from censel._results.state import FitState
from censel._types import Floats

_GRID_POINTS = 25
"""The default number of points on a curve. Each may need a confidence interval of its own."""
_GRID_DIGITS = 3
"""The points are rounded at this significant digit of their range, so that they read well."""
_SKEWED_SHARE = 0.25
"""If the median lies within this share of the range from the low end, an even grid would leave few
points where most of the data are."""
_GEOMETRIC_OFFSET = 0.25
"""The grid is then even in the logarithm of the distance from an origin. That origin lies below the
low end, by this share of the distance from the low end to the median."""
_RELIABLE_DIGITS = 12
"""The significant digits of a value that survive the standardising of its column."""
_BINARY = 2
"""The number of values of a binary variable, whose default reference is the lower one."""


class EffectRequest(NamedTuple):
    """The checked arguments, with every default filled in."""

    name: str
    values: NDArray[Any]
    reference: Any
    at: dict[str, Any]
    """A value for each variable that interacts with this one."""
    given_at: dict[str, Any]
    """The values that the caller gave, which may include variables that do not interact."""
    is_factor: bool
    index: Any
    """The pandas index of the values, if they had one."""


class _Defaults(NamedTuple):
    """Typical values of a numeric variable."""

    median: float
    grid: list[float]


def read_effect_request(
    state: FitState, *, name: Any, values: Any, reference: Any, at: Mapping[str, Any] | None
) -> EffectRequest:
    """Check the arguments, and choose those that were left out from the data of the fit."""
    settings = Settings(state.encoder)
    name = _find_variable(state.encoder, settings, name)
    given_at = _read_at(settings, at)
    if name in given_at or not is_scalar(reference):
        raise ValueError(f"Pass one value of {name!r} as reference=, and the others as values=.")

    interacting = {}
    for other in settings.partners([name]):
        if other in given_at:
            interacting[other] = given_at[other]
        else:
            interacting[other] = _typical_value(state, settings, other)

    index = state.encoder.index_of({name: values})
    factor_levels = settings.levels(name)
    if factor_levels is not None:
        if reference is None:
            reference = settings.baseline(name)
        if values is None:
            values = np.array(factor_levels, object)
    elif values is None or reference is None:
        quantiles = _quantiles(state, settings, name, remedy="values= and reference=")
        values, reference = _numeric_defaults(quantiles, values=values, reference=reference)

    values = np.array(values, ndmin=1)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"values must be a list of one or more values of {listing([name])}.")
    return EffectRequest(
        name=name,
        values=values,
        reference=reference,
        at=interacting,
        given_at=given_at,
        is_factor=factor_levels is not None,
        index=index,
    )


def _find_variable(encoder: Encoder, settings: Settings, name: Any) -> str:
    """Find the variable that a name means. A term in one variable stands for that variable."""
    if isinstance(name, str):
        columns = encoder.terms.get(name, ())
        variables = {variable for column in columns for variable in settings.uses[column]}
        if len(variables) == 1:
            return variables.pop()

        stratifying = [*encoder.strata_inputs(), *encoder.stratum_constants]
        if name in stratifying and name not in settings.inputs:
            raise different_strata(name, f"The values of {name!r}")
    return choose(name, list(settings.inputs), "variable")


def _read_at(settings: Settings, at: Any) -> dict[str, Any]:
    if at is None:
        return {}
    if not isinstance(at, Mapping) or not all(map(is_scalar, at.values())):
        raise TypeError(
            "at must be a dict with one value for each variable. For several settings, call "
            "effect once for each."
        )
    return {choose(name, list(settings.inputs), "variable"): value for name, value in at.items()}


def _typical_value(state: FitState, settings: Settings, name: str) -> Any:
    """Return a factor's baseline, or a numeric variable's median."""
    if settings.levels(name) is not None:
        return settings.baseline(name)
    quantiles = _quantiles(state, settings, name, remedy=f"at={{{name!r}: ...}}")
    return _defaults(quantiles).median


def _quantiles(state: FitState, settings: Settings, name: str, *, remedy: str) -> Quantiles:
    """Find the quantiles of a numeric variable in the fitted rows."""
    quantiles = state.encoder.quantiles.get(name)
    if quantiles is not None:
        return quantiles

    # The variable is itself a column of the model matrix, or the fit was saved without quantiles.
    sample = state.model.sample
    values = settings.read_back(name, sample.x, sample.shift, sample.scale)
    if values is not None:
        quantiles = quantiles_of(values, sample.design.mass)
    if quantiles is None:
        raise ValueError(
            f"The fit keeps the model's columns, and these do not show the values of {name!r}. "
            f"Pass {remedy}."
        )
    return quantiles


def _numeric_defaults(quantiles: Quantiles, *, values: Any, reference: Any) -> tuple[Any, Any]:
    """Return the values and the reference, with a default for whichever is None."""
    median, grid = _defaults(quantiles)
    if reference is None:
        reference = grid[0] if len(grid) == _BINARY else median
    if values is None:
        is_curve = len(grid) > FEW_VALUES  # a curve should pass through its reference
        values = np.unique([*grid, reference] if is_curve else grid)
    return values, reference


def _defaults(quantiles: Quantiles) -> _Defaults:
    """Choose all of a variable's values if it has few, and otherwise points across its middle."""
    if not quantiles.few_values:
        return _round_grid(quantiles)

    largest = max(abs(quantiles.minimum), abs(quantiles.maximum)) or 1.0
    decimals = _decimals(largest, digits=_RELIABLE_DIGITS)
    median, *grid = np.r_[quantiles.median, quantiles.few_values].round(decimals).tolist()
    return _Defaults(median, grid)


def _round_grid(quantiles: Quantiles) -> _Defaults:
    low, high = quantiles.low, quantiles.high
    if low == high:
        low, high = quantiles.minimum, quantiles.maximum
    decimals = _decimals(high - low, digits=_GRID_DIGITS)

    grid: Floats
    if 0 < quantiles.median - low < _SKEWED_SHARE * (high - low):
        offset = _GEOMETRIC_OFFSET * (quantiles.median - low)
        grid = low - offset + np.geomspace(offset, offset + high - low, _GRID_POINTS)
        smallest_step = grid[1] - grid[0]
        decimals = max(decimals, _decimals(smallest_step, digits=1))
    else:
        grid = np.linspace(low, high, _GRID_POINTS)

    # A spline is not defined outside the data, so no point may be rounded to there.
    exact = np.r_[quantiles.median, grid]
    rounded = exact.round(decimals)
    is_within = (quantiles.minimum <= rounded) & (rounded <= quantiles.maximum)
    median, *points = np.where(is_within, rounded, exact).tolist()
    return _Defaults(median, points)


def _decimals(size: float, *, digits: int) -> int:
    """Count the decimals that show ``size`` to so many significant digits."""
    return digits - 1 - math.floor(math.log10(size))
