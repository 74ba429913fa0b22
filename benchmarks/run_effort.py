"""Measure what each rule of the engine buys, by changing one rule at a time.

    python benchmarks/run_effort.py [--parts fits intervals] [--scale 0.25] [--seed 1]

It saves benchmarks/results/effort_*.csv and prints them. effort_rules.py lists the changes. It
needs Cython and a C compiler, to build evaluation_counter.pyx.

Work is the mean number of evaluations of the estimating function, which does not depend on the
machine. An error is a distance from the result of a far more thorough search, in standard errors.
It is capped at 1, so that one wild sample cannot decide a mean. "Moved" counts the samples whose
result differs by over 0.01 standard errors from that of the engine as it is.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyximport
from cell_runner import Cell, Simulation, run_study
from effort_rules import FIT_CHANGES, INTERVAL_CHANGES, THOROUGH_FIT, THOROUGH_INTERVAL, changed
from hard_cases import hard_case
from interval_tally import Arguments
from numpy.random import Generator
from result_tables import Row, grouped, show

import censel
from censel._inference import linear, profile
from censel._methods import rank

ROOT = Path(__file__).parents[1]
ITERATIVE = ("gehan", "kendall", "logrank", "buckley-james", "median")
SMOOTH = ("koul", "stute")
ASYMPTOTIC = {"calibration": "asymptotic"}
NORMAL_WIDTH = 3.92
"""The width of a 95% interval, in standard errors."""
MOVED = 0.01
DISTANT = 12
"""A distant value, which has a very small p-value, is so many standard errors from the estimate."""

SHAPES = {  # the numbers of rows, and of covariates
    "small": ((40, 80, 160), (1, 2, 3)),
    "medium": ((400, 1200), (1, 2, 3)),
    "wide": ((300, 1000), (12, 24)),
    "large": ((10_000, 30_000), (2, 5)),
    "huge": ((120_000,), (2,)),
}
BUNDLED = (  # the data set, its formula, and its options
    ("freireich", "Surv(weeks, event) ~ treated", {}),
    ("stanford1974", "Surv(days, event) ~ age + t5", {}),
    ("stanford1980", "Surv(days, event) ~ age + t5", {}),
    ("bone_marrow", "Surv(days, event) ~ fab + C(group)", {}),
    ("motors", "Surv(hours, event) ~ celsius", {"counts": "count"}),
    ("retinopathy", "Surv(months, event) ~ treated + adult + cluster(patient)", {}),
    ("wilms", "Surv(days, event) ~ unfavourable + stage", {"weights": "weight"}),
    ("channing", "Surv(entry_months, age_months, event) ~ female", {}),
    ("stanford_episodes", "Surv(start, stop, event) ~ transplant + age", {"subject": "patient"}),
)


def simulated(rng: Generator, data: str, method: str) -> Arguments:
    """Draw a true model, with normal, binary and skewed covariates and one of three errors."""
    n, p = (int(rng.choice(choices)) for choices in SHAPES[data])
    kinds = (rng.normal(size=(n, p)), rng.random((n, p)) < 0.4, rng.lognormal(size=(n, p)) / 2)
    n_kinds = 2 if data == "huge" else 3  # one-sided differences need light tails
    X = np.choose(rng.integers(n_kinds, size=p), kinds)
    errors = (rng.normal(size=n), np.log(rng.exponential(size=n)), rng.standard_t(3, n))
    y = X @ rng.choice([0, 0.3, -0.5], p) + errors[rng.integers(3)]
    limit = 1.5 * rng.normal(size=n)
    limit += np.quantile(y - limit, rng.choice([0.5, 0.8]))
    return {"X": X, "time": np.exp(np.minimum(y, limit)), "event": y <= limit, "method": method}


def candidates(rng: Generator, data: str, methods: tuple[str, ...]) -> Iterator[Arguments]:
    """Generate the arguments of `censel.fit` for one kind of data. Only the bundled ones end."""
    if data == "bundled":
        for (name, formula, options), method in product(BUNDLED, methods):
            table = censel.datasets.load(name)
            yield {"X": formula, "data": table, "method": method, "missing": "drop"} | options
        return
    while True:
        for method in methods:
            if data == "hard":
                yield hard_case(int(rng.integers(10**9))) | {"method": method}
            else:
                yield simulated(rng, data, method)


def fit(arguments: Arguments) -> censel.Fit:
    return censel.fit(**arguments, workers=1)


def cases(rng: Generator, samples: int, data: str, methods: tuple[str, ...]) -> list[Arguments]:
    """Collect so many cases, leaving out those that are refused or have an infinite estimate."""
    warnings.simplefilter("ignore", censel.CenselWarning)
    found = []
    for arguments in candidates(rng, data, methods):
        with suppress(ValueError):
            if not np.isinf(fit(arguments).coef).any():
                found.append(arguments)
        if len(found) == samples:
            break
    return found


def gaps(found: np.ndarray, expected: np.ndarray, scale: Any = 1.0) -> np.ndarray:
    """Return distances on a scale, capped at 1. Two like infinities, or two NaNs, are 0 apart."""
    is_same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(invalid="ignore", divide="ignore"):
        distances = np.fmin(np.abs(found - expected) / scale, 1.0)
    return np.where(is_same, 0.0, distances)


def rounded_mean(values: Any) -> float:
    return float(f"{np.mean(values):.4g}")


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
            "moved": int(np.sum(shifts > MOVED)),
        }
        rows.append(row)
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
            "moved": int(np.sum(gaps(found.ends, usual.ends, scale).max(axis=1) > MOVED)),
            "distant work": rounded_mean(found.distant_work),
            "distant error": rounded_mean(distant_errors),
        }
        rows.append(row)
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
    "hard": 800,
    "small": 400,
    "medium": 150,
    "wide": 30,
    "large": 30,
    "huge": 5,
    "bundled": 100,
}
PARTS = {
    "fits": Simulation(
        [Cell({"data": data}, fits, samples) for data, samples in FIT_SAMPLES.items()], show_cells
    ),
    "intervals": Simulation(
        [
            interval_cell("hard", 400),
            interval_cell("small", 250),
            interval_cell("medium", 80),
            interval_cell("large", 10),
            interval_cell("bundled", 100),
            interval_cell("small", 60, "smooth"),
        ],
        show_cells,
    ),
}

if __name__ == "__main__":
    run_study("effort", __doc__, PARTS)
