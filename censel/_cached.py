"""A `functools.cached_property` without the lock that it has before Python 3.12.

That lock is shared by all instances of a class, so threads would queue on it, and a forked process
could inherit it while it is held. Without it, two threads may both compute a value. They compute
the same one, and the first to finish is kept.
"""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """A property that is computed on first use, and then stored on the instance."""

        def __init__(self, compute: Any) -> None:
            self._compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            # From here on, Python finds the stored value first, and does not call this method.
            value = self._compute(instance)
            return instance.__dict__.setdefault(self._compute.__name__, value)


__all__ = ["cached_property"]
