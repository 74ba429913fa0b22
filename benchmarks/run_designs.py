"""Measure coverage and cost under weights, strata, clusters, delayed entry, episodes and counts.

    python benchmarks/run_designs.py [--parts coverage cost] [--scale 0.1]

It saves benchmarks/results/designs_*.csv and prints their digest. Run nothing else during `cost`.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, PLAIN, Arguments, show_coverage, tally
from numpy.random import Generator
from result_tables import Row
from speed_tools import SLOPE, draw, shortest, summarise
from study_designs import DESIGNS, counted_months, delayed_entry, midway_treatment

SAMPLES = dict.fromkeys(DESIGNS, 2_000) | {"entry between months": 500}


def coverage(rng: Generator, samples: int, design: str) -> list[Row]:
    return tally(partial(DESIGNS[design], rng), SLOPE, PLAIN, samples)


def _against_plain(n: int, designs: dict[str, Arguments]) -> Iterator[Row]:
    """Each design's arguments add to those of n plain rows, or replace them."""
    plain = dict(zip(("X", "time", "event"), draw(n), strict=True))
    times = {}
    for method in MAIN_METHODS:
        work = partial(summarise, **plain, method=method)
        times[method] = shortest({"": work} | {d: partial(work, **designs[d]) for d in designs}, 2)
    yield {"design": "plain, in seconds", "rows": n} | {m: t[""] for m, t in times.items()}
    for design in designs:
        yield {"design": design, "rows": n} | {m: t[design] / t[""] for m, t in times.items()}


def cost(n: int = 10**6) -> Iterator[Row]:
    """The default fit and summary of five covariates on two workers, over that of plain rows"""
    rng = np.random.default_rng(1)
    designs = {
        "weights": {"weights": rng.uniform(0.5, 2, n)},
        "4 strata": {"strata": rng.permutation(n) % 4},
        f"{n // 10:,} strata": {"strata": rng.permutation(n) // 10},
        "clusters of 4": {"cluster": rng.permutation(n) // 4},
        "delayed entry": delayed_entry(rng, n, 5),
        "episodes": {name: column[:n] for name, column in midway_treatment(rng, n, 5).items()},
    }
    yield from _against_plain(n, designs)
    counted = counted_months(rng, n // 10, 1_000 * n)
    yield from _against_plain(n // 10, {f"counts of {1_000 * n:,} in months": counted})


PARTS = {
    "coverage": Simulation(
        [Cell({"design": design}, coverage, samples) for design, samples in SAMPLES.items()],
        lambda rows: show_coverage("Study designs", rows, "design"),
    ),
    "cost": cost,
}

if __name__ == "__main__":
    run_study("designs", __doc__, PARTS)
