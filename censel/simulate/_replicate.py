"""Running one analysis on many samples, here or on any executor, with the same numbers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from censel._inference.tasks import Progress, progress
from censel._warnings import silenced
from censel.simulate._design import Design, censoring_constant, draw
from censel.simulate._recording import EXACT, Recording
from censel.simulate._scenario import Scenario, unrounded_sample

Result = TypeVar("Result")
Analysis = Callable[..., Result]
Draw = Callable[[Generator], dict[str, Any]]


def _of_design(
    design: Design, n: int, constant: float, recording: Recording, rng: Generator
) -> dict[str, Any]:
    return dict(zip(("X", "time", "event"), draw(design, n, constant, rng, recording), strict=True))


def _run(analysis: Analysis[Result], sampler: Draw, seed: int, samples: range) -> list[Result]:
    """Sample i depends on the seed and on i alone, so a lost task can be run again anywhere."""
    results = []
    with silenced(), progress(None):
        for i in samples:
            data = sampler(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(i,))))
            results.append(analysis(data.pop("X"), data.pop("time"), data.pop("event"), **data))
    return results


def replicate(
    analysis: Analysis[Result],
    design: Design | Scenario,
    n: int,
    censoring: float,
    n_samples: int,
    seed: int,
    executor: Executor | None,
    recording: Recording = EXACT,
) -> list[Result]:
    """``analysis(X, time, event)`` of each sample, in order. A scenario's other arrays follow by
    keyword, and it has its own censoring. The times are not yet rounded, but follow-up ends where
    ``recording`` says."""
    if isinstance(design, Scenario):
        sampler = partial(unrounded_sample, design, n, recording)
    else:
        sampler = partial(
            _of_design, design, n, censoring_constant(design, n, censoring), recording
        )
    run = partial(_run, analysis, sampler, seed)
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
