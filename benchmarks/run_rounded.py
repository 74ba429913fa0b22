"""Measure coverage and bias on times that are recorded in whole months.

    python benchmarks/run_rounded.py [--parts coverage million] [--scale 0.1]

It saves benchmarks/results/rounded_*.csv, prints their summaries and draws
docs/images/rounded.png. With --out, the picture goes there too.
"""

from __future__ import annotations

from functools import partial
from itertools import product
from pathlib import Path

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
from rounded_scenarios import ROUNDINGS, STUDIES

import censel

IMAGES = Path(__file__).parents[1] / "docs" / "images"

SAMPLES = {2_000: 1_000, 20_000: 1_000, 200_000: 200}
"""The samples in a cell, by its number of rows."""

SLOPES = (0, 0.02, 0.4)
MAIN_STUDIES = ("registry", "churn")

FITTED_QUANTILE = {"registry": 0.5, "churn": 0.1}
"""The quantile that the median method fits. The churn study's follow-up ends before the median."""

SLOW_METHOD_ROWS = 20_000
"""Kendall's and the median method are measured only up to this many rows."""


def coverage(rng: Generator, samples: int, *, study: str, beta: float, n: int) -> list[Row]:
    """Measure the default intervals, and Gehan's with the times taken as exact."""

    def draw() -> Arguments:
        X, time, event = STUDIES[study](rng, n, beta)
        return {"X": X, "time": np.ceil(time), "event": event}

    analyses = list(PLAIN)
    if beta != 0 and n <= SLOW_METHOD_ROWS:
        median_options = {"method": "median", "quantile": FITTED_QUANTILE[study]}
        analyses.append(Analysis("kendall", {"method": "kendall"}, share=0.25))
        analyses.append(Analysis("median", median_options, share=0.25))
    if beta != 0:
        analyses.append(Analysis(rounded_plot.AS_EXACT, {"resolution": 0}, share=0.1))
    return tally(draw, analyses, truth=beta, samples=samples)


def distances(rng: Generator, samples: int, *, study: str, beta: float, n: int) -> list[Row]:
    """Measure how far rounding moves the estimates of one sample, in standard errors."""
    X, time, event = STUDIES[study](rng, n, beta)
    rows = []
    for method in MAIN_METHODS:
        fit_times = partial(censel.fit, X, event=event, method=method, workers=1)
        exact = fit_times(time, resolution=0)
        for rounding, rounded in ROUNDINGS.items():
            # Rounding up is left to be inferred. The data cannot tell the other two apart.
            stated = None if rounding == "up" else rounding
            with recorded_warnings() as caught:
                fit = fit_times(rounded(time), rounding=stated)
            gaps = (fit.coef - exact.coef) / exact.std_err
            worst = int(np.argmax(np.abs(gaps)))
            found = {"term": worst, "distance": round(gaps[worst], 3), "warnings": len(caught)}
            rows.append({"method": method, "rounding": rounding} | found)
    return rows


def show_distances(rows: list[Row]) -> None:
    table = []
    for (study,), group in grouped(rows, "study").items():
        line = {"study": study}
        for (method,), fits in grouped(group, "method").items():
            line[method] = f"{max(abs(fit['distance']) for fit in fits):.2f}"
        table.append(line)
    show("The largest distance from the fit to the exact times, in standard errors", table)


def distance_cells() -> list[Cell]:
    """List the cells of a million rows. Only the main studies are also run with no effect."""
    return [
        Cell({"study": study, "beta": beta, "n": 10**6}, distances)
        for study, beta in product(STUDIES, SLOPES)
        if beta != 0 or study in MAIN_STUDIES
    ]


PARTS = {
    "coverage": Simulation(
        [
            Cell({"study": study, "beta": beta, "n": n}, coverage, SAMPLES[n])
            for n, study, beta in product(SAMPLES, MAIN_STUDIES, SLOPES)
        ],
        lambda rows: show_coverage("Months, rounded up", rows, "study", "n", "beta"),
    ),
    "million": Simulation(distance_cells(), show_distances),
}


def main() -> None:
    folder = run_study("rounded", __doc__, PARTS)
    picture = (IMAGES if folder == RESULTS else folder) / "rounded.png"
    rounded_plot.draw(read(folder / "rounded_coverage.csv"), picture)


if __name__ == "__main__":
    main()
