"""Run one analysis on many samples, with the same numbers here as on any executor."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from censel._inference.tasks import Progress, progress
from censel._warnings import silenced
from censel.simulate._design import DEFAULT_CENSORING, Design, censoring_constant, draw_design
from censel.simulate._recording import EXACT, FitArrays, Recording
from censel.simulate._scenario import Scenario, draw_scenario

Result = TypeVar("Result")

# The next three set how many samples make one task for an executor. Each task has an overhead, but
# long ones leave workers idle at the end, and the progress bar still. No result depends on them.

_MOST_SAMPLES_PER_TASK = 50
"""Small samples are grouped, up to this many to a task."""

_FEWEST_TASKS = 16
"""A short study is still cut into this many tasks, so that several workers can share it."""

_MOST_ROWS_PER_TASK = 100_000
"""Large samples are slow to fit, so fewer of them are grouped."""


def replicate(
    analysis: Callable[..., Result],
    design: Design | Scenario,
    *,
    n: int,
    n_samples: int,
    seed: int,
    censoring: float = DEFAULT_CENSORING,
    recording: Recording = EXACT,
    executor: Executor | None = None,
) -> list[Result]:
    """Draw samples, and return ``analysis(X, time, event)`` for each of them, in order.

    A scenario's other arrays are passed by keyword, and it ignores ``censoring``. The times are not
    yet rounded, but follow-up ends where ``recording`` says.
    """
    if isinstance(design, Scenario):
        draw = partial(draw_scenario, design, n=n, recording=recording)
    else:
        constant = censoring_constant(design, n=n, censoring=censoring)
        draw = partial(draw_design, design, n=n, constant=constant, recording=recording)
    run = partial(_run_samples, analysis, draw, seed)

    with closing(Progress("Simulating", n_samples, " samples")) as meter:
        if executor is not None:
            return _run_on_executor(run, _split_into_tasks(n_samples, n), executor, meter)

        results: list[Result] = []
        for number in range(n_samples):
            results += run(range(number, number + 1))
            meter.advance()
        return results


def _run_samples(
    analysis: Callable[..., Result],
    draw: Callable[[Generator], FitArrays],
    seed: int,
    sample_numbers: range,
) -> list[Result]:
    """Draw and analyse some of the samples, without the fits' own warnings and progress bars.

    A sample depends only on the seed and on its number, so a lost task can be run again anywhere.
    """
    results = []
    with silenced(), progress(None):
        for number in sample_numbers:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            arrays = draw(rng)
            x = arrays.pop("X")
            time = arrays.pop("time")
            event = arrays.pop("event")
            results.append(analysis(x, time, event, **arrays))
    return results


def _split_into_tasks(n_samples: int, n: int) -> list[range]:
    size = min(_MOST_SAMPLES_PER_TASK, n_samples // _FEWEST_TASKS, _MOST_ROWS_PER_TASK // n)
    size = max(1, size)
    return [range(first, min(first + size, n_samples)) for first in range(0, n_samples, size)]


def _run_on_executor(
    run: Callable[[range], list[Result]], tasks: list[range], executor: Executor, meter: Progress
) -> list[Result]:
    """Run the tasks, and join their results in order. An error or an interrupt cancels the rest."""
    futures = []
    try:
        for task in tasks:
            futures.append(executor.submit(run, task))
        for future in as_completed(futures):
            meter.advance(len(future.result()))
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return [result for future in futures for result in future.result()]
