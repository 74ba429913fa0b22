"""Measure intervals on a slope and on survival under each value of censored_at.

    python benchmarks/run_follow_up.py [--scale 0.1]

It saves benchmarks/results/follow_up_coverage.csv and prints its summary.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, Arguments, recorded_warnings
from numpy.random import Generator
from result_tables import Row, grouped, show
from scipy import stats

import censel

SAMPLES = {2_000: 1_000, 20_000: 1_000, 200_000: 200}
"""The samples in a cell, by its number of subjects."""

CONVENTIONS = ("end", "within", "start")
SLOPE = 0.5

MONTH = 6
"""The prediction is of an untreated subject's survival to this month."""


@dataclass(frozen=True)
class Study:
    """One fair binary covariate multiplies the ``life`` by exp(SLOPE)."""

    life: Any
    follow_up: Callable[[Generator, int], np.ndarray]


STUDIES = {
    "customers": Study(stats.weibull_min(1.3, scale=10), lambda rng, n: rng.uniform(0, 24, n)),
    "short cycles": Study(stats.expon(scale=4), lambda rng, n: rng.uniform(0, 12, n)),
    # The constants of the model for the hazard were chosen without this one.
    "drop-out": Study(
        stats.gamma(2, scale=5), lambda rng, n: np.minimum(rng.exponential(20, n), 15.0)
    ),
}


def draw(rng: Generator, study: Study, *, n: int, convention: str) -> Arguments:
    """Draw a sample whose times number the month, from 1, of the event or the censoring."""
    x = rng.integers(0, 2, n)
    life = np.exp(SLOPE * x) * study.life.rvs(n, random_state=rng)
    follow_up = study.follow_up(rng, n)
    last_month = np.ceil(follow_up)
    observed_until = {"end": last_month, "within": follow_up, "start": last_month - 1}
    event = life <= observed_until[convention]
    return {"X": x, "time": np.where(event, np.ceil(life), last_month), "event": event}


def attempt(arguments: Arguments, *, true_survival: float, convention: str) -> dict[str, bool]:
    """Fit one sample, and tell which intervals cover and what warns."""
    with recorded_warnings() as caught:
        fit = censel.fit(**arguments, workers=1)
        ((slope_low, slope_high),) = fit.conf_int()
        slope_warned = bool(caught)
        ((survival_low, survival_high),) = fit.estimate([[0]], survival_at=MONTH).conf_int
    slope_covered = bool(slope_low <= SLOPE <= slope_high)
    survival_covered = bool(survival_low <= true_survival <= survival_high)
    return {
        "right convention": fit.censored_at == convention,
        "slope": slope_covered,
        "survival": survival_covered,
        "slope covers or warns": slope_covered or slope_warned,
        "survival covers or warns": survival_covered or bool(caught),
        "warns": bool(caught),
    }


def coverage(rng: Generator, samples: int, *, study: str, convention: str, n: int) -> list[Row]:
    """Measure fits that infer the convention, and fits that are told it, on the same samples."""
    methods = MAIN_METHODS if study == "customers" else ("gehan",)
    analyses: dict[str, Arguments] = {"inferred": {}}
    analyses |= {method: {"censored_at": convention, "method": method} for method in methods}
    true_survival = float(STUDIES[study].life.sf(MONTH))

    attempts: dict[str, list[Row]] = {label: [] for label in analyses}
    for _ in range(samples):
        data = draw(rng, STUDIES[study], n=n, convention=convention)
        for label, options in analyses.items():
            found = attempt(data | options, true_survival=true_survival, convention=convention)
            attempts[label].append(found)

    rows = []
    for label, made in attempts.items():
        shares = {name: round(float(np.mean([each[name] for each in made])), 4) for name in made[0]}
        rows.append({"analysis": label, "samples": samples} | shares)
    return rows


def _by_convention(rows: list[Row], names: tuple[str, ...], figures: tuple[str, ...]) -> list[Row]:
    """Lay out a line for each value of ``names``, and a column for each convention."""
    table = []
    for key, group in grouped(rows, *names).items():
        line = dict(zip(names, key, strict=True))
        for row in group:
            line[f'`"{row["convention"]}"`'] = " / ".join(f"{row[name]:.3f}" for name in figures)
        table.append(line)
    return table


def digest(rows: list[Row]) -> None:
    told = [row | {"method": row["analysis"]} for row in rows if row["analysis"] != "inferred"]
    table = _by_convention(told, names=("study", "method", "n"), figures=("slope", "survival"))
    show("With censored_at given: coverage of the slope / of survival", table)

    inferred = [row for row in rows if row["analysis"] == "inferred"]
    figures = ("slope covers or warns", "survival covers or warns", "warns")
    table = _by_convention(inferred, names=("study", "n"), figures=figures)
    show("With no option: the slope covers or warns / survival does / anything warns", table)


PARTS = {
    "coverage": Simulation(
        [
            Cell({"study": study, "convention": convention, "n": n}, coverage, SAMPLES[n])
            for study, n, convention in product(STUDIES, SAMPLES, CONVENTIONS)
        ],
        digest,
    )
}

if __name__ == "__main__":
    run_study("follow_up", __doc__, PARTS)
