"""What the names in a formula stand for, and how that is saved as plain data.

A binding is a pair: ("builtin", name), ("import", "module:attribute"), ("data", a private copy),
("object", anything), or a packed value. Data are used as they are, and packed only when they are
saved. What cannot be saved is saved as ("lost", None).
"""

import builtins
import contextlib
import copy
import datetime
import functools
import importlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from censel._frontend.columns.plain import pack, unpack
from censel._frontend.columns.reading import is_pandas
from censel._optional import require

Binding = tuple[str, Any]

_STATEFUL = "__is_stateful_transform__"
_RESERVED = ("C", "contr", "np")
_DATA = (dict, list, tuple, set, frozenset, np.ndarray, datetime.date, datetime.timedelta)
_PANDAS_DATA = ("Series", "Index", "Categorical", "CategoricalDtype")
_FROM_FORMULAIC = (
    *("I", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize", "contr"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly", "log", "log2", "log10", "exp", "exp2"),
)


@dataclass(frozen=True)
class Categorical:
    """What ``C(values, contrasts, levels=...)`` gives in a formula."""

    values: Any
    contrasts: Any = None
    levels: Any = None
    digits: bool = False  # Whether the values are text that stands for numbers.


@functools.cache
def vocabulary() -> Mapping[str, Any]:
    """The names that every formula knows."""
    transforms = require("formulaic.transforms", "formula").TRANSFORMS
    known = {name: transforms[name] for name in _FROM_FORMULAIC}
    return known | {"C": Categorical, "np": np, "sqrt": np.sqrt}


def is_stateful(function: Any) -> bool:
    """Whether `function` learns from its rows, which formulaic marks only privately."""
    if not hasattr(vocabulary()["center"], _STATEFUL):
        raise changed_formulaic(_STATEFUL)
    return bool(getattr(function, _STATEFUL, False))


def unwrap(value: Any) -> tuple[Any, Any]:
    """What a transform gave, without formulaic's wrapper, and the names of its columns if any."""
    if not isinstance(value, require("formulaic", "formula").FactorValues):
        return value, None
    try:
        return value.__wrapped__, value.__formulaic_metadata__.column_names
    except AttributeError:
        raise changed_formulaic("__formulaic_metadata__") from None


def changed_formulaic(marker: str) -> ImportError:
    return ImportError(
        f"This version of formulaic no longer has {marker}, so knots and means could not be "
        'carried to new rows. Upgrade censel, or run `pip install "formulaic<1.3"`.'
    )


def bind(name: str, context: Mapping[str, Any], *, called: bool) -> Binding | None:
    """Look a name up. A caller's number named `scale` does not hide the function `scale`."""
    if name not in _RESERVED and name in context and (callable(context[name]) or not called):
        return _capture(context[name])
    if name in vocabulary() or hasattr(builtins, name):
        return ("builtin", name)
    return None


def _capture(value: Any) -> Binding:
    if isinstance(value, ModuleType):
        return ("import", f"{value.__name__}:")
    with contextlib.suppress(TypeError, copy.Error):
        if isinstance(value, _DATA) or any(is_pandas(value, kind) for kind in _PANDAS_DATA):
            return ("data", copy.deepcopy(value))
        return pack(value)  # A number or text; or another library's series, as an array.
    name = getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        # A script may redefine its own functions, so those are held on to until saved.
        if module != "__main__" and getattr(sys.modules.get(module or ""), name, None) is value:
            return ("import", f"{module}:{name}")
    return ("object", value)


def resolve(name: str, binding: Binding) -> Any:
    """The object that a binding stands for."""
    kind, target = binding
    if kind == "builtin":
        return vocabulary()[target] if target in vocabulary() else getattr(builtins, target)
    if kind == "object":
        return target
    if kind == "data":
        return copy.copy(target)  # Even a look-up changes a defaultdict.
    if kind == "import":
        module_name, attribute = target.split(":")
        module = importlib.import_module(module_name)
        return getattr(module, attribute) if attribute else module
    if kind != "lost":
        return unpack(binding)
    raise ValueError(
        f"{name!r} could not be saved with the fit. Define it at the top level of a module, or "
        "add its result to the data as a column, and fit again"
    )


def save(binding: Binding) -> Binding:
    """A binding as plain data."""
    kind, target = binding
    if kind == "data":
        try:
            return pack(target)
        except TypeError:
            return ("lost", None)
    if kind != "object":
        return (kind, copy.deepcopy(target))
    name = getattr(target, "__name__", "")
    if getattr(sys.modules.get("__main__"), name, None) is target:
        return ("import", f"__main__:{name}")
    return ("lost", None)
