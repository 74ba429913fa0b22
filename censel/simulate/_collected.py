"""Common ways of collecting survival data. docs/simulation.md states their laws.

They are built from module-level functions, so that any process pool can pickle them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._types import Floats
from censel.simulate._scenario import Scenario

Arrays = dict[str, Any]
FollowUp = Callable[[Floats], Floats]
"""Moves censoring times within their bins; see `Scenario`."""
_SUBCOHORT = 0.15


def _covariates(rng: Generator, first: Any, coef: Floats) -> Floats:
    """A given column, and then normal ones."""
    return np.column_stack([first, rng.normal(size=(len(first), len(coef) - 1))])


def _observed(x: Floats, time: Floats, limit: Floats, **design: Any) -> Arrays:
    return {"X": x, "time": np.minimum(time, limit), "event": time <= limit} | design


def _limits(rng: Generator, n: int) -> Floats:
    return rng.lognormal(1.2, 1.5, n)


def _rows(data: Arrays, kept: Any) -> Arrays:
    return {name: column[kept] for name, column in data.items()}


def _joined(first: Arrays, second: Arrays) -> Arrays:
    return {name: np.concatenate([first[name], second[name]]) for name in first}


def _strata(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> Arrays:
    """The errors' law and the share who are treated both change with the stratum."""
    strata = np.arange(n) % 4
    x = _covariates(rng, rng.random(n) < 0.3 + 0.4 * strata / 3, coef)
    distributions = (
        rng.normal(-0.8, 0.5, n),
        np.log(rng.exponential(size=n)),
        rng.logistic(0.3, 0.6, n),
        0.8 + 0.7 * rng.standard_t(4, n),
    )
    return _observed(
        x,
        np.exp(x @ coef + np.choose(strata, distributions)),
        follow_up(_limits(rng, n)),
        strata=strata,
    )


def _case_cohort(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> Arrays:
    """From a cohort of n: every case, and a random share of the others."""
    x = _covariates(rng, rng.integers(0, 2, n), coef)
    data = _observed(x, np.exp(x @ coef + rng.normal(size=n)), follow_up(rng.uniform(0.1, 0.5, n)))
    data["weights"] = np.where(data["event"], 1, 1 / _SUBCOHORT)
    return _rows(data, data["event"] | (rng.random(n) < _SUBCOHORT))


def _delayed_entry(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> Arrays:
    """Entry is independent of the time, and whoever fails before it is never seen."""

    def survivors(pool: int) -> Arrays:
        x, entry = _covariates(rng, rng.integers(0, 2, pool), coef), rng.uniform(0, 2, pool)
        time = np.exp(x @ coef + 0.8 * rng.normal(size=pool))
        return _rows(
            _observed(x, time, follow_up(entry + rng.exponential(4, pool)), entry=entry),
            time > entry,
        )

    data = survivors(3 * n + 100)
    while len(data["time"]) < n:
        data = _joined(data, survivors(3 * n + 100))
    return _rows(data, slice(n))


def _midway_treatment(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> Arrays:
    """Lin and Ying's (1995) model: treatment stretches whatever time is left by exp(coef[0]).

    A subject has one episode before the treatment, and another if still followed when it starts.
    """
    x = _covariates(rng, np.zeros(n), coef)
    untreated, start = np.exp(x @ coef + 0.8 * rng.normal(size=n)), rng.exponential(1.2, n)
    time = untreated + np.expm1(coef[0]) * np.maximum(untreated - start, 0)
    limit, subject = follow_up(_limits(rng, n)), np.arange(n)
    before = _observed(x, time, np.minimum(limit, start), entry=np.zeros(n), subject=subject)
    after = _observed(x + np.eye(len(coef))[0], time, limit, entry=start, subject=subject)
    data = _joined(before, _rows(after, after["time"] > start))
    return _rows(data, np.argsort(data["subject"], kind="stable"))


def _clusters(
    size: int, rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> Arrays:
    """Whole clusters are treated, and half of the errors' variance is shared within one."""
    cluster = np.arange(n) // size
    x = _covariates(rng, cluster % 2, coef)
    errors = 0.5**0.5 * (rng.normal(size=cluster[-1] + 1)[cluster] + rng.normal(size=n))
    return _observed(x, np.exp(x @ coef + errors), follow_up(_limits(rng, n)), cluster=cluster)


def _matched_pairs(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> Arrays:
    """One of each pair is treated. A pair's own level goes with its other covariates."""
    pair = np.arange(n) // 2
    level = rng.normal(0, 0.8, pair[-1] + 1)[pair]
    x = _covariates(rng, np.arange(n) % 2, coef)
    x[:, 1:] += 0.5 * level[:, None]
    time = np.exp(x @ coef + level + 0.6 * rng.normal(size=n))
    return _observed(x, time, follow_up(_limits(rng, n)), strata=pair)


def registry_patients(rng: Generator, n: int, coef: Floats) -> tuple[Floats, Floats]:
    """Binary covariates, and log-normal months with a median near a year."""
    x = rng.integers(0, 2, (n, len(coef))).astype(float)
    return x, np.exp(2.5 + x @ coef + 0.9 * rng.normal(size=n))


def _registry(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> Arrays:
    return _observed(
        *registry_patients(rng, n, coef), follow_up(np.minimum(36, rng.exponential(80, n)))
    )


def _churn(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> Arrays:
    """Weibull months followed for up to a year, so that most are censored."""
    x = rng.integers(0, 2, (n, len(coef))).astype(float)
    return _observed(
        x, np.exp(3.8 + x @ coef) * rng.weibull(0.85, n), follow_up(rng.uniform(0, 12, n))
    )


_HALVES = (0.5, 0.5)
_TABLE: tuple[tuple[str, tuple[float, ...], Any], ...] = (
    ("strata", _HALVES, _strata),
    ("case-cohort", _HALVES, _case_cohort),
    ("delayed-entry", _HALVES, _delayed_entry),
    ("midway-treatment", _HALVES, _midway_treatment),
    ("clusters-of-4", _HALVES, partial(_clusters, 4)),
    ("clusters-of-10", _HALVES, partial(_clusters, 10)),
    ("matched-pairs", _HALVES, _matched_pairs),
    ("registry", (0.4, 0.1, -0.4), _registry),
    ("churn", (0.4,), _churn),
)

SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {name: Scenario(name=name, coef=coef, draw=draw) for name, coef, draw in _TABLE}
)
