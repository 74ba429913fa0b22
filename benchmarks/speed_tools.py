"""The data and the clocks of the speed benchmark."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import censel

Data = tuple[np.ndarray, np.ndarray, np.ndarray]

SLOPE = 0.5
METHODS = ("gehan", "buckley-james", "logrank", "median", "kendall", "koul", "leurgans", "stute")
SHAPES = ("usual", "sorted", "reversed", "tied", "binary", "tied-binary", "heavy-tailed")


def draw(n: int, p: int = 5, shape: str = "usual") -> Data:
    """N(0, 1) covariates and errors, and N(1.2, 1.8²) log censoring times: 30% censored.

    With more than five covariates the slopes shrink, so that this share stays.
    """
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, p))
    if "binary" in shape:
        X = (X > 0).astype(float) - 0.5
    y = X @ np.full(p, SLOPE * min(1.0, (5 / p) ** 0.5))
    y += rng.standard_cauchy(n).clip(-600, 600) if shape == "heavy-tailed" else rng.normal(size=n)
    limit = rng.normal(1.2, 1.8, n)
    event, times = y <= limit, np.exp(np.minimum(y, limit, out=y), out=y)
    if "tied" in shape:  # whole months, as it were, with a median of nine
        times = np.ceil(12 * times)
    if shape in ("sorted", "reversed"):
        order = np.argsort(times)[:: 1 if shape == "sorted" else -1]
        return X[order], times[order], event[order]
    return X, times, event


def summarise(*data: Any, **options: Any) -> censel.Summary:
    """The job that is timed: a fit on two workers, and the text of its default summary."""
    summary = censel.fit(*data, workers=2, **options).summary()
    str(summary)
    return summary


def seconds(work: Callable[[], Any], repeats: int = 3, budget: float = 6.0) -> float:
    """The shortest of some runs; fewer of them once `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def shortest(tasks: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Each task's shortest time. They take turns, so that a busy spell does not favour any."""
    times = [[seconds(task, 1) for task in tasks.values()] for _ in range(rounds)]
    return dict(zip(tasks, np.min(times, axis=0).tolist(), strict=True))


def peak_bytes() -> float:
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024.0 * int(found[1]) if found else math.nan
