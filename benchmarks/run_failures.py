"""Count how fits end on hard samples: each paper's design at its smallest n and heaviest censoring.

    python benchmarks/run_failures.py [--samples 500]

Every method is fitted, and asked for its intervals. An unsolved one-covariate median fit is then
searched for a root on a grid.
"""

from __future__ import annotations

import argparse
import os
import warnings
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from coverage_cells import ALL_DESIGNS, paper_cells
from result_tables import RESULTS, append, grouped, show

import censel
from censel._inference.effort import ROOT_MISFIT
from censel._inference.linear import length, mean_at
from censel._methods import METHODS

OUTCOMES = ("solved", "refused", "infinite", "hidden", "unsolved", "missed root")


def hardest_settings() -> list[tuple[str, int, float]]:
    cells = grouped(map(vars, paper_cells()), "design")
    return [
        (design, min(cell["n"] for cell in rows), max(cell["censoring"] for cell in rows))
        for (design,), rows in cells.items()
    ] + [("five", 50, 0.4)]


def has_root(fit: censel.Fit) -> bool:
    """Whether U comes near zero on a grid that reaches four standard errors from the fit."""
    method = fit._model.method
    linear, rows, steps = method.solution.linear, method.equations(), np.linspace(-4, 4, 161)
    points = (linear.point + linear.cov_factor @ (a, b) for b in steps for a in steps)
    return any(length(linear.whitener @ mean_at(rows, point)) <= ROOT_MISFIT for point in points)


def outcome(data: tuple[np.ndarray, ...], method: str) -> str:
    try:
        fit = censel.fit(*data, method=method, workers=1)
    except ValueError:
        return "refused"
    fit.conf_int(calibration="asymptotic")
    if fit.converged:
        return "solved"
    if np.isinf(fit.coef).any():
        return "infinite"
    if method == "median" and len(fit.coef) == 1 and has_root(fit):
        return "missed root"
    return "hidden" if "hides" in fit.message else "unsolved"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500, help="of each design")
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", censel.CenselWarning)
    table = []
    for design, n, censoring in hardest_settings():
        draws = [ALL_DESIGNS[design].sample(n, censoring=censoring, rng=i) for i in range(samples)]
        for method in METHODS:
            counts = Counter(outcome(data, method) for data in draws)
            setting = {"design": design, "n": n, "censoring": censoring, "method": method}
            table.append(setting | {name: counts[name] for name in OUTCOMES})
    (path := RESULTS / "failures.csv").unlink(missing_ok=True)
    append(path, table)
    totals = [
        {"method": method} | {name: sum(row[name] for row in rows) for name in OUTCOMES}
        for (method,), rows in grouped(table, "method").items()
    ]
    show("All designs together", totals)


if __name__ == "__main__":
    main()
