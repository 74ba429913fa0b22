"""What the names in an expression stand for, other than columns, and how that is saved.

formulaic looks these names up afresh for each set of new rows. A fit must not change when the
caller's variables do, and must be saved as plain data, so each name is bound once, at the fit.
"""

import builtins
import contextlib
import copy
import datetime
import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from censel._frontend.columns.plain import pack, unpack
from censel._frontend.columns.reading import is_pandas
from censel._frontend.formula.vocabulary import vocabulary

Binding = tuple[str, Any]
"""A kind and a target. It is a plain tuple, because saved fits hold it as it is.

========= ==================================================================================
Kind      Target
========= ==================================================================================
"builtin" A name in the vocabulary of formulas, or among Python's built-in names.
"import"  "module:attribute", or "module:" for the module itself.
"data"    A private copy of a table, a list or the like. It is packed only when it is saved.
"object"  Anything else, such as a lambda. It is saved by name if possible.
"lost"    None, in place of something that could not be saved.
Others    What `pack` gives.
========= ==================================================================================
"""

_LOST: Binding = ("lost", None)

_RESERVED = ("C", "contr", "np")
"""The names that the caller's variables cannot hide."""

_DATA = (dict, list, tuple, set, frozenset, np.ndarray, datetime.date, datetime.timedelta)
_PANDAS_DATA = ("Series", "Index", "Categorical", "CategoricalDtype")


def bind(name: str, context: Mapping[str, Any], *, is_called: bool) -> Binding | None:
    """Look a name up among the caller's variables and then the built-in ones, or return None."""
    if name in context and name not in _RESERVED:
        value = context[name]
        # A caller's number named scale does not hide the function scale.
        if callable(value) or not is_called:
            return _capture(value)

    if name in vocabulary() or hasattr(builtins, name):
        return ("builtin", name)
    return None


def _capture(value: Any) -> Binding:
    """Bind one of the caller's variables."""
    if isinstance(value, ModuleType):
        return ("import", f"{value.__name__}:")

    with contextlib.suppress(TypeError, copy.Error):
        if isinstance(value, _DATA) or any(is_pandas(value, kind) for kind in _PANDAS_DATA):
            return ("data", copy.deepcopy(value))
        return pack(value)  # It is a number, text, or another library's series.

    # A ufunc need not know its module. A script may redefine its own functions, so the fit holds
    # on to those until it is saved.
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if module and module != "__main__" and _is_defined_in(module, value):
            return ("import", f"{module}:{value.__name__}")
    return ("object", value)


def _is_defined_in(module: str, value: Any) -> bool:
    """Say whether a module that is already imported has `value` under its own name."""
    name = getattr(value, "__name__", "")
    return getattr(sys.modules.get(module), name, None) is value


def resolve(name: str, binding: Binding) -> Any:
    """Return the object for which a binding stands."""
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
    if kind == "lost":
        raise ValueError(
            f"{name!r} could not be saved with the fit. Define it at the top level of a module, or "
            "add its result to the data as a column, and fit again"
        )
    return unpack(binding)


def save(binding: Binding) -> Binding:
    """Return a binding that holds only built-in values and arrays."""
    kind, target = binding
    if kind == "data":
        try:
            return pack(target)
        except TypeError:
            return _LOST
    if kind == "object":
        if _is_defined_in("__main__", target):
            return ("import", f"__main__:{target.__name__}")
        return _LOST
    return (kind, copy.deepcopy(target))
