"""The settings of the coverage study, and the intervals that are measured in each.

A setting is a design, a number of subjects and a share censored. The functions that take ``rng``
and ``samples`` each measure one cell, as ``cell_runner.Cell`` describes.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from coverage_analysis import Interval, interval_coverage, published_coverage
from numpy.random import Generator
from result_tables import Row, grouped, read
from speed_tools import METHODS, Data

from censel.simulate import DESIGNS

PUBLISHED = Path(__file__).with_name("published_coverage.csv")
DESIGN_PREFIXES = {
    "fang-2013": "fang",
    "zhao-yang-2008": "zhao-yang",
    "bouadoumou-2011": "bouadoumou",
}
STATISTICS = {
    "gehan": ("jel", "el", "censored-el", "score", "wald"),
    "kendall": ("jel", "el", "score", "wald"),
    "logrank": ("influence-el", "censored-el", "score", "wald"),
    "buckley-james": ("influence-el", "adjusted-el", "elee", "censored-el", "score", "wald"),
    "koul": ("adjusted-el", "elsd", "el", "score", "wald"),
    "leurgans": ("adjusted-el", "el", "score", "wald"),
    "stute": ("adjusted-el", "censored-el", "wald"),
    "median": ("el", "adjusted-el", "score", "wald"),
}
SKEWED_SLOPE = -0.1
MANY_COVARIATES_SLOPE = 0.5


def setting(design: str, n: int, censoring: float) -> Row:
    return {"design": design, "n": n, "censoring": censoring}


def is_median_design(design: str) -> bool:
    """Tell whether a design comes from the paper on median regression."""
    return design.startswith("zhao-yang")


def published_entries() -> list[Row]:
    """Read the papers' tables of coverage, adding to each entry the name of its design."""
    return [
        entry | {"design": f"{DESIGN_PREFIXES[entry['paper']]}-{entry['model']}"}
        for entry in read(PUBLISHED)
    ]


def paper_settings() -> list[Row]:
    """List each of the papers' designs at its smallest n and its heaviest censoring."""
    return [
        setting(design, min(row["n"] for row in rows), max(row["censoring"] for row in rows))
        for (design,), rows in grouped(published_entries(), "design").items()
    ]


def _measure(rng: Generator, samples: int, intervals: list[Interval], chosen: Row) -> list[Row]:
    design = DESIGNS[chosen["design"]]
    draw = partial(design.sample, chosen["n"], censoring=chosen["censoring"], rng=rng)
    return interval_coverage(draw, intervals, truth=design.coef[0], samples=samples)


def default_intervals(rng: Generator, samples: int, **chosen: object) -> list[Row]:
    """Measure the default and the asymptotic intervals of the methods that suit the design."""
    methods = ["gehan", "logrank", "buckley-james", "kendall"]
    if is_median_design(str(chosen["design"])):
        methods = ["median"]
    intervals = [
        Interval(method, calibration=calibration)
        for method in methods
        for calibration in ("auto", "asymptotic")
    ]
    return _measure(rng, samples, intervals, chosen)


def published_regions(
    rng: Generator, samples: int, design: str, n: int, censoring: float
) -> list[Row]:
    """Repeat every entry that the papers give for one setting."""
    entries = grouped(published_entries(), "design", "n", "censoring")[design, n, censoring]
    draw = partial(DESIGNS[design].sample, n, censoring=censoring, rng=rng)
    return published_coverage(draw, entries, design=DESIGNS[design], samples=samples)


def each_method(rng: Generator, samples: int, **chosen: object) -> list[Row]:
    """Measure the default interval of every method."""
    return _measure(rng, samples, [Interval(method) for method in METHODS], chosen)


def each_statistic(rng: Generator, samples: int, **chosen: object) -> list[Row]:
    """Measure every statistic of every method."""
    intervals = [Interval(method, name) for method, names in STATISTICS.items() for name in names]
    return _measure(rng, samples, intervals, chosen)


def each_calibration(rng: Generator, samples: int, **chosen: object) -> list[Row]:
    """Measure Buckley-James's default statistic under each calibration."""
    calibrations = ("asymptotic", "bootstrap", "auto")
    intervals = [Interval("buckley-james", calibration=name) for name in calibrations]
    return _measure(rng, samples, intervals, chosen)


def large_samples(rng: Generator, samples: int, **chosen: object) -> list[Row]:
    """Measure the default intervals, and one statistic that more data do not help."""
    methods = ("gehan", "kendall", "logrank", "buckley-james", "median")
    intervals = [Interval(method) for method in methods]
    intervals.append(Interval("buckley-james", "censored-el"))
    return _measure(rng, samples, intervals, chosen)


def _skewed_sample(rng: Generator, n: int) -> Data:
    X = np.exp(1.5 * rng.normal(size=(n, 1)))
    log_time = SKEWED_SLOPE * X[:, 0] + rng.normal(size=n)
    log_limit = rng.normal(0.5, 1.5, n)
    return X, np.exp(np.minimum(log_time, log_limit)), log_time <= log_limit


def skewed_covariate(rng: Generator, samples: int, n: int) -> list[Row]:
    """Measure the default intervals for a log-normal covariate, such as a laboratory value."""
    intervals = [Interval(method) for method in ("gehan", "logrank", "buckley-james")]
    draw = partial(_skewed_sample, rng, n)
    return interval_coverage(draw, intervals, truth=SKEWED_SLOPE, samples=samples)


def _many_covariate_sample(rng: Generator, *, n: int, covariates: int, events: int) -> Data:
    X = rng.normal(size=(n, covariates))
    log_time = MANY_COVARIATES_SLOPE * X[:, 0] + rng.normal(size=n)
    log_limit = rng.normal(0, 1.5, n)
    log_limit += np.quantile(log_time - log_limit, events / n)
    return X, np.exp(np.minimum(log_time, log_limit)), log_time <= log_limit


def many_covariates(rng: Generator, samples: int, **sizes: int) -> list[Row]:
    """Measure the default intervals with normal covariates, of which the first has an effect."""
    intervals = [Interval(method) for method in ("gehan", "buckley-james", "median")]
    draw = partial(_many_covariate_sample, rng, **sizes)
    return interval_coverage(draw, intervals, truth=MANY_COVARIATES_SLOPE, samples=samples)
