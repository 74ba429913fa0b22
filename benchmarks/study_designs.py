"""Samples from designs other than independent subjects who are followed from time zero.

Each generator returns the arguments of `censel.fit`. Every slope is `SLOPE`.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from interval_tally import Arguments
from numpy.random import Generator
from speed_tools import SLOPE


def _covariates(rng: Generator, n: int, p: int = 2) -> np.ndarray:
    """The first is binary, and the rest normal."""
    return np.column_stack([rng.integers(0, 2, n), rng.normal(size=(n, p - 1))])


def _times(X: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return np.exp(SLOPE * X.sum(axis=1) + errors)


def _observed(
    X: np.ndarray, time: np.ndarray, limit: np.ndarray, **design: np.ndarray
) -> Arguments:
    return {"X": X, "time": np.minimum(time, limit), "event": time <= limit} | design


def _limits(rng: Generator, n: int) -> np.ndarray:
    return rng.lognormal(1.2, 1.5, n)


def _rows(data: Arguments, kept: np.ndarray | slice) -> Arguments:
    return {name: column[kept] for name, column in data.items()}


def four_strata(rng: Generator, n: int = 240) -> Arguments:
    """The errors' law and the share who are treated both change with the stratum."""
    strata, X = np.arange(n) % 4, _covariates(rng, n)
    X[:, 0] = rng.random(n) < 0.3 + 0.4 * strata / 3
    laws = (
        rng.normal(-0.8, 0.5, n),
        np.log(rng.exponential(size=n)),
        rng.logistic(0.3, 0.6, n),
        0.8 + 0.7 * rng.standard_t(4, n),
    )
    return _observed(X, _times(X, np.choose(strata, laws)), _limits(rng, n), strata=strata)


def case_cohort(rng: Generator, cohort: int = 1_200, share: float = 0.15) -> Arguments:
    """Every case, about a tenth of the cohort; and each of the others with chance `share`."""
    X = _covariates(rng, cohort)
    data = _observed(X, _times(X, rng.normal(size=cohort)), rng.uniform(0.1, 0.5, cohort))
    data["weights"] = np.where(data["event"], 1, 1 / share)
    return _rows(data, data["event"] | (rng.random(cohort) < share))


def delayed_entry(rng: Generator, n: int = 250, p: int = 2) -> Arguments:
    """Entry is independent of the time, and whoever fails before it is never seen."""
    pool = 3 * n + 100  # about three in five last until their entry
    X, entry = _covariates(rng, pool, p), rng.uniform(0, 2, pool)
    time = _times(X, 0.8 * rng.normal(size=pool))
    data = _observed(X, time, entry + rng.exponential(4, pool), entry=entry)
    return _rows(data, np.flatnonzero(time > entry)[:n])


def entry_in_months(rng: Generator, n: int = 20_000) -> Arguments:
    """Entry and exit are both rounded up, so some subjects enter and leave in the same month."""
    data = delayed_entry(rng, n)
    return data | {name: np.ceil(12 * data[name]) for name in ("entry", "time")}


def entry_between_months(rng: Generator, n: int = 20_000) -> Arguments:
    """Observation starts exactly as a month ends, so only the exit is rounded."""
    data = entry_in_months(rng, 2 * n)
    return _rows(data, np.flatnonzero(data["time"] > data["entry"])[:n])


def midway_treatment(rng: Generator, n: int = 250, p: int = 2) -> Arguments:
    """Lin and Ying's model: treatment stretches whatever time is left by exp(SLOPE).

    A subject has one episode before the treatment, and another if still followed when it starts.
    """
    X = np.column_stack([np.zeros(n), rng.normal(size=(n, p - 1))])
    untreated, start = _times(X, 0.8 * rng.normal(size=n)), rng.exponential(1.2, n)
    time = untreated + np.expm1(SLOPE) * np.maximum(untreated - start, 0)
    limit, subject = _limits(rng, n), np.arange(n)
    before = _observed(X, time, np.minimum(limit, start), entry=np.zeros(n), subject=subject)
    after = _observed(X + np.eye(p)[0], time, limit, entry=start, subject=subject)
    after = _rows(after, after["time"] > start)
    data = {name: np.concatenate([before[name], after[name]]) for name in before}
    return _rows(data, np.argsort(data["subject"], kind="stable"))


def clusters(rng: Generator, count: int, size: int) -> Arguments:
    """Whole clusters are treated, and half of the errors' variance is shared within one."""
    cluster, n = np.repeat(np.arange(count), size), count * size
    X = np.column_stack([cluster % 2, rng.normal(size=n)])
    errors = 0.5**0.5 * (rng.normal(size=count)[cluster] + rng.normal(size=n))
    return _observed(X, _times(X, errors), _limits(rng, n), cluster=cluster)


def matched_pairs(rng: Generator, count: int = 120) -> Arguments:
    """One of each pair is treated. A pair's own level goes with its second covariate."""
    pair, n = np.repeat(np.arange(count), 2), 2 * count
    level = rng.normal(0, 0.8, count)[pair]
    X = np.column_stack([np.arange(n) % 2, 0.5 * level + rng.normal(size=n)])
    return _observed(X, _times(X, level + 0.6 * rng.normal(size=n)), _limits(rng, n), strata=pair)


def counted_months(rng: Generator, rows: int, subjects: int, p: int = 5) -> Arguments:
    """Subjects counted by covariates, month and outcome, in about that many rows.

    Times are log-logistic. Follow-up ends with a month: any of the first 36.
    """
    months = np.arange(1.0, 37)
    X = _covariates(rng, rows // 72, p)
    survival = 1 / (1 + (np.arange(37) / _times(X, np.full(len(X), 2.5))[:, None]) ** 1.5)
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
    "four strata": four_strata,
    "case-cohort": case_cohort,
    "delayed entry": delayed_entry,
    "midway treatment": midway_treatment,
    "60 clusters of 4": partial(clusters, count=60, size=4),
    "20 clusters of 10": partial(clusters, count=20, size=10),
    "matched pairs": matched_pairs,
    "entry in months": entry_in_months,
    "entry between months": entry_between_months,
}
