"""Coverage, width and power of a method on a design."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._fit import fit
from censel._frontend.arguments import as_count, as_fraction, as_seed
from censel._frontend.choices import choose
from censel._frontend.formula.encoder import array_encoder
from censel._frontend.limits import check_memory
from censel._optional import require
from censel._results.inference import N_RESAMPLES
from censel._results.selection import Terms, select
from censel._types import Floats
from censel._warnings import silenced
from censel.simulate._collected import SCENARIOS
from censel.simulate._design import Design, check_intercept
from censel.simulate._published import DESIGNS
from censel.simulate._recording import Recording
from censel.simulate._replicate import replicate
from censel.simulate._scenario import Scenario, unrounded_sample

_FIT_OPTIONS = ("quantile", "censoring_ties", "resolution", "rounding", "censored_at")


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """From `study`. Each figure is an array with one entry for each of ``names``.

    A sample whose fit failed neither covers nor rejects. ``*_se`` are Monte Carlo standard errors.

    Attributes
    ----------
    names : tuple of str
    coverage, coverage_se : ndarray
    power, power_se : ndarray
        The share of samples in which zero was rejected.
    median_width, median_width_se : ndarray
        Over the samples that gave an interval, infinite ones included. NaN for a joint study.
    n_infinite, n_empty : ndarray
        The intervals with an infinite end, and the empty sets.
    n_samples, n_failed : int
    failure_rate, failure_rate_se : float
    failures : dict
        The number of failed fits by cause.
    censored : float
        The share of all simulated subjects that were censored.
    estimates, intervals : ndarray
        Each sample's coefficients and its (k, 2) intervals; NaN where the fit failed.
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
        """One row for each of ``names``."""
        pandas = require("pandas")
        figures = ("coverage", "power", "median_width", "failure_rate")
        columns = [name + suffix for name in figures for suffix in ("", "_se")]
        columns += ["n_infinite", "n_empty", "n_failed", "n_samples"]
        table = {column: getattr(self, column) for column in columns}
        return pandas.DataFrame(table, index=pandas.Index(self.names, name="term"))

    def __repr__(self) -> str:
        width = max(map(len, self.names))
        lines = [
            f"{self.n_samples} samples, {self.censored:.0%} censored, {self.n_failed} failed fits; "
            "Monte Carlo standard errors in brackets",
            f"{'':{width}}  {'coverage':>13}  {'power':>13}  {'median width':>16}  infinite  empty",
        ]
        for j, name in enumerate(self.names):
            median = f"{self.median_width[j]:.3g} ({self.median_width_se[j]:.2g})"
            lines.append(
                f"{name:{width}}  {self.coverage[j]:.3f} ({self.coverage_se[j]:.3f})  "
                f"{self.power[j]:.3f} ({self.power_se[j]:.3f})  {median:>16}  "
                f"{self.n_infinite[j]:8}  {self.n_empty[j]:5}"
            )
        return "\n".join(lines)


class _Outcome(NamedTuple):
    n_subjects: float
    n_censored: float
    failure: str = ""
    estimate: Floats | float = math.nan
    interval: Floats | float = math.nan
    covers: NDArray[np.bool_] | bool = False
    rejects: NDArray[np.bool_] | bool = False


@dataclass(frozen=True)
class _Analysis:
    recording: Recording
    fitting: dict[str, Any]
    asking: dict[str, Any]
    level: float
    truth: Floats
    joint: bool

    def __call__(
        self, x: Floats, time: Floats, event: NDArray[np.bool_], **design: Any
    ) -> _Outcome:
        sample = {"X": x, "time": time, "event": event} | design
        sizes = _subjects(sample)
        try:
            model = fit(**self.recording.of_sample(sample), workers=1, **self.fitting)
        except ValueError:  # the options were checked beforehand, so this sample is at fault
            return _Outcome(*sizes, "refused")
        if not model.converged:
            return _Outcome(*sizes, "infinite" if np.isinf(model.coef).any() else "unsolved")
        if self.joint:
            true, zero = (model.test(v, **self.asking).pvalue for v in (self.truth, 0.0))
            alpha = 1 - self.level + 1e-12
            return _Outcome(*sizes, "", model.coef, math.nan, true > alpha, zero <= alpha)
        ends = model.conf_int(level=self.level, **self.asking)
        low, high = ends.T
        covers = (low <= self.truth) & (self.truth <= high)
        return _Outcome(*sizes, "", model.coef, ends, covers, (low > 0) | (high < 0))


def _subjects(sample: dict[str, Any]) -> tuple[float, float]:
    """How many there are, and how many of them have no event."""
    counts, censored = sample.get("counts", np.ones(len(sample["time"]))), sample["event"] == 0
    if "subject" in sample:
        _, first, subject = np.unique(sample["subject"], return_index=True, return_inverse=True)
        counts, censored = counts[first], np.bincount(subject, ~censored) == 0
    return float(counts.sum()), float(counts[censored].sum())


def median_with_error(values: Floats) -> tuple[float, float]:
    """A median, and half the gap between the order statistics one standard error to each side."""
    values = np.sort(values[~np.isnan(values)])
    if not values.size:
        return math.nan, math.nan
    middle, reach = (len(values) - 1) / 2, math.sqrt(len(values)) / 2
    low = float(values[max(math.floor(middle - reach), 0)])
    high = float(values[min(math.ceil(middle + reach), len(values) - 1)])
    return float(np.median(values)), (high - low) / 2


def study(
    design: Design | Scenario | str,
    *,
    n: int,
    censoring: float | None = None,
    resolution: float = 0,
    rounding: str | None = None,
    censored_at: str | None = None,
    n_samples: int = 1000,
    method: str = "gehan",
    statistic: str | None = None,
    calibration: str = "auto",
    n_resamples: int = N_RESAMPLES,
    level: float = 0.95,
    terms: Terms = None,
    joint: bool = False,
    fit_options: Mapping[str, Any] | None = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Study:
    """Fit many samples from a design, and count how its intervals do.

    Parameters
    ----------
    design : Design or Scenario, or a name in `DESIGNS` or `SCENARIOS`
    n : int
        The size of a sample.
    censoring : float, default 0.3
        The expected share censored. A scenario has its own.
    resolution, rounding, censored_at
        How the times are recorded, as for `Design.sample`. The fits are told of all three. If
        ``fit_options`` gives either of the first two they are told only what it gives.
    n_samples : int
    method, statistic, calibration, n_resamples, level, terms
        As for `censel.fit` and `Fit.conf_int`. The columns are named ``x0``, ``x1``, ... The true
        ``"Intercept"`` is the design's, so the errors' mean or fitted quantile must be zero.
    joint : bool
        Study the joint region of ``terms``, not each one's interval.
    fit_options : dict, optional
        Further arguments of `censel.fit`: ``quantile``, ``censoring_ties``, ``resolution``,
        ``rounding`` or ``censored_at``.
    rng : int, SeedSequence or Generator, optional
        The default is a fixed seed.
    executor : concurrent.futures.Executor, optional
        Where to run the samples. The numbers do not depend on it.
    """
    if not isinstance(design, Design | Scenario):
        known: dict[str, Design | Scenario] = {**DESIGNS, **SCENARIOS}
        design = known[choose(design, list(known), "design")]
    if isinstance(design, Scenario) and censoring is not None:
        raise ValueError(f"The scenario {design.name!r} has its own censoring. Leave that out.")
    recording = Recording.checked(resolution, rounding, censored_at)
    n, n_samples = as_count(n, "n", 3), as_count(n_samples, "n_samples", 1)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    p = len(design.coef)
    check_memory(n_samples * (500.0 + 50 * p) + 300.0 * n * p, "this study")
    combinations, labels = select(array_encoder(p), terms)
    fitting: dict[str, Any] = {"method": method}
    for option, value in (fit_options or {}).items():
        fitting[choose(option, _FIT_OPTIONS, "fit option")] = value
    if not fitting.keys() & {"resolution", "rounding"}:
        fitting = recording.fit_options | fitting
    asking: dict[str, Any] = {
        "terms": labels, "statistic": statistic,
        "calibration": calibration, "n_resamples": n_resamples,
    }  # fmt: skip
    truth = combinations @ np.array([getattr(design, "intercept", 0.0), *design.coef])
    level = as_fraction(level, "level", 0.95)
    if combinations[:, 0].any() and isinstance(design, Scenario):
        raise ValueError(f"The scenario {design.name!r} states no intercept. Study its slopes.")
    with silenced():  # a wrong option must raise here, and not pass for a thousand failed fits
        fit(**recording.of_sample(_pilot(design, n, recording)), **fitting).test(truth, **asking)
    if combinations[:, 0].any() and isinstance(design, Design):
        check_intercept(design, n, fitting.get("quantile", 0.5) if method == "median" else None)
    analysis = _Analysis(recording, fitting, asking, level, truth, joint)
    share = 0.3 if censoring is None else censoring
    outcomes = replicate(analysis, design, n, share, n_samples, as_seed(rng), executor, recording)
    return _tally(outcomes, (", ".join(labels),) if joint else tuple(labels), p, joint)


def _pilot(design: Design | Scenario, n: int, recording: Recording) -> dict[str, Any]:
    """A sample with events enough that only a wrong option can make its fit fail."""
    least = 10 * len(design.coef) + 50
    if isinstance(design, Scenario):
        return unrounded_sample(
            design, max(min(n, 2000), 10 * least), recording, np.random.default_rng(0)
        )
    x, time, event = design.sample(max(min(n, 1000), least), censoring=0, rng=0)
    return {"X": x, "time": time, "event": event}


def _tally(outcomes: list[_Outcome], names: tuple[str, ...], p: int, joint: bool) -> Study:
    count, k = len(outcomes), len(names)
    estimates, intervals = np.empty((count, p)), np.empty((count, k, 2))
    covers, rejects = np.empty((2, count, k), bool)
    for i, outcome in enumerate(outcomes):
        estimates[i], intervals[i], covers[i], rejects[i] = outcome[3:]
    failures = Counter(outcome.failure for outcome in outcomes if outcome.failure)
    n_failed = failures.total()

    def with_error(share: Any) -> tuple[Any, Any]:
        return share, np.sqrt(share * (1 - share) / count)

    widths = intervals[..., 1] - intervals[..., 0]
    median, median_se = np.array([median_with_error(column) for column in widths.T]).T
    n_empty = np.zeros(k, np.intp) if joint else np.isnan(widths).sum(axis=0) - n_failed
    censored = sum(each.n_censored for each in outcomes) / sum(each.n_subjects for each in outcomes)
    return Study(
        names, *with_error(covers.mean(axis=0)), *with_error(rejects.mean(axis=0)),
        median, median_se, np.isinf(widths).sum(axis=0), n_empty, count, n_failed,
        *with_error(n_failed / count), dict(failures), censored, estimates, intervals,
    )  # fmt: skip
