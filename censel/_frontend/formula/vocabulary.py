"""The functions that every formula knows. All but ``C`` and ``sqrt`` are formulaic's.

This is the only file that relies on formulaic's private markers. It raises an error if they are
gone, since predictions would otherwise be silently wrong.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censel._optional import require

_STATEFUL_MARKER = "__is_stateful_transform__"

_FROM_FORMULAIC = (
    *("I", "center", "scale", "standardize", "log", "log2", "log10", "exp", "exp2"),
    *("bs", "cc", "cr", "cs", "poly"),
    *("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
)


@dataclass(frozen=True)
class Categorical:
    """What ``C(values, contrasts, levels=...)`` gives in a formula.

    formulaic's own ``C`` hides the contrasts and the levels in a closure, where they could be
    neither checked nor saved.
    """

    values: Any
    contrasts: Any = None
    levels: Any = None
    digits: bool = False
    """Whether the values are text that stands for numbers, and so sort as numbers."""


class Unwrapped(NamedTuple):
    """The result of a transform without formulaic's wrapper, and its columns' names if any."""

    values: Any
    column_names: Any


@functools.cache
def vocabulary() -> Mapping[str, Any]:
    """Return the names that every formula knows, with their meanings."""
    available = require("formulaic.transforms", "formula").TRANSFORMS
    known = {name: available[name] for name in _FROM_FORMULAIC}
    return known | {"C": Categorical, "np": np, "sqrt": np.sqrt}


def is_stateful(function: Any) -> bool:
    """Say whether a function is a transform that learns from its rows, as ``center`` does."""
    if not hasattr(vocabulary()["center"], _STATEFUL_MARKER):
        raise _formulaic_has_changed(_STATEFUL_MARKER)
    return bool(getattr(function, _STATEFUL_MARKER, False))


def unwrap(value: Any) -> Unwrapped:
    """Take formulaic's wrapper off a value, if it has one."""
    if not isinstance(value, require("formulaic", "formula").FactorValues):
        return Unwrapped(value, column_names=None)
    try:
        return Unwrapped(value.__wrapped__, value.__formulaic_metadata__.column_names)
    except AttributeError:
        raise _formulaic_has_changed("__formulaic_metadata__") from None


def _formulaic_has_changed(marker: str) -> ImportError:
    return ImportError(
        f"This version of formulaic no longer has {marker}, so knots and means could not be "
        'carried to new rows. Upgrade censel, or run `pip install "formulaic<1.3"`.'
    )
