"""Check the small arguments of the public functions, such as a level, a count or a seed.

Each function returns the checked value. ``what`` is the argument's name, for the error message.
"""

from __future__ import annotations

import functools
import numbers
import os
from typing import Any

import numpy as np

from censel._frontend.cgroups import cpu_quota
from censel._frontend.choices import brief
from censel._types import Floats

_DEFAULT_WORKERS = 2
"""The default number of threads. It is small because each has a workspace the size of the data."""

_EVERY_CORE = -1

_DEFAULT_SEED = 20110801
"""The seed when none is given, so that results can be reproduced. Any number would do, but
changing it would change every default bootstrap and simulation."""

_SEED_RANGE = 2**63
"""Seeds are drawn from all the non-negative 64-bit integers."""

_LARGEST_VALUE = 1e100
"""Numbers must be smaller than this, so that their squares and products cannot overflow."""

_PERCENT = 100


def as_fraction(value: Any, what: str, example: float) -> float:
    """Check that a value is a number strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(
            f"{what} must be a number between 0 and 1, such as {example}, not {brief(value)}."
        )

    number = float(value)
    if 0 < number < 1:
        return number

    message = f"{what} must lie strictly between 0 and 1, such as {example}, not {number:g}."
    if 1 < number < _PERCENT:
        message += f" For {number:g}%, pass {number / _PERCENT:g}."
    raise ValueError(message)


def as_count(value: Any, what: str, least: int) -> int:
    """Check that a value is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number of at least {least}, not {brief(value)}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, not {value}.")
    return int(value)


def as_finite(value: Any, what: str) -> Floats:
    """Convert a number, or numbers of any shape, to a new array of finite floats."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        message = f"{what} must be numbers, not {brief(value)}."
        if what == "value":  # The mistake is usually fit.test("age").
            message += " To name coefficients, pass terms=."
        raise TypeError(message) from None

    if not (np.abs(array) < _LARGEST_VALUE).all():
        raise ValueError(f"{what} must be finite numbers of moderate size, not {brief(value)}.")
    return array


def as_seed(rng: Any) -> int:
    """Draw a whole number from anything that NumPy accepts as ``rng``. None gives a fixed seed."""
    if rng is None:
        return _DEFAULT_SEED
    try:
        return int(np.random.default_rng(rng).integers(_SEED_RANGE))
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative whole number, a SeedSequence or a Generator, "
            f"not {rng!r}."
        ) from None


def as_workers(workers: Any) -> int:
    """Find the number of threads: as given, every usable core for -1, or the default for None."""
    if workers is None:
        return min(_usable_cores(_first_cpu_quota()), _DEFAULT_WORKERS)
    if workers == _EVERY_CORE:
        return _usable_cores(cpu_quota())
    return as_count(workers, "workers (or -1 for every core)", least=1)


@functools.cache
def _first_cpu_quota() -> int | None:
    """Read the quota only once, since reading its files at every fit would slow the small ones."""
    return cpu_quota()


def _usable_cores(quota: int | None) -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return cores if quota is None else min(cores, quota)
