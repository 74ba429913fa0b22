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

MONTHS_FOLLOWED = 36
"""The longest follow-up in `counted_months`."""


def _scenario(name: str, rng: Generator, n: int, p: int = 2) -> Arguments:
    return dict(SCENARIOS[name].draw(rng, n, np.full(p, SLOPE)))


def _rows(data: Arguments, kept: np.ndarray) -> Arguments:
    return {name: column[kept] for name, column in data.items()}


delayed_entry = partial(_scenario, "delayed-entry")
midway_treatment = partial(_scenario, "midway-treatment")


def entry_in_months(rng: Generator, n: int = 5_000) -> Arguments:
    """Round both entry and exit up, so that some subjects enter and leave in the same month."""
    data = delayed_entry(rng, n)
    months = {name: np.ceil(12 * data[name]) for name in ("entry", "time")}
    return data | months | {"resolution": 1}


def matched_sets(rng: Generator, n: int, size: int) -> Arguments:
    """Treat one subject of each set. Times are Weibull, and about 40% are censored."""
    strata = np.arange(n) // size
    X = np.column_stack([np.arange(n) % size == 0, rng.uniform(-2, 2, n)])
    time = np.exp(SLOPE * X.sum(axis=1) + rng.normal(size=n)[strata]) * rng.weibull(1.3, n)
    limit = rng.exponential(2.5, n)
    return {"X": X, "time": np.minimum(time, limit), "event": time < limit, "strata": strata}


def in_wide_bins(scenario: str, rng: Generator, n: int) -> Arguments:
    """Round a scenario's times up, to bins that are a quarter of the median observed time."""
    data = _scenario(scenario, rng, n)
    width = np.median(data["time"]) / 4
    rounded = {name: np.ceil(data[name] / width) for name in ("entry", "time") if name in data}
    return data | rounded | {"resolution": 1, "rounding": "up", "censored_at": "within"}


def counted_months(rng: Generator, *, rows: int, subjects: int, p: int = 5) -> Arguments:
    """Count subjects by covariates, month and outcome, in about that many rows.

    Times are log-logistic. Follow-up ends with a month, and 1.5% drop out in each.
    """
    months = np.arange(1.0, MONTHS_FOLLOWED + 1)
    outcomes = 2 * MONTHS_FOLLOWED  # In each month, a subject can have an event or be censored.
    patterns = rows // outcomes
    X = np.column_stack([rng.integers(0, 2, patterns), rng.normal(size=(patterns, p - 1))])
    median = np.exp(2.5 + SLOPE * X.sum(axis=1))
    survival = 1 / (1 + (np.arange(MONTHS_FOLLOWED + 1) / median[:, None]) ** 1.5)
    followed = np.append(0.985 ** (months - 1), 0)
    event_chances = -np.diff(survival) * followed[:-1]
    censoring_chances = -np.diff(followed) * survival[:, 1:]
    chances = np.hstack([event_chances, censoring_chances])
    data = {
        "X": np.repeat(X, outcomes, axis=0),
        "time": np.tile(months, 2 * patterns),
        "event": np.tile(np.arange(outcomes) < MONTHS_FOLLOWED, patterns),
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
}

BIASED_DESIGNS = {
    "Weibull pairs": partial(matched_sets, n=40_000, size=2),
    "matched pairs in wide bins": partial(in_wide_bins, "matched-pairs", n=40_000),
    "midway treatment in wide bins": partial(in_wide_bins, "midway-treatment", n=40_000),
}
"""Designs in which some method has a known bias, at a size that shows it."""
