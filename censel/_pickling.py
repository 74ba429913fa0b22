"""Pickles that name a class by its public name, so that private modules are free to move.

Python pickles a class under its ``__module__``. That cannot be set to the public module, because
`inspect.getsource`, and the tools that use it, look there for the class's source.
"""

from __future__ import annotations

import copyreg
import pkgutil
from typing import Any, Self, SupportsIndex


class PickledByPublicName:
    """A base for the public classes. It leaves their pickled state as it would be without it.

    A class's public module is taken to be the part of its module's name before the first private
    part, such as ``censel`` for ``censel._results.fit``.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        cls = type(self)
        if not cls.__module__.startswith("censel."):  # a user's subclass
            return super().__reduce_ex__(protocol)

        public_module, _, _ = cls.__module__.partition("._")
        public_class = _ImportedByName(f"{public_module}:{cls.__name__}")
        # This is how pickle itself makes an instance without calling __init__.
        make_instance = copyreg._reconstructor  # type: ignore[attr-defined]
        return make_instance, (public_class, object, None), self.__getstate__()

    def __copy__(self) -> Self:
        # Without this, `copy.copy` would take the `_ImportedByName` above for the class itself.
        duplicate = object.__new__(type(self))
        duplicate.__dict__.update(self.__dict__)
        return duplicate


class _ImportedByName:
    """Is pickled as a name such as ``"censel:Fit"``, and opens as the object of that name."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (self._name,)
