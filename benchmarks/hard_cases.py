"""Random small samples that are hard to fit, and whether a summary of one tells one story."""

from __future__ import annotations

import time
from collections import Counter

import numpy as np
from interval_tally import Arguments, recorded_warnings
from numpy.random import Generator
from speed_tools import METHODS

import censel

FLAGS = (censel.IntervalWarning, censel.ConvergenceWarning)


def _covariate(rng: Generator, n: int) -> np.ndarray:
    kinds = (
        rng.normal(size=n),
        rng.random(n) < 0.5,
        rng.random(n) < 0.15,
        rng.integers(0, 4, n),
        rng.standard_cauchy(n),
        np.exp(1.5 * rng.normal(size=n)),
    )
    return kinds[rng.integers(len(kinds))].astype(float)


def hard_case(seed: int) -> Arguments:
    """The arguments of `censel.fit`: 6 to 49 rows, and one to three covariates."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(6, 50), rng.integers(1, 4)
    X = np.column_stack([_covariate(rng, n) for _ in range(p)])
    errors = (rng.normal(size=n), np.log(rng.exponential(size=n)), rng.standard_t(2, n))
    y = (X @ rng.choice([0, 0.3, -0.5, 1], p) + errors[rng.integers(3)]).clip(-30, 30)
    limit = rng.choice([0, 1.5]) * rng.normal(size=n)  # one end for all, or one each
    limit += np.quantile(y - limit, rng.choice([0.15, 0.3, 0.6, 0.9, 1])) + 1e-9
    times = np.exp(np.minimum(y, limit))
    if steps := rng.choice([0, 0, 2, 5, 20]):  # whole units, so many of them to the median
        times = np.ceil(steps * times / np.median(times))
    return {"X": X, "time": times, "event": y <= limit, "method": METHODS[seed % len(METHODS)]}


def _contradictions(summary: censel.Summary) -> dict[str, int]:
    """How many rows show each. An empty set holds neither the estimate nor zero."""
    coef, pvalue, (low, high) = summary.coef, summary.pvalue, summary.conf_int.T
    outside = ~np.isnan(coef) & ~((low <= coef) & (coef <= high))
    answered = ~(np.isnan(pvalue) & np.isnan(low) & np.isnan(high))
    disagrees = answered & (((low <= 0) & (high >= 0)) == (pvalue <= 0.05))
    return {"outside": int(outside.sum()), "disagrees": int(disagrees.sum())}


def examine(seed: int) -> tuple[Counter[str], float]:
    """What happened in the fit and summary of `hard_case(seed)`, and their seconds."""
    arguments, found, fit, summary = hard_case(seed), Counter(fits=1), None, None
    start = time.perf_counter()
    with recorded_warnings() as caught:
        try:
            fit = censel.fit(**arguments, workers=1)
            str(summary := fit.summary())
        except Exception as error:
            # NumPy's LinAlgError is a ValueError too, but it is not a refusal.
            refusal = isinstance(error, ValueError) and not isinstance(error, np.linalg.LinAlgError)
            found["refused" if fit is None and refusal else "crashes"] = 1
    taken = time.perf_counter() - start
    found["foreign warnings"] = sum(not isinstance(w.message, censel.CenselWarning) for w in caught)
    if summary is not None:
        flagged = any(isinstance(w.message, FLAGS) for w in caught)
        found.update({"rows": len(summary.coef), "flagged fits": int(flagged)})
        for kind, count in _contradictions(summary).items():
            found[f"{kind}, {'flagged' if flagged else 'unflagged'}"] = count
    return +found, taken
