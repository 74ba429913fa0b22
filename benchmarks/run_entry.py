"""Measure predictions under delayed entry, where few are at risk at first.

    python benchmarks/run_entry.py [--parts coverage flchain] [--scale 0.1]

It saves benchmarks/results/entry_*.csv and prints their summaries. The flchain part needs
Rscript and R's survival package.
"""

from __future__ import annotations

import io
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, Arguments, recorded_warnings
from numpy.random import Generator
from result_tables import Row, grouped, show
from scipy import integrate, stats

import censel

SAMPLES = {200: 2_000, 2_000: 1_000}
"""The samples in a cell, by its number of subjects."""

NEW_X = 0.5
"""The covariate of the subject whose survival is predicted."""

HIGH_SURVIVAL = 0.9


@dataclass(frozen=True)
class Study:
    """One normal covariate multiplies the ``life`` by exp(slope * x)."""

    life: Any
    slope: float
    entry: Callable[[Generator, int], np.ndarray]
    follow_up: float
    """How long a subject is followed after entry."""
    given: float
    horizon: float
    """Survival and the restricted mean are from ``given`` to this time."""
    months: bool = False
    """Whether the times are rounded up to whole numbers."""


class Question(NamedTuple):
    """The arguments of `censel.Fit.estimate` for one quantity, and its true value."""

    options: dict[str, float]
    truth: float


STUDIES = {
    "ages": Study(
        life=stats.weibull_min(8, scale=85),
        slope=-0.06,
        entry=lambda rng, n: rng.uniform(50, 80, n),
        follow_up=12,
        given=65,
        horizon=78,
    ),
    "from time zero": Study(
        life=stats.lognorm(0.8, scale=1.5),
        slope=0.5,
        entry=lambda rng, n: rng.uniform(0, 2, n),
        follow_up=5,
        given=0,
        horizon=2,
    ),
    "constant hazard": Study(
        life=stats.expon(scale=3),
        slope=0.3,
        entry=lambda rng, n: rng.uniform(0, 2, n),
        follow_up=5,
        given=0,
        horizon=2,
    ),
    "prevalent cases": Study(
        life=stats.fisk(2, scale=6),
        slope=0.4,
        entry=lambda rng, n: 1 + rng.gamma(2, 1.5, n),
        follow_up=8,
        given=3,
        horizon=8,
    ),
    "whole months": Study(
        life=stats.weibull_min(1.3, scale=20),
        slope=0.4,
        entry=lambda rng, n: rng.integers(0, 12, n),
        follow_up=18,
        given=3,
        horizon=15,
        months=True,
    ),
}


def draw(rng: Generator, study: Study, n: int) -> Arguments:
    """Draw a larger cohort, and keep the first n who are still alive at their entry."""
    cohort_size = 4 * n
    x = rng.normal(size=cohort_size)
    entry = study.entry(rng, cohort_size)
    life = np.exp(study.slope * x) * study.life.rvs(cohort_size, random_state=rng)
    time = np.minimum(life, entry + study.follow_up)
    event = time == life
    if study.months:
        time = np.ceil(time)

    kept = np.flatnonzero(life > entry)[:n]
    return {"X": x[kept], "time": time[kept], "event": event[kept], "entry": entry[kept]}


def questions(study: Study) -> dict[str, Question]:
    """List the quantities that are predicted, by name."""
    time_ratio = np.exp(study.slope * NEW_X)
    at_given = study.life.sf(study.given / time_ratio)

    def survival(time: float) -> float:
        return float(study.life.sf(time / time_ratio) / at_given)

    area, _ = integrate.quad(survival, study.given, study.horizon)
    return {
        "survival": Question({"survival_at": study.horizon}, survival(study.horizon)),
        "median": Question({"quantile": 0.5}, time_ratio * study.life.isf(at_given / 2)),
        "restricted mean": Question({"mean_to": study.horizon}, study.given + area),
    }


def coverage(rng: Generator, samples: int, study: str, n: int) -> list[Row]:
    """Measure how often each prediction's interval covers, and how often it warns."""
    asked = questions(STUDIES[study])
    given = STUDIES[study].given
    covers: dict[str, list[bool]] = {name: [] for name in asked}
    warns: dict[str, list[bool]] = {name: [] for name in asked}
    for _ in range(samples):
        with recorded_warnings():
            fit = censel.fit(**draw(rng, STUDIES[study], n), workers=1)
        for name, question in asked.items():
            with recorded_warnings() as caught:
                ((low, high),) = fit.estimate([[NEW_X]], given=given, **question.options).conf_int
            covers[name].append(low <= question.truth <= high)
            warns[name].append(bool(caught))
    return [
        {
            "quantity": name,
            "samples": samples,
            "coverage": np.mean(covers[name]),
            "warns": np.mean(warns[name]),
        }
        for name in asked
    ]


def digest(rows: list[Row]) -> None:
    table = []
    for (study, n), cell in grouped(rows, "study", "n").items():
        figures = {row["quantity"]: f"{row['coverage']:.3f} ({row['warns']:.0%})" for row in cell}
        table.append({"study": study, "n": n} | figures)
    show("Coverage of the 95% interval (and the share that warn)", table)


COX_SCRIPT = """
library(survival)
d <- transform(subset(flchain, futime > 0), stop = age + futime / 365.25, flc = kappa + lambda)
fit <- coxph(Surv(age, stop, death) ~ sex + log(flc), data = d)
base <- basehaz(fit, centered = FALSE)
hazard <- stepfun(base$time, c(0, base$hazard))
d$cox <- exp(-(hazard(d$age + 5) - hazard(d$age)) * exp(predict(fit, reference = "zero")))
write.csv(d[c("age", "stop", "death", "sex", "flc", "cox")], row.names = FALSE)
"""


def flchain() -> Iterator[Row]:
    """The distance from a Cox model's five-year survival, from each subject's age at entry"""
    written = subprocess.run(
        ["Rscript", "-"], input=COX_SCRIPT, capture_output=True, text=True, check=True
    )
    data = pd.read_csv(io.StringIO(written.stdout))
    high_survival = data["cox"] > HIGH_SURVIVAL
    for method in MAIN_METHODS:
        with recorded_warnings():
            fit = censel.fit("Surv(age, stop, death) ~ sex + log(flc)", data=data, method=method)
            survival = fit.estimate(data, survival_at=data["age"] + 5, given="age").value
        gaps = np.abs(survival - data["cox"].to_numpy())
        yield {
            "method": method,
            "median": np.median(gaps),
            "99th percentile": np.quantile(gaps, 0.99),
            "largest": gaps.max(),
            "at age": int(data["age"][gaps.argmax()]),
            f"largest where Cox gives over {HIGH_SURVIVAL}": gaps[high_survival].max(),
        }


PARTS = {
    "coverage": Simulation(
        [
            Cell({"study": study, "n": n}, coverage, SAMPLES[n])
            for study, n in product(STUDIES, SAMPLES)
        ],
        digest,
    ),
    "flchain": flchain,
}

if __name__ == "__main__":
    run_study("entry", __doc__, PARTS)
