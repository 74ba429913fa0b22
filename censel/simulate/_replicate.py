"""Running one analysis on many samples, here or on any executor, with the same numbers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np

from censel._inference.tasks import Progress, unwatched
from censel._warnings import silenced
from censel.simulate._design import Design, censoring_constant, draw

Result = TypeVar("Result")
Analysis = Callable[[Any, Any, Any], Result]


def _run(
    analysis: Analysis[Result], design: Design, n: int, constant: float, seed: int, samples: range
) -> list[Result]:
    """Sample i depends on the seed and on i alone, so a lost task can be run again anywhere."""
    streams = (np.random.SeedSequence(seed, spawn_key=(i,)) for i in samples)
    with silenced(), unwatched():
        return [analysis(*draw(design, n, constant, np.random.default_rng(s))) for s in streams]


def replicate(
    analysis: Analysis[Result],
    design: Design,
    n: int,
    censoring: float,
    n_samples: int,
    seed: int,
    executor: Executor | None,
) -> list[Result]:
    """``analysis(X, time, event)`` of each sample, in order."""
    run = partial(_run, analysis, design, n, censoring_constant(design, n, censoring), seed)
    size = 1 if executor is None else max(1, min(50, n_samples // 16, 100_000 // n))
    chunks = [range(first, min(first + size, n_samples)) for first in range(0, n_samples, size)]
    results: list[Result] = []
    with closing(Progress("Simulating", n_samples, " samples")) as meter:
        if executor is None:
            for chunk in chunks:
                results += run(chunk)
                meter.advance()
            return results
        futures = []
        try:
            for chunk in chunks:
                futures.append(executor.submit(run, chunk))
            for future in as_completed(futures):
                meter.advance(len(future.result()))
        except BaseException:
            for future in futures:
                future.cancel()
            raise
    return [result for future in futures for result in future.result()]
