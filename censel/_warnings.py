"""The warnings that censel raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

VISIBLE = 0.4
"""The standard errors by which a bias must be able to move a result before censel corrects it or
warns of it. A bias of this size lowers the coverage of a 95% interval to 93%."""

_PACKAGE = os.path.dirname(__file__) + os.sep
_silent = ContextVar("censel_silent", default=False)


class CenselWarning(UserWarning):
    """Base class of every warning that censel raises."""


class AssumptionWarning(CenselWarning):
    """The data visibly break an assumption of the method."""


class ConvergenceWarning(CenselWarning):
    """A solver stopped without solving its equation."""


class InfiniteEstimateWarning(CenselWarning):
    """The data put no finite bound on a coefficient."""


class IntervalWarning(CenselWarning):
    """A confidence set is empty, has an infinite end, or is not an interval."""


class RoundingWarning(CenselWarning):
    """The times are rounded or tied in a way that censel cannot tell, and that matters."""


class PredictionWarning(CenselWarning):
    """A prediction lies beyond what the data can tell, or may not mean what it seems to."""


@contextmanager
def silenced() -> Iterator[None]:
    """Drop censel's warnings in this thread; `warnings.catch_warnings` would affect them all."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str, category: type[CenselWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    if _silent.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
