"""Random small samples that are hard to fit, and a check that their summaries are consistent."""

from __future__ import annotations

from collections import Counter

import numpy as np
from interval_tally import Arguments, recorded_warnings
from numpy.random import Generator
from speed_tools import METHODS

import censel

EXCUSING_WARNINGS = (censel.IntervalWarning, censel.ConvergenceWarning)
"""The warnings that tell a user not to trust an interval."""

FAULTS = ("crashes", "foreign warnings", "outside, silent", "disagrees, silent")
"""The findings of `examine` that must never occur."""

SIGNIFICANCE = 0.05
COMMON_SHARE = 0.5
RARE_SHARE = 0.15


def _covariate(rng: Generator, n: int) -> np.ndarray:
    """Draw a normal, binary, rare, ordinal, heavy-tailed or skewed covariate."""
    kinds = (
        rng.normal(size=n),
        rng.random(n) < COMMON_SHARE,
        rng.random(n) < RARE_SHARE,
        rng.integers(0, 4, n),
        rng.standard_cauchy(n),
        np.exp(1.5 * rng.normal(size=n)),
    )
    return kinds[rng.integers(len(kinds))].astype(float)


def hard_case(seed: int) -> Arguments:
    """Draw the arguments of `censel.fit`: 6 to 49 rows, and one to three covariates."""
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 50)
    p = rng.integers(1, 4)
    X = np.column_stack([_covariate(rng, n) for _ in range(p)])
    errors = (rng.normal(size=n), np.log(rng.exponential(size=n)), rng.standard_t(2, n))
    slopes = rng.choice([0, 0.3, -0.5, 1], p)
    log_time = (X @ slopes + errors[rng.integers(len(errors))]).clip(-30, 30)

    # With no spread, every subject's follow-up ends at the same time.
    log_limit = rng.choice([0, 1.5]) * rng.normal(size=n)
    event_share = rng.choice([0.15, 0.3, 0.6, 0.9, 1])
    log_limit += np.quantile(log_time - log_limit, event_share) + 1e-9
    time = np.exp(np.minimum(log_time, log_limit))

    bins_to_median = rng.choice([0, 0, 2, 5, 20])  # Zero leaves the times exact.
    if bins_to_median:
        time = np.ceil(bins_to_median * time / np.median(time))
    method = METHODS[seed % len(METHODS)]
    return {"X": X, "time": time, "event": log_time <= log_limit, "method": method}


def _contradictions(summary: censel.Summary) -> dict[str, int]:
    """Count the estimates outside their interval, and the p-values that disagree with it.

    An empty confidence set holds neither the estimate nor zero.
    """
    low, high = summary.conf_int.T
    holds_estimate = (low <= summary.coef) & (summary.coef <= high)
    outside = ~np.isnan(summary.coef) & ~holds_estimate
    reported = ~(np.isnan(summary.pvalue) & np.isnan(low) & np.isnan(high))
    holds_zero = (low <= 0) & (high >= 0)
    disagrees = reported & (holds_zero == (summary.pvalue <= SIGNIFICANCE))
    return {"outside": int(outside.sum()), "disagrees": int(disagrees.sum())}


def _summary(arguments: Arguments) -> censel.Summary | None:
    """Fit and print a summary. Return None if censel refuses the data."""
    try:
        fit = censel.fit(**arguments, workers=1)
    except np.linalg.LinAlgError:  # This is a ValueError too, but it is not a refusal.
        raise
    except ValueError:
        return None
    summary = fit.summary()
    str(summary)
    return summary


def examine(seed: int) -> Counter[str]:
    """Count what happens in the fit and the summary of ``hard_case(seed)``."""
    arguments = hard_case(seed)
    with recorded_warnings() as caught:
        try:
            summary = _summary(arguments)
        except Exception:
            return Counter(fits=1, crashes=1)
    raised = [each.message for each in caught]
    found = Counter(fits=1)
    found["foreign warnings"] = sum(not isinstance(each, censel.CenselWarning) for each in raised)
    if summary is None:
        found["refused"] = 1
        return found
    found["coefficients"] = len(summary.coef)
    warned = any(isinstance(each, EXCUSING_WARNINGS) for each in raised)
    for kind, count in _contradictions(summary).items():
        found[f"{kind}, {'warned' if warned else 'silent'}"] = count
    return found
