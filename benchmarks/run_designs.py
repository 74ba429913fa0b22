"""Measure coverage and bias under weights, strata, clusters, delayed entry and episodes.

    python benchmarks/run_designs.py [--parts coverage bias] [--scale 0.1]

It saves benchmarks/results/designs_*.csv and prints their summaries.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, PLAIN, recorded_warnings, show_coverage, tally
from numpy.random import Generator
from result_tables import Row, grouped, show
from speed_tools import SLOPE
from study_designs import BIASED_DESIGNS, DESIGNS

import censel

COVERAGE_SAMPLES = 250
BIAS_SAMPLES = 10


def coverage(rng: Generator, samples: int, design: str) -> list[Row]:
    return tally(partial(DESIGNS[design], rng), PLAIN, truth=SLOPE, samples=samples)


def bias(rng: Generator, samples: int, design: str) -> list[Row]:
    """Measure the first slope's mean and its mean standard error, and how often the fit warns."""
    results: dict[str, list[tuple[float, float, bool]]] = {method: [] for method in MAIN_METHODS}
    for _ in range(samples):
        data = BIASED_DESIGNS[design](rng)
        for method, found in results.items():
            with recorded_warnings() as caught:
                fit = censel.fit(**data, method=method, workers=1)
            found.append((fit.coef[0], fit.std_err[0], bool(caught)))
    rows = []
    for method, found in results.items():
        estimate, std_err, warns = np.mean(found, axis=0).round(5)
        row = {"method": method, "samples": samples}
        rows.append(row | {"estimate": estimate, "std_err": std_err, "warns": warns})
    return rows


def show_bias(rows: list[Row]) -> None:
    table = []
    for (design,), cell in grouped(rows, "design").items():
        for row in cell:
            table.append(
                {
                    "design": design,
                    "method": row["method"],
                    "mean estimate": f"{row['estimate']:.3f}",
                    "bias, in standard errors": f"{(row['estimate'] - SLOPE) / row['std_err']:.1f}",
                    "fits that warn": f"{row['warns']:.0%}",
                }
            )
    show(f"The first slope, whose true value is {SLOPE}", table)


PARTS = {
    "coverage": Simulation(
        [Cell({"design": name}, coverage, COVERAGE_SAMPLES) for name in DESIGNS],
        lambda rows: show_coverage("Study designs", rows, "design"),
    ),
    "bias": Simulation(
        [Cell({"design": name}, bias, BIAS_SAMPLES) for name in BIASED_DESIGNS], show_bias
    ),
}

if __name__ == "__main__":
    run_study("designs", __doc__, PARTS)
