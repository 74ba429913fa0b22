"""Measure coverage, bias and cost on times that are recorded in whole months.

    python benchmarks/run_rounded.py [--parts coverage million skewed cost] [--scale 0.1]

It saves benchmarks/results/rounded_*.csv, prints their digest and draws docs/images/rounded.png.
With --out, the picture goes there too. Run nothing else during `cost`.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import rounded_plot
from cell_runner import Cell, Simulation, run_study
from interval_tally import (
    MAIN_METHODS,
    PLAIN,
    Analysis,
    Arguments,
    recorded_warnings,
    show_coverage,
    tally,
)
from numpy.random import Generator
from result_tables import RESULTS, Row, grouped, read, show
from rounded_designs import DESIGNS, ROUNDINGS, skewed
from speed_tools import shortest, summarise

import censel

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SAMPLES = {2_000: 1_000, 20_000: 1_000, 200_000: 200}
VISIBLE_QUANTILE = {"registry": 0.5, "churn": 0.1}  # churn's follow-up ends before the median
COST_ROUNDS = {2_000: 15, 20_000: 9, 200_000: 5, 10**6: 3}


def coverage(rng: Generator, samples: int, design: str, beta: float, n: int) -> list[Row]:
    def draw() -> Arguments:
        X, time, event = DESIGNS[design](rng, n, beta)
        return {"X": X, "time": np.ceil(time), "event": event}

    analyses = PLAIN
    if beta and n <= 20_000:
        median = {"method": "median", "quantile": VISIBLE_QUANTILE[design]}
        analyses += (
            Analysis("kendall", {"method": "kendall"}, 0.25),
            Analysis("median", median, 0.25),
        )
    if beta:
        analyses += (Analysis(rounded_plot.AS_EXACT, {"resolution": 0}, 0.1),)
    return tally(draw, beta, analyses, samples)


def skewed_coverage(rng: Generator, samples: int, design: str, n: int) -> list[Row]:
    def draw() -> Arguments:
        return dict(zip(("X", "time", "event"), skewed(rng, n, -0.1), strict=True))

    return tally(draw, -0.1, PLAIN, samples)


def distances(rng: Generator, samples: int, design: str, beta: float, n: int) -> list[Row]:
    """One sample. Rounding up is left to be inferred; zeros cannot tell the other two apart."""
    X, time, event = DESIGNS[design](rng, n, beta)
    rows = []
    for method in MAIN_METHODS:
        fitting = partial(censel.fit, X, event=event, method=method, workers=1)
        exact = fitting(time, resolution=0)
        for rounding, rounded in ROUNDINGS.items():
            with recorded_warnings() as caught:
                fit = fitting(rounded(time), rounding=None if rounding == "up" else rounding)
            gaps = (fit.coef - exact.coef) / exact.std_err
            worst = int(np.argmax(np.abs(gaps)))
            found = {"term": worst, "distance": round(gaps[worst], 3), "warnings": len(caught)}
            rows.append({"method": method, "rounding": rounding} | found)
    return rows


def show_distances(rows: list[Row]) -> None:
    table = []
    for (design, beta), cell in grouped(rows, "design", "beta").items():
        line = {"design": design, "beta": beta}
        for (method,), fits in grouped(cell, "method").items():
            line[method] = " / ".join(f"{abs(fit['distance']):.2f}" for fit in fits)
        table.append(line | {"warnings": sum(fit["warnings"] for fit in cell)})
    title = "The slope furthest from its fit to the exact times, in standard errors"
    show(f"{title} (rounded {' / '.join(ROUNDINGS)})", table)


def cost() -> Iterator[Row]:
    """The default fit and summary on two workers, over that of the exact times with resolution=0"""
    for design, (n, rounds) in product(VISIBLE_QUANTILE, COST_ROUNDS.items()):
        X, time, event = DESIGNS[design](np.random.default_rng(1), n, 0.4)
        for method in MAIN_METHODS:
            work = partial(summarise, X, event=event, method=method)
            tasks = {
                "unit": partial(work, time, resolution=0),
                "exact times": partial(work, time),
                "rounded times": partial(work, np.ceil(time)),
            }
            times = shortest(tasks, rounds)
            unit = times.pop("unit")
            row = {"design": design, "n": n, "method": method, "resolution=0, ms": 1e3 * unit}
            yield row | {name: taken / unit for name, taken in times.items()}


PARTS = {
    "coverage": Simulation(
        [
            Cell({"design": design, "beta": beta, "n": n}, coverage, SAMPLES[n])
            for n, design, beta in product(SAMPLES, VISIBLE_QUANTILE, (0, 0.02, 0.4))
        ],
        lambda rows: show_coverage("Months, rounded up", rows, "design", "n", "beta"),
    ),
    "million": Simulation(
        [
            Cell({"design": design, "beta": beta, "n": 10**6}, distances)
            for design in DESIGNS
            for beta in ((0, 0.02, 0.4) if design in VISIBLE_QUANTILE else (0.02, 0.4))
        ],
        show_distances,
    ),
    "skewed": Simulation(
        [Cell({"design": "skewed", "n": 200}, skewed_coverage, 4_000)],
        lambda rows: show_coverage("A skewed covariate", rows, "n"),
    ),
    "cost": cost,
}


def main() -> None:
    folder = run_study("rounded", __doc__, PARTS)
    picture = (IMAGES if folder == RESULTS else folder) / "rounded.png"
    rounded_plot.draw(read(folder / "rounded_coverage.csv"), picture)


if __name__ == "__main__":
    main()
