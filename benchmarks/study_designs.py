"""Samples from designs other than independent subjects who are followed from time zero.

Each generator returns the arguments of `censel.fit`. Every slope is `SLOPE`.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from interval_tally import Arguments
from numpy.random import Generator
from speed_tools import SLOPE

from censel.simulate import SCENARIOS


def _scenario(name: str, rng: Generator, n: int, p: int = 2) -> Arguments:
    return dict(SCENARIOS[name].draw(rng, n, np.full(p, SLOPE)))


def _rows(data: Arguments, kept: np.ndarray) -> Arguments:
    return {name: column[kept] for name, column in data.items()}


delayed_entry = partial(_scenario, "delayed-entry")
midway_treatment = partial(_scenario, "midway-treatment")


def entry_in_months(rng: Generator, n: int = 20_000) -> Arguments:
    """Entry and exit are both rounded up, so some subjects enter and leave in the same month."""
    data = delayed_entry(rng, n)
    return data | {name: np.ceil(12 * data[name]) for name in ("entry", "time")} | {"resolution": 1}


def entry_between_months(rng: Generator, n: int = 20_000) -> Arguments:
    """Observation starts exactly as a month ends, so only the exit is rounded."""
    data = entry_in_months(rng, 2 * n)
    del data["resolution"]
    return _rows(data, np.flatnonzero(data["time"] > data["entry"])[:n])


def matched_sets(rng: Generator, n: int, size: int) -> Arguments:
    """One of each set is treated. Times are Weibull, and about 40% are censored."""
    strata = np.arange(n) // size
    X = np.column_stack([np.arange(n) % size == 0, rng.uniform(-2, 2, n)])
    time = np.exp(SLOPE * X.sum(axis=1) + rng.normal(size=n)[strata]) * rng.weibull(1.3, n)
    limit = rng.exponential(2.5, n)
    return {"X": X, "time": np.minimum(time, limit), "event": time < limit, "strata": strata}


def counted_months(rng: Generator, rows: int, subjects: int, p: int = 5) -> Arguments:
    """Subjects counted by covariates, month and outcome, in about that many rows.

    Times are log-logistic. Follow-up ends with a month: any of the first 36.
    """
    months = np.arange(1.0, 37)
    X = np.column_stack([rng.integers(0, 2, rows // 72), rng.normal(size=(rows // 72, p - 1))])
    survival = 1 / (1 + (np.arange(37) / np.exp(2.5 + SLOPE * X.sum(axis=1))[:, None]) ** 1.5)
    followed = np.append(0.985 ** (months - 1), 0)
    chances = np.hstack([-np.diff(survival) * followed[:-1], -np.diff(followed) * survival[:, 1:]])
    data = {
        "X": np.repeat(X, 72, axis=0),
        "time": np.tile(months, 2 * len(X)),
        "event": np.tile(np.arange(72) < 36, len(X)),
        "counts": rng.multinomial(subjects, chances.ravel() / chances.sum()),
    }
    return _rows(data, data["counts"] > 0)


DESIGNS = {
    "four strata": partial(_scenario, "strata", n=240),
    "case-cohort": partial(_scenario, "case-cohort", n=1_200),
    "delayed entry": partial(delayed_entry, n=250),
    "midway treatment": partial(midway_treatment, n=250),
    "60 clusters of 4": partial(_scenario, "clusters-of-4", n=240),
    "20 clusters of 10": partial(_scenario, "clusters-of-10", n=200),
    "matched pairs": partial(_scenario, "matched-pairs", n=240),
    "50 matched sets of 3": partial(matched_sets, n=150, size=3),
    "40 matched sets of 8": partial(matched_sets, n=320, size=8),
    "entry in months": entry_in_months,
    "entry between months": entry_between_months,
}
