"""Fit random studies that combine censel's options, and set the results beside the truth.

    python benchmarks/run_combinations.py [--scale 0.1] [--seed 1]

It saves benchmarks/results/combinations_studies.csv and prints its digest. Any exception that the
manual does not promise, and any warning that is not censel's own, stops its batch.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from cell_runner import Cell, Simulation, run_study
from combined_calls import Z, examine
from numpy.random import Generator
from result_tables import Row, show
from scipy import stats

STUDIES, STUDIES_A_CELL = 3_000, 50


def studies(rng: Generator, samples: int, batch: int) -> list[Row]:
    seed = int(rng.integers(2**31))
    return [{"batch seed": seed} | examine(seed, number) for number in range(samples)]


def _line(label: str, rows: list[Row]) -> Row:
    quiet = [row for row in rows if not row["warning"]]
    line = {"studies": label, "number": len(rows), "warn": 1 - len(quiet) / len(rows)}
    line["warn in any call"] = np.mean(
        [bool(row["warning"] or row["other warning"]) for row in rows]
    )
    for name, column, worst in (
        ("slope", "slope error", "worst slope error"),
        ("survival", "survival error", "survival error"),
    ):
        errors = np.array([row[column] for row in quiet if not math.isnan(row[column])])
        line[f"{name} covered"] = np.mean(np.abs(errors) <= Z)
        line[f"worst {name}"] = np.nanmax([abs(row[worst]) for row in quiet])
    return line | {"layouts differ": max(row["layouts differ"] for row in rows)}


def digest(rows: list[Row]) -> None:
    groups = {
        "all": rows,
        "exact times": [row for row in rows if not row["rounding"]],
        "rounded, and told how": [row for row in rows if row["rounding"] and row["told"] == "True"],
        "rounded, and not told": [row for row in rows if row["rounding"] and row["told"] != "True"],
    }
    title = (
        "Coverage and the worst errors, in standard errors, are of the studies that did not warn"
    )
    show(title, [_line(label, members) for label, members in groups.items() if members])
    numbers = sum(2 + bool(row["dose"]) + (row["treatment_starts"] == "True") for row in rows)
    bound = stats.norm.isf(0.025 / numbers)
    print(f"\nBy chance, the worst of {numbers:,} errors stays below {bound:.1f} in 95% of runs.")
    gaps = np.array([row["life table differs"] for row in rows if row["strata"] != "pairs"])
    gaps = gaps[~np.isnan(gaps)]
    print(
        f"Of {len(gaps)} life tables with late entries, which do not say who is who, "
        f"{np.sum(gaps > 0.2)} lie over 0.2 standard errors from the subjects' fit "
        f"(median {np.median(gaps):.2f}, largest {gaps.max():.2f})."
    )
    warnings = Counter(row["warning"] for row in rows if row["warning"])
    show("Warnings", [{"first words": text, "studies": n} for text, n in warnings.most_common()])


PARTS = {
    "studies": Simulation(
        [Cell({"batch": k}, studies, STUDIES_A_CELL) for k in range(STUDIES // STUDIES_A_CELL)],
        digest,
    )
}

if __name__ == "__main__":
    run_study("combinations", __doc__, PARTS)
