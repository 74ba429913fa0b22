"""Measure predictions under delayed entry, where few are at risk at first.

    python benchmarks/run_entry.py [--parts coverage flchain] [--scale 0.1]

It saves benchmarks/results/entry_*.csv and prints their digest. The flchain part needs Rscript and
R's survival package.
"""

from __future__ import annotations

import io
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cell_runner import Cell, Simulation, run_study
from interval_tally import MAIN_METHODS, recorded_warnings
from numpy.random import Generator
from result_tables import Row, grouped, show
from scipy import integrate, stats

import censel

SAMPLES = {200: 2_000, 2_000: 1_000}
NEW_X = 0.5


@dataclass(frozen=True)
class Study:
    """One normal covariate multiplies the ``life`` by exp(slope * x)."""

    life: Any
    slope: float
    entry: Callable[[Generator, int], np.ndarray]
    follow_up: float
    given: float
    horizon: float
    """Survival and the restricted mean are from ``given`` to this time."""
    months: bool = False


STUDIES = {
    "ages": Study(
        stats.weibull_min(8, scale=85), -0.06, lambda rng, n: rng.uniform(50, 80, n), 12, 65, 78
    ),
    "from time zero": Study(
        stats.lognorm(0.8, scale=1.5), 0.5, lambda rng, n: rng.uniform(0, 2, n), 5, 0, 2
    ),
    "constant hazard": Study(
        stats.expon(scale=3), 0.3, lambda rng, n: rng.uniform(0, 2, n), 5, 0, 2
    ),
    "prevalent cases": Study(
        stats.fisk(2, scale=6), 0.4, lambda rng, n: 1 + rng.gamma(2, 1.5, n), 8, 3, 8
    ),
    "whole months": Study(
        stats.weibull_min(1.3, scale=20),
        0.4,
        lambda rng, n: rng.integers(0, 12, n),
        18,
        3,
        15,
        True,
    ),
}


def draw(rng: Generator, study: Study, n: int) -> dict[str, Any]:
    """The first n of a larger cohort who are still alive at their entry."""
    x, entry = rng.normal(size=4 * n), study.entry(rng, 4 * n)
    life = np.exp(study.slope * x) * study.life.rvs(4 * n, random_state=rng)
    time = np.minimum(life, entry + study.follow_up)
    data = {"X": x, "time": np.ceil(time) if study.months else time, "event": time == life}
    kept = np.flatnonzero(life > entry)[:n]
    return {name: column[kept] for name, column in (data | {"entry": entry}).items()}


def questions(study: Study) -> dict[str, tuple[dict[str, float], float]]:
    """The arguments of `Fit.estimate`, and the truth."""
    stretch = np.exp(study.slope * NEW_X)
    so_far = study.life.sf(study.given / stretch)

    def survival(time: float) -> float:
        return float(study.life.sf(time / stretch) / so_far)

    mean = study.given + integrate.quad(survival, study.given, study.horizon)[0]
    return {
        "survival": ({"survival_at": study.horizon}, survival(study.horizon)),
        "median": ({"quantile": 0.5}, stretch * study.life.isf(so_far / 2)),
        "restricted mean": ({"mean_to": study.horizon}, mean),
    }


def coverage(rng: Generator, samples: int, study: str, n: int) -> list[Row]:
    asked, given = questions(STUDIES[study]), STUDIES[study].given
    covers, warns = np.zeros((2, len(asked), samples), bool)
    for i in range(samples):
        with recorded_warnings() as caught:
            fit = censel.fit(**draw(rng, STUDIES[study], n), workers=1)
            for k, (question, truth) in enumerate(asked.values()):
                caught.clear()
                low, high = fit.estimate([[NEW_X]], given=given, **question).conf_int[0]
                covers[k, i], warns[k, i] = low <= truth <= high, bool(caught)
    return [
        {"quantity": name, "samples": samples, "coverage": covered.mean(), "warns": warned.mean()}
        for name, covered, warned in zip(asked, covers, warns, strict=True)
    ]


def digest(rows: list[Row]) -> None:
    table = []
    for (study, n), cell in grouped(rows, "study", "n").items():
        figures = {row["quantity"]: f"{row['coverage']:.3f} ({row['warns']:.2f})" for row in cell}
        table.append({"study": study, "n": n} | figures)
    show("Coverage of the 95% interval (and the share that warn)", table)


_COX = """
library(survival)
d <- transform(subset(flchain, futime > 0), stop = age + futime / 365.25, flc = kappa + lambda)
fit <- coxph(Surv(age, stop, death) ~ sex + log(flc), data = d)
base <- basehaz(fit, centered = FALSE)
hazard <- stepfun(base$time, c(0, base$hazard))
d$cox <- exp(-(hazard(d$age + 5) - hazard(d$age)) * exp(predict(fit, reference = "zero")))
write.csv(d[c("age", "stop", "death", "sex", "flc", "cox")], row.names = FALSE)
"""


def flchain() -> Iterator[Row]:
    """Five-year survival from each subject's own age at entry: its distance from a Cox model's"""
    written = subprocess.run(
        ["Rscript", "-"], input=_COX, capture_output=True, text=True, check=True
    )
    data = pd.read_csv(io.StringIO(written.stdout))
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
            "largest where Cox gives over 0.9": gaps[data["cox"] > 0.9].max(),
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
