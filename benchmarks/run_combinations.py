"""Fit random studies that combine censel's options, and set the results beside the truth.

    python benchmarks/run_combinations.py [--scale 0.1] [--seed 1]

It saves benchmarks/results/combinations_studies.csv and prints its summary. Any exception that the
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

STUDIES = 3_000
STUDIES_IN_BATCH = 50

NOTABLE_GAP = 0.2
"""Two fits of one study differ notably if they are over this many standard errors apart."""


def studies(rng: Generator, samples: int, batch: int) -> list[Row]:
    seed = int(rng.integers(2**31))
    return [{"batch seed": seed} | examine(seed, number) for number in range(samples)]


def _coverage(rows: list[Row], column: str) -> str:
    errors = np.array([row[column] for row in rows if not math.isnan(row[column])])
    return f"{np.mean(np.abs(errors) <= Z):.3f}"


def _largest(rows: list[Row], column: str) -> str:
    return f"{np.nanmax([abs(row[column]) for row in rows]):.2f}"


def _line(label: str, rows: list[Row]) -> Row:
    quiet = [row for row in rows if not row["warning"]]
    return {
        "times": label,
        "studies": len(rows),
        "warn": f"{1 - len(quiet) / len(rows):.1%}",
        "slope covered": _coverage(quiet, "slope error"),
        "largest error in a slope": _largest(quiet, "worst slope error"),
        "survival covered": _coverage(quiet, "survival error"),
        "largest error in survival": _largest(quiet, "survival error"),
    }


def _show_chance_bound(rows: list[Row]) -> None:
    # Every study has an effect of its arm and a survival probability, and some have more slopes.
    estimates = 2 * len(rows)
    estimates += sum(bool(row["dose"]) for row in rows)
    estimates += sum(row["treatment_starts"] == "True" for row in rows)
    bound = stats.norm.isf(0.025 / estimates)
    print(f"\nBy chance, the largest of {estimates:,} errors is below {bound:.1f} in 95% of runs.")


def _show_layouts(rows: list[Row]) -> None:
    largest = _largest(rows, "layouts differ")
    print(f"Layouts with the same information are at most {largest} standard errors apart.")

    gaps = np.array([row["life table differs"] for row in rows if row["strata"] != "pairs"])
    gaps = gaps[~np.isnan(gaps)]
    if gaps.size:
        print(
            f"Of {len(gaps)} life tables with late entries, {np.sum(gaps > NOTABLE_GAP)} lie over "
            f"{NOTABLE_GAP} standard errors from the subjects' fit, and at most {gaps.max():.2f}."
        )


def digest(rows: list[Row]) -> None:
    rounded = [row for row in rows if row["rounding"]]
    groups = {
        "exact": [row for row in rows if not row["rounding"]],
        "rounded, and the fit is told how": [row for row in rounded if row["told"] == "True"],
        "rounded, and the fit infers how": [row for row in rounded if row["told"] != "True"],
        "all": rows,
    }
    title = "Coverage and errors, in standard errors, of the studies that did not warn"
    show(title, [_line(label, members) for label, members in groups.items() if members])
    _show_chance_bound(rows)
    _show_layouts(rows)

    warnings = Counter(row["warning"] for row in rows if row["warning"])
    show("Warnings", [{"first words": text, "studies": n} for text, n in warnings.most_common()])


PARTS = {
    "studies": Simulation(
        [Cell({"batch": k}, studies, STUDIES_IN_BATCH) for k in range(STUDIES // STUDIES_IN_BATCH)],
        digest,
    )
}

if __name__ == "__main__":
    run_study("combinations", __doc__, PARTS)
