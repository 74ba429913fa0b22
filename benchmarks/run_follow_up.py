"""Measure intervals on a slope and on survival under each reading of the censored times.

    python benchmarks/run_follow_up.py [--scale 0.1]

It saves benchmarks/results/follow_up_coverage.csv and prints its digest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, recorded_warnings
from numpy.random import Generator
from result_tables import Row, grouped, show
from scipy import stats

import censel

SAMPLES = {2_000: 1_000, 20_000: 1_000, 200_000: 200}
READINGS = ("end", "within", "start")
SLOPE, MONTH = 0.5, 6  # survival is that of the untreated, to this month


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


def draw(rng: Generator, study: Study, n: int, reading: str) -> dict[str, Any]:
    """Times are the number of the month, from 1, in which the event or the censoring falls."""
    x = rng.integers(0, 2, n)
    life, limit = np.exp(SLOPE * x) * study.life.rvs(n, random_state=rng), study.follow_up(rng, n)
    month = np.ceil(limit)
    limit = {"end": month, "within": limit, "start": month - 1}[reading]
    event = life <= limit
    return {"X": x, "time": np.where(event, np.ceil(life), month), "event": event}


def attempt(data: dict[str, Any], truth: float, **options: Any) -> Row:
    with recorded_warnings() as caught:
        fit = censel.fit(**data, **options, workers=1)
        low, high = fit.conf_int()[0]
        slope_warned = bool(caught)
        lower, upper = fit.estimate([[0]], survival_at=MONTH).conf_int[0]
    slope, survival = bool(low <= SLOPE <= high), bool(lower <= truth <= upper)
    return {
        "slope": slope,
        "survival": survival,
        "slope covers or warns": slope or slope_warned,
        "survival covers or warns": survival or bool(caught),
        "warns": bool(caught),
        "censored_at": fit.censored_at,
    }


def coverage(rng: Generator, samples: int, study: str, reading: str, n: int) -> list[Row]:
    analyses = {"inferred": {}, "gehan": {"censored_at": reading}}
    if study == "customers":
        analyses |= {name: {"censored_at": reading, "method": name} for name in MAIN_METHODS}
    truth = float(STUDIES[study].life.sf(MONTH))
    attempts: dict[str, list[Row]] = {label: [] for label in analyses}
    for _ in range(samples):
        data = draw(rng, STUDIES[study], n, reading)
        for label, options in analyses.items():
            attempts[label].append(attempt(data, truth, **options))
    rows = []
    for label, made in attempts.items():
        right = np.mean([each.pop("censored_at") == reading for each in made])
        shares = {name: round(float(np.mean([each[name] for each in made])), 4) for name in made[0]}
        rows.append({"analysis": label, "samples": samples, "right reading": right} | shares)
    return rows


def digest(rows: list[Row]) -> None:
    given, inferred = [], []
    for (study, method, n), cell in grouped(rows, "study", "analysis", "n").items():
        if method == "inferred":
            figures = ("slope covers or warns", "survival covers or warns", "warns")
            table, line = inferred, {"study": study, "n": n}
        else:
            figures = ("slope", "survival")
            table, line = given, {"study": study, "method": method, "n": n}
        for row in cell:
            line[row["reading"]] = " / ".join(f"{row[figure]:.3f}" for figure in figures)
        table.append(line)
    show("With censored_at given: coverage of the slope / of survival", given)
    show("With no option: the slope covers or warns / survival does / anything warns", inferred)


PARTS = {
    "coverage": Simulation(
        [
            Cell({"study": study, "reading": reading, "n": n}, coverage, SAMPLES[n])
            for study, n, reading in product(STUDIES, SAMPLES, READINGS)
        ],
        digest,
    )
}

if __name__ == "__main__":
    run_study("follow_up", __doc__, PARTS)
