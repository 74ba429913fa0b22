"""The warnings that censel issues, and the function that issues them."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

VISIBLE = 0.4
"""The smallest bias, in standard errors, that censel corrects or warns of. A bias of this size
lowers the coverage of a 95% interval to 93%."""

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_silent = ContextVar("censel_silent", default=False)


class CenselWarning(UserWarning):
    """The base class of every warning that censel issues.

    It is also issued itself, when the input is read in a way that may not be meant. Examples are a
    time that is already a logarithm, as in ``Surv(log(t), e)``, and would be transformed again; an
    event indicator whose name suggests that it marks censoring; and a factor level that is spelt
    in two ways.
    """


class AssumptionWarning(CenselWarning):
    """The data visibly violate an assumption of the method.

    It is issued when:

    - Koul's, Leurgans's or Stute's method is used with short follow-up, or with censoring that
      depends on the covariates.
    - Delayed entry leaves groups that are seldom at risk together.
    - The rows seem to be episodes of the same subjects, but ``subject`` was not given.
    - The Buckley–James method is used with censoring in small strata.
    """


class ConvergenceWarning(CenselWarning):
    """The estimating equations were not solved, or a test statistic could not be computed."""


class InfiniteEstimateWarning(CenselWarning):
    """An estimated coefficient is infinite, as when one level of a factor has no events."""


class IntervalWarning(CenselWarning):
    """A confidence set is not an ordinary, finite interval.

    It may be empty, a single point or in several pieces, or have an end that the data do not bound.
    """


class RoundingWarning(CenselWarning):
    """The times are tied or rounded in a way that may bias the results.

    It is issued when the times are heavily tied but lie on no regular grid, and when they are
    rounded in a way that censel cannot determine and that matters to the fit.
    """


class PredictionWarning(CenselWarning):
    """A prediction lies beyond what the data can tell, or may not mean what it seems to.

    It is issued when:

    - A quantile or a time lies outside the range of the data, or a time lies before ``given``.
    - Few subjects were at risk at the times on which the prediction depends.
    - Another convention for the rounded times would change the prediction.
    - Subjects have several events each.
    - There is no estimate from which to predict.
    """


@contextmanager
def silenced() -> Iterator[None]:
    """Suppress censel's warnings in this thread. `warnings.catch_warnings` affects all threads."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str, category: type[CenselWarning]) -> None:
    """Issue a warning that points at the user's own line: the first caller outside the package."""
    if _silent.get():
        return

    stacklevel = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
