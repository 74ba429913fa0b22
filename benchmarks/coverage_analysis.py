"""The coverage of intervals and tests over many simulated samples.

A fit that is refused, or that does not converge, counts as a miss.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from result_tables import Row
from speed_tools import Data

import censel
from censel.simulate import Design

PUBLISHED_COLUMNS = {
    "ELEE": ("buckley-james", "elee"),
    "ELSD": ("koul", "elsd"),
    "NA": ("median", "score"),
    "EL": ("median", "el"),
    "Wald": ("kendall", "wald"),
    "EL1": ("kendall", "el"),
    "JEL1": ("kendall", "jel"),
    "JEL2": ("gehan", "jel"),
    "B-J": ("buckley-james", "censored-el"),
    "Logrank": ("logrank", "censored-el"),
    "Gehan": ("gehan", "censored-el"),
}
"""The method and the statistic behind each column of the papers' tables."""


@dataclass(frozen=True)
class Interval:
    """One way to compute a 95% interval. Without a statistic, it uses the method's default."""

    method: str
    statistic: str | None = None
    calibration: str = "auto"


def converged_fit(data: Data, method: str) -> censel.Fit | None:
    """Return the method's fit, or None if the data are refused or the fit does not converge."""
    try:
        fit = censel.fit(*data, method=method, workers=1)
    except ValueError:
        return None
    return fit if fit.converged else None


def _fitted_samples(
    draw: Callable[[], Data], methods: set[str], samples: int
) -> Iterator[dict[str, censel.Fit | None]]:
    """Yield each sample's fits, by method."""
    for _ in range(samples):
        data = draw()
        yield {method: converged_fit(data, method) for method in methods}


def _summarise(interval: Interval, ends: list[np.ndarray], truth: float, samples: int) -> Row:
    """Summarise the intervals of the samples whose fits converged."""
    low, high = np.reshape(ends, (-1, 2)).T
    widths = (high - low)[low <= high]
    return {
        "method": interval.method,
        "statistic": interval.statistic or "default",
        "calibration": interval.calibration,
        "samples": samples,
        "coverage": round(np.sum((low <= truth) & (truth <= high)) / samples, 4),
        "width": float(f"{np.median(widths):.4g}") if widths.size else math.nan,
        "failed": samples - len(ends),
        "infinite": int(np.isinf(widths).sum()),
    }


def interval_coverage(
    draw: Callable[[], Data], intervals: Sequence[Interval], *, truth: float, samples: int
) -> list[Row]:
    """Measure each kind of interval for the first slope, all on the same samples."""
    ends: dict[Interval, list[np.ndarray]] = {interval: [] for interval in intervals}
    methods = {interval.method for interval in intervals}
    with warnings.catch_warnings(action="ignore", category=censel.CenselWarning):
        for fits in _fitted_samples(draw, methods, samples):
            for interval in intervals:
                fit = fits[interval.method]
                if fit is None:
                    continue
                (limits,) = fit.conf_int(
                    terms=0, statistic=interval.statistic, calibration=interval.calibration
                )
                ends[interval].append(limits)
    return [_summarise(interval, ends[interval], truth, samples) for interval in intervals]


def _pvalue_of_truth(fit: censel.Fit | None, design: Design, column: str) -> float:
    """Test the true coefficients as the paper did. A failed fit rejects them."""
    if fit is None:
        return 0.0
    method, statistic = PUBLISHED_COLUMNS[column]
    options = {"statistic": statistic, "calibration": "asymptotic"}
    if method == "median":  # Zhao and Yang's regions include the intercept.
        return fit.test([design.intercept, *design.coef], terms=["Intercept", 0], **options).pvalue
    return fit.test(design.coef, **options).pvalue


def published_coverage(
    draw: Callable[[], Data], published: list[Row], *, design: Design, samples: int
) -> list[Row]:
    """Repeat entries of the papers' tables. A region covers if its test accepts the truth."""
    pvalues: dict[str, list[float]] = {entry["column"]: [] for entry in published}
    methods = {PUBLISHED_COLUMNS[column][0] for column in pvalues}
    with warnings.catch_warnings(action="ignore", category=censel.CenselWarning):
        for fits in _fitted_samples(draw, methods, samples):
            for column, found in pvalues.items():
                method, _ = PUBLISHED_COLUMNS[column]
                found.append(_pvalue_of_truth(fits[method], design, column))
    rows = []
    for entry in published:
        accepted = np.array(pvalues[entry["column"]]) > 1 - entry["level"]
        row = {name: entry[name] for name in ("paper", "column", "level")}
        row["published"] = entry["coverage"]
        rows.append(row | {"coverage": round(accepted.mean(), 4), "samples": samples})
    return rows
