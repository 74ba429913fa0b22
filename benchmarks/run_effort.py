"""Measure what each rule of the engine buys, by changing one rule at a time.

    python benchmarks/run_effort.py [--parts fits intervals bootstrap] [--scale 0.25] [--seed 1]

It saves benchmarks/results/effort_*.csv and prints them. effort_rules.py lists the changes, and
effort_cases.py draws the data. It needs Cython and a C compiler, to build evaluation_counter.pyx.

Every change is tried on the same samples, so compare its row with the row "as it is".

- *Work* is the mean number of evaluations of the estimating function, which does not depend on the
  machine.
- An *error* is the mean distance from the result of a far more thorough search, in standard errors.
  Each distance is capped at 1, so that one wild sample cannot decide the mean. That search follows
  much the same path as the engine, so a change that finds another, equally good root has an error.
- *Moved* counts the samples whose result differs by over 0.001 standard errors from that of the
  engine as it is. The *largest move* is capped at 1 too.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyximport
from cell_runner import Cell, Simulation, run_study
from effort_cases import ITERATIVE, RESAMPLED, SMOOTH, cases, fit
from effort_rules import (
    BOOTSTRAP_CHANGES,
    FIT_CHANGES,
    INTERVAL_CHANGES,
    THOROUGH_FIT,
    THOROUGH_INTERVAL,
    changed,
)
from interval_tally import Arguments
from numpy.random import Generator
from result_tables import Row, grouped, show

import censel
from censel._inference import linear, profile
from censel._methods import rank

ROOT = Path(__file__).parents[1]
ASYMPTOTIC = {"calibration": "asymptotic"}
NORMAL_WIDTH = 3.92
"""The width of a 95% interval, in standard errors."""
MOVED = 0.001
"""A result that moves by no more standard errors than this is the same."""
DISTANT = 12
"""A distant value, which has a very small p-value, is so many standard errors from the estimate."""


def gaps(found: np.ndarray, expected: np.ndarray, scale: Any = 1.0) -> np.ndarray:
    """Return distances on a scale, capped at 1. Two like infinities, or two NaNs, are 0 apart."""
    is_same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(invalid="ignore", divide="ignore"):
        distances = np.fmin(np.abs(found - expected) / scale, 1.0)
    return np.where(is_same, 0.0, distances)


def rounded_mean(values: Any) -> float:
    return float(f"{np.mean(values):.4g}")


def moves(shifts: np.ndarray) -> Row:
    """Summarise how far a change moved each sample's result."""
    return {"moved": int(np.sum(shifts > MOVED)), "largest move": float(f"{shifts.max():.2g}")}


class Estimates(NamedTuple):
    """Each case's results for its first coefficient."""

    coef: np.ndarray
    std_err: np.ndarray
    converged: np.ndarray
    work: np.ndarray


def estimate_all(sample: list[Arguments]) -> Estimates:
    """Fit each case. An evaluation on a pilot's subsample counts by its share of the rows."""
    rows_evaluated: list[int] = []
    means_at, gehan_loss = linear.means_at, rank.gehan_loss

    def counted_means(equations: Any, points: np.ndarray) -> np.ndarray:
        rows_evaluated.append(len(points) * equations.ordering.n)
        return means_at(equations, points)

    def counted_loss(ordering: Any, slopes: np.ndarray) -> Any:
        rows_evaluated.append(ordering.n)
        return gehan_loss(ordering, slopes)

    results = []
    counting_loss = mock.patch.object(rank, "gehan_loss", counted_loss)
    with changed({"linear.means_at": counted_means}), counting_loss:
        for arguments in sample:
            rows_evaluated.clear()
            found = fit(arguments)
            work = sum(rows_evaluated) / found.n_obs
            results.append((found.coef[0], found.std_err[0], found.converged, work))
    return Estimates(*map(np.array, zip(*results, strict=True)))


def fits(rng: Generator, samples: int, data: str) -> list[Row]:
    """Measure the rules that lead to the estimate and its standard error.

    No search gives the true standard error. Its yardstick is the width of the empirical likelihood
    interval, which uses no slope, and its error is the absolute logarithm of their ratio.
    """
    sample = cases(rng, samples, data, ITERATIVE)
    with changed(THOROUGH_FIT):
        thorough_fits = [fit(arguments) for arguments in sample]
    ends = np.array([each.conf_int(terms=0, **ASYMPTOTIC)[0] for each in thorough_fits])
    coef = np.array([each.coef[0] for each in thorough_fits])
    with np.errstate(invalid="ignore"):
        scale = (ends[:, 1] - ends[:, 0]) / NORMAL_WIDTH
    usable = np.array([each.converged for each in thorough_fits]) & np.isfinite(scale) & (scale > 0)

    usual = estimate_all(sample)
    rows = []
    for name, change in FIT_CHANGES.items():
        with changed(change):
            found = estimate_all(sample)
        shifts = np.maximum(
            gaps(found.coef, usual.coef, usual.std_err),
            gaps(found.std_err, usual.std_err, usual.std_err),
        )
        log_ratios = np.log(found.std_err[usable] / scale[usable])
        row = {
            "change": name,
            "samples": len(sample),
            "work": rounded_mean(found.work),
            "unconverged": int(np.sum(~found.converged)),
            "estimate error": rounded_mean(gaps(found.coef, coef, scale)[usable]),
            "std err error": rounded_mean(gaps(log_ratios, np.zeros(1))),
        }
        rows.append(row | moves(shifts))
    return rows


@cache
def counter() -> Any:
    """Build and import evaluation_counter.pyx."""
    headers = {"include_dirs": [str(ROOT / "censel/_core")]}
    pyximport.install(build_dir=str(ROOT / "build/benchmarks"), setup_args=headers)
    import evaluation_counter

    return evaluation_counter


@contextmanager
def counted_searches() -> Iterator[None]:
    """Make every search over nuisance parameters add its evaluations to the counter."""
    descent = profile.Descent

    def counted_descent(*, whole: Any, projected: Any, **others: Any) -> Any:
        counted = cache(counter().CountedStatistic)  # the two stay one object if they are one
        return descent(whole=counted(whole), projected=counted(projected), **others)

    with mock.patch.object(profile, "Descent", counted_descent):
        yield


class Intervals(NamedTuple):
    """Each fit's results for its first coefficient."""

    ends: np.ndarray
    work: float
    distant: np.ndarray
    """The square root of the statistic at a distant value."""
    distant_work: float


def infer_all(sample: list[censel.Fit]) -> Intervals:
    """Find each fit's interval and test its distant value, counting the evaluations of each."""
    with counted_searches():
        at_start = counter().total()
        ends = [each.conf_int(terms=0, **ASYMPTOTIC)[0] for each in sample]
        after_intervals = counter().total()
        distant = [
            each.test(each.coef[0] + DISTANT * each.std_err[0], terms=0, **ASYMPTOTIC).statistic
            for each in sample
        ]
    return Intervals(
        ends=np.array(ends),
        work=(after_intervals - at_start) / len(sample),
        distant=np.sqrt(distant),
        distant_work=(counter().total() - after_intervals) / len(sample),
    )


def intervals(rng: Generator, samples: int, data: str, statistics: str) -> list[Row]:
    """Measure the rules for asymptotic 95% intervals, and for a test of a distant value.

    The distant test's error is that of the logarithm of its statistic's square root.
    """
    methods = ITERATIVE if statistics == "rough" else SMOOTH
    sample = [fit(arguments) for arguments in cases(rng, samples, data, methods)]
    sample = [each for each in sample if each.converged and np.isfinite(each.std_err[0])]
    with changed(THOROUGH_INTERVAL):
        thorough = infer_all(sample)
    scale = np.array([each.std_err[:1] for each in sample])

    usual = infer_all(sample)
    rows = []
    for name, change in INTERVAL_CHANGES.items():
        with changed(change):
            found = infer_all(sample)
        with np.errstate(divide="ignore"):
            distant_errors = gaps(np.log(found.distant), np.log(thorough.distant))
        row = {
            "change": name,
            "samples": len(sample),
            "work": rounded_mean(found.work),
            "end error": rounded_mean(gaps(found.ends, thorough.ends, scale)),
            **moves(gaps(found.ends, usual.ends, scale).max(axis=1)),
            "distant work": rounded_mean(found.distant_work),
            "distant error": rounded_mean(distant_errors),
            "distant moved": moves(gaps(found.distant, usual.distant))["moved"],
        }
        rows.append(row)
    return rows


def default_intervals(sample: list[Arguments]) -> np.ndarray:
    """Find each case's default interval for its first coefficient, with the same resamples."""
    return np.array([fit(arguments).conf_int(terms=0)[0] for arguments in sample])


def bootstrap(rng: Generator, samples: int, data: str) -> list[Row]:
    """Measure the rules of the default calibration, on 95% intervals for a slope of zero.

    The width is the geometric mean of the ratio to the width as it is, where both are finite.
    """
    sample = cases(rng, samples, data, RESAMPLED)
    std_errs = np.array([fit(arguments).std_err[:1] for arguments in sample])
    usual = default_intervals(sample)
    rows = []
    for name, change in BOOTSTRAP_CHANGES.items():
        with changed(change):
            ends = default_intervals(sample) if change else usual
        with np.errstate(invalid="ignore", divide="ignore"):
            log_ratios = np.log(np.diff(ends) / np.diff(usual))
        row = {
            "change": name,
            "samples": len(sample),
            "covered": int(np.sum((ends[:, 0] <= 0) & (ends[:, 1] >= 0))),
            "infinite": int(np.isinf(ends).any(axis=1).sum()),
            "width": round(float(np.exp(log_ratios[np.isfinite(log_ratios)].mean())), 4),
        }
        rows.append(row | moves(gaps(ends, usual, std_errs).max(axis=1)))
    return rows


def interval_cell(data: str, samples: int, statistics: str = "rough") -> Cell:
    return Cell({"data": data, "statistics": statistics}, intervals, samples)


def show_cells(rows: list[Row]) -> None:
    """Print a table for each kind of data."""
    for (cell,), group in grouped(rows, "cell").items():
        columns = list(group[0])[list(group[0]).index("change") :]
        columns.remove("samples")
        table = [{name: row[name] for name in columns} for row in group]
        show(f"{cell}: {group[0]['samples']} samples", table)


FIT_SAMPLES = {
    "hard": 400,
    "small": 150,
    "medium": 75,
    "wide": 15,
    "large": 15,
    "huge": 5,
    "bundled": 50,
}
BOOTSTRAP_SAMPLES = {"few events": 300, "skewed": 300, "heavily censored": 20}
PARTS = {
    "fits": Simulation(
        [Cell({"data": data}, fits, samples) for data, samples in FIT_SAMPLES.items()], show_cells
    ),
    "intervals": Simulation(
        [
            interval_cell("hard", 200),
            interval_cell("small", 100),
            interval_cell("small", 40, "smooth"),
            interval_cell("several", 20),
            interval_cell("medium", 40),
            interval_cell("large", 10),
        ],
        show_cells,
    ),
    "bootstrap": Simulation(
        [Cell({"data": data}, bootstrap, samples) for data, samples in BOOTSTRAP_SAMPLES.items()],
        show_cells,
    ),
}

if __name__ == "__main__":
    run_study("effort", __doc__, PARTS)
