"""The warnings that censel raises."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class CenselWarning(UserWarning):
    """Base class of every warning that censel raises."""


class ConvergenceWarning(CenselWarning):
    """A solver stopped without solving its equation."""


class InfiniteEstimateWarning(CenselWarning):
    """The data put no finite bound on a coefficient."""


class IntervalWarning(CenselWarning):
    """A confidence set is empty or has an infinite end."""


class PredictionWarning(CenselWarning):
    """A prediction lies beyond what the data can tell."""


def warn(message: str, category: type[CenselWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
