"""Sum up the results of many simulated samples as a `Study`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._optional import require
from censel._pickling import PickledByPublicName
from censel._types import Floats
from censel.simulate._analysis import SampleResult

_TABLE_COLUMNS = (
    "coverage",
    "coverage_se",
    "power",
    "power_se",
    "median_width",
    "median_width_se",
    "failure_rate",
    "failure_rate_se",
    "n_infinite",
    "n_empty",
    "n_failed",
    "n_samples",
)


@dataclass(frozen=True, repr=False, eq=False)
class Study(PickledByPublicName):
    """The coverage, width and power that `study` found. Print it for a table of them.

    Below, k is the number of entries in ``names``, and p is the number of covariates.

    Attributes
    ----------
    names : tuple of str
        The terms that were studied. A joint study has one entry, which lists all its terms.
    coverage : ndarray of shape (k,)
        The share of all samples whose interval, or joint region, contains the true value. A sample
        whose fit failed counts as a miss.
    coverage_se : ndarray of shape (k,)
        The Monte Carlo standard error of ``coverage``.
    power : ndarray of shape (k,)
        The share of all samples in which zero is rejected. A sample whose fit failed does not
        reject.
    power_se : ndarray of shape (k,)
        The Monte Carlo standard error of ``power``.
    median_width : ndarray of shape (k,)
        The median width over the samples that gave an interval, including infinite intervals. It is
        NaN for a joint study.
    median_width_se : ndarray of shape (k,)
        The Monte Carlo standard error of ``median_width``.
    n_infinite : ndarray of int, of shape (k,)
        The number of intervals with an infinite end.
    n_empty : ndarray of int, of shape (k,)
        The number of empty confidence sets. These neither cover the true value nor reject zero.
    n_samples : int
        The number of samples that were drawn.
    n_failed : int
        The number of samples whose fit failed.
    failure_rate : float
        The share of samples whose fit failed.
    failure_rate_se : float
        The Monte Carlo standard error of ``failure_rate``.
    failures : dict of str to int
        The number of failed fits by cause. The cause is ``"refused"`` if `censel.fit` raised an
        error, as it does with too few events; ``"infinite"`` if an estimate was infinite; and
        ``"unsolved"`` if the estimating equations were not solved.
    censored : float
        The share of all simulated subjects who were censored.
    estimates : ndarray of shape (n_samples, p)
        The estimated slopes of each sample, with NaN where the fit failed.
    intervals : ndarray of shape (n_samples, k, 2)
        The lower and upper ends of each sample's intervals. They are NaN where the fit failed or
        the confidence set was empty, and throughout a joint study.
    """

    names: tuple[str, ...]
    coverage: Floats
    coverage_se: Floats
    power: Floats
    power_se: Floats
    median_width: Floats
    median_width_se: Floats
    n_infinite: NDArray[np.intp]
    n_empty: NDArray[np.intp]
    n_samples: int
    n_failed: int
    failure_rate: float
    failure_rate_se: float
    failures: Mapping[str, int]
    censored: float
    estimates: Floats
    intervals: Floats

    def to_pandas(self) -> Any:
        """Tabulate the results, with one row for each term.

        Returns
        -------
        pandas.DataFrame
            The index is ``names``. The columns are ``coverage``, ``power``, ``median_width`` and
            ``failure_rate``, each followed by its standard error, and then ``n_infinite``,
            ``n_empty``, ``n_failed`` and ``n_samples``.
        """
        pandas = require("pandas")
        table = {column: getattr(self, column) for column in _TABLE_COLUMNS}
        return pandas.DataFrame(table, index=pandas.Index(self.names, name="term"))

    def __repr__(self) -> str:
        width = max(map(len, self.names))
        lines = [
            f"{self.n_samples} samples, {self.censored:.0%} censored, {self.n_failed} failed fits; "
            "Monte Carlo standard errors in brackets",
            f"{'':{width}}  {'coverage':>13}  {'power':>13}  {'median width':>16}  infinite  empty",
        ]
        for j, name in enumerate(self.names):
            coverage = f"{self.coverage[j]:.3f} ({self.coverage_se[j]:.3f})"
            power = f"{self.power[j]:.3f} ({self.power_se[j]:.3f})"
            median = f"{self.median_width[j]:.3g} ({self.median_width_se[j]:.2g})"
            lines.append(
                f"{name:{width}}  {coverage}  {power}  {median:>16}  "
                f"{self.n_infinite[j]:8}  {self.n_empty[j]:5}"
            )
        return "\n".join(lines)


def tally(
    results: Sequence[SampleResult], *, terms: Sequence[str], n_slopes: int, joint: bool
) -> Study:
    """Sum up the results of the samples."""
    names = (", ".join(terms),) if joint else tuple(terms)
    n_samples = len(results)

    # A failed fit has scalars in place of arrays, and each of them fills its whole row.
    estimates = np.empty((n_samples, n_slopes))
    intervals = np.empty((n_samples, len(names), 2))
    covers = np.empty((n_samples, len(names)), dtype=bool)
    rejects = np.empty((n_samples, len(names)), dtype=bool)
    for i, result in enumerate(results):
        estimates[i] = result.estimate
        intervals[i] = result.interval
        covers[i] = result.covers
        rejects[i] = result.rejects

    coverage = covers.mean(axis=0)
    power = rejects.mean(axis=0)
    failures = Counter(result.failure for result in results if result.failure)
    n_failed = failures.total()
    failure_rate = n_failed / n_samples

    widths = intervals[..., 1] - intervals[..., 0]
    median_width, median_width_se = np.array([median_with_error(term) for term in widths.T]).T
    if joint:
        n_empty = np.zeros(len(names), dtype=np.intp)
    else:
        # A width is NaN either because the fit failed or because the confidence set is empty.
        n_empty = np.isnan(widths).sum(axis=0) - n_failed

    n_censored = sum(result.n_censored for result in results)
    n_subjects = sum(result.n_subjects for result in results)
    return Study(
        names=names,
        coverage=coverage,
        coverage_se=_binomial_std_err(coverage, n_samples),
        power=power,
        power_se=_binomial_std_err(power, n_samples),
        median_width=median_width,
        median_width_se=median_width_se,
        n_infinite=np.isinf(widths).sum(axis=0),
        n_empty=n_empty,
        n_samples=n_samples,
        n_failed=n_failed,
        failure_rate=failure_rate,
        failure_rate_se=_binomial_std_err(failure_rate, n_samples),
        failures=dict(failures),
        censored=n_censored / n_subjects,
        estimates=estimates,
        intervals=intervals,
    )


def _binomial_std_err(share: Any, n_samples: int) -> Any:
    return np.sqrt(share * (1 - share) / n_samples)


def median_with_error(values: Floats) -> tuple[float, float]:
    """Find the median of the values that are not NaN, and its standard error.

    Among n values, the number below the true median has standard deviation sqrt(n) / 2. So the
    standard error is half the gap between the order statistics that many ranks to each side.
    """
    ordered = np.sort(values[~np.isnan(values)])
    n = len(ordered)
    if n == 0:
        return math.nan, math.nan

    middle_rank = (n - 1) / 2
    rank_std_err = math.sqrt(n) / 2
    below = float(ordered[max(math.floor(middle_rank - rank_std_err), 0)])
    above = float(ordered[min(math.ceil(middle_rank + rank_std_err), n - 1)])
    return float(np.median(ordered)), (above - below) / 2
