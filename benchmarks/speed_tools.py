"""The data and the clocks of the speed benchmark."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import censel

Data = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The covariates, the times and the event indicators."""

Clock = Callable[[], float]
"""A function that does a job once, and returns the seconds that it took."""

SLOPE = 0.5
METHODS = ("gehan", "buckley-james", "logrank", "median", "kendall", "koul", "leurgans", "stute")

ENOUGH_SECONDS = 3.0
"""A job is not repeated once it has run for this long in all."""


def draw(n: int, p: int = 5) -> Data:
    """Draw N(0, 1) covariates and errors, and log censoring times that censor about 30%.

    With more than five covariates the slopes shrink, so that this share stays the same.
    """
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, p))
    log_time = X @ np.full(p, SLOPE * min(1.0, math.sqrt(5 / p)))
    log_time += rng.normal(size=n)
    log_limit = rng.normal(1.2, 1.8, n)
    event = log_time <= log_limit

    # Working in place keeps these arrays out of the measured peak of memory.
    observed = np.minimum(log_time, log_limit, out=log_time)
    return X, np.exp(observed, out=observed), event


def summarise(*data: Any, **options: Any) -> censel.Summary:
    """Do the job that is timed: a fit on two workers, and the text of its default summary."""
    summary = censel.fit(*data, workers=2, **options).summary()
    str(summary)
    return summary


def seconds(work: Callable[[], Any]) -> float:
    """Time one run."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(clocks: dict[str, Clock], rounds: int) -> dict[str, float]:
    """Find each job's shortest time. They take turns, so that a busy spell favours none."""
    times: dict[str, list[float]] = {name: [] for name in clocks}
    for _ in range(rounds):
        for name, clock in clocks.items():
            if sum(times[name]) < ENOUGH_SECONDS:
                times[name].append(clock())
    return {name: min(taken) for name, taken in times.items()}


def shortest(tasks: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Time Python functions with `in_turns`."""
    return in_turns({name: partial(seconds, task) for name, task in tasks.items()}, rounds)


def peak_bytes() -> float:
    """Read this process's peak of resident memory, which only Linux reports this way."""
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan
    kibibytes = re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]
    return 1024.0 * int(kibibytes)
