"""Checks on the small arguments of the public functions."""

from __future__ import annotations

import functools
import numbers
import os
from typing import Any

import numpy as np

from censel._frontend.cgroups import cpu_quota
from censel._frontend.choices import brief
from censel._types import Floats

_DEFAULT_WORKERS = 2  # Each worker has a workspace the size of the data.


def as_fraction(value: Any, what: str, example: float) -> float:
    """A number strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(
            f"{what} must be a number between 0 and 1, such as {example}: {brief(value)}."
        )
    number = float(value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise ValueError(
            f"{what} must lie strictly between 0 and 1, such as {example}, not {number:g}.{hint}"
        )
    return number


def as_count(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number of at least {least}, not {brief(value)}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, not {value}.")
    return int(value)


def as_workers(workers: Any) -> int:
    """The number of threads: as given, every usable core for -1, or the default for None."""
    if workers is None:
        return min(_usable_cores(_first_cpu_quota()), _DEFAULT_WORKERS)
    if workers == -1:
        return _usable_cores(cpu_quota())
    return as_count(workers, "workers (or -1 for every core)", 1)


@functools.cache
def _first_cpu_quota() -> int | None:
    """Reading the quota again at every fit would slow the small ones."""
    return cpu_quota()


def _usable_cores(quota: int | None) -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return cores if quota is None else min(cores, quota)


def as_seed(rng: Any) -> int:
    """A whole number from what numpy accepts as ``rng``. None is a fixed seed."""
    if rng is None:
        return 20110801
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a whole number from 0, a SeedSequence or a Generator: {rng!r}."
        ) from None


def as_finite(value: Any, what: str) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        hint = " To name coefficients, pass terms=." if what == "value" else ""
        raise TypeError(f"{what} must be numbers, not {brief(value)}.{hint}") from None
    if not (np.abs(array) < 1e100).all():
        raise ValueError(f"{what} must be finite numbers of moderate size, not {brief(value)}.")
    return array
