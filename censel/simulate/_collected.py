"""The built-in scenarios, which are common ways of collecting survival data.

They are built from module-level functions, so that any process pool can pickle them. A pickled
scenario names its function, so those names may not change. Nor may the order in which a function
draws its random numbers, since a seed must always give the same sample.

The numbers here define the scenarios, and the manual's reference on simulation lists them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._types import Floats
from censel.simulate._recording import FitArrays
from censel.simulate._scenario import Scenario

FollowUp = Callable[[Floats], Floats]
"""A function that moves censoring times within their bins. By default, they stay where they are."""

_SUBCOHORT_SHARE = 0.15
"""The chance that a subject without an event is included in the case-cohort sample."""


def _covariates(rng: Generator, treated: Any, coef: Floats) -> Floats:
    """Put the treatment in the first column, and draw standard normal columns for other slopes."""
    others = rng.normal(size=(len(treated), len(coef) - 1))
    return np.column_stack([treated, others])


def _coin_flips(rng: Generator, size: int | tuple[int, int]) -> np.ndarray:
    return rng.integers(low=0, high=2, size=size)


def _lognormal_censoring(rng: Generator, n: int) -> Floats:
    return rng.lognormal(mean=1.2, sigma=1.5, size=n)


def _observed(x: Floats, time: Floats, censoring: Floats, **arrays: Any) -> FitArrays:
    """Censor the event times, and gather the arguments of a fit."""
    return {"X": x, "time": np.minimum(time, censoring), "event": time <= censoring, **arrays}


def _select(sample: FitArrays, rows: Any) -> FitArrays:
    return {name: array[rows] for name, array in sample.items()}


def _concatenate(first: FitArrays, second: FitArrays) -> FitArrays:
    return {name: np.concatenate([first[name], second[name]]) for name in first}


def _strata(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> FitArrays:
    """Draw four strata, which differ in their errors' distribution and in the share treated."""
    strata = np.arange(n) % 4
    chance_of_treatment = 0.3 + 0.4 * strata / 3
    x = _covariates(rng, rng.random(n) < chance_of_treatment, coef)

    errors_by_stratum = (
        rng.normal(loc=-0.8, scale=0.5, size=n),
        np.log(rng.exponential(size=n)),
        rng.logistic(loc=0.3, scale=0.6, size=n),
        0.8 + 0.7 * rng.standard_t(df=4, size=n),
    )
    time = np.exp(x @ coef + np.choose(strata, errors_by_stratum))
    censoring = follow_up(_lognormal_censoring(rng, n))
    return _observed(x, time, censoring, strata=strata)


def _case_cohort(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> FitArrays:
    """Draw a cohort of n, and keep every case and a random share of the others."""
    x = _covariates(rng, _coin_flips(rng, n), coef)
    time = np.exp(x @ coef + rng.normal(size=n))
    censoring = follow_up(rng.uniform(low=0.1, high=0.5, size=n))
    cohort = _observed(x, time, censoring)

    is_case = cohort["event"]
    in_subcohort = rng.random(n) < _SUBCOHORT_SHARE
    cohort["weights"] = np.where(is_case, 1, 1 / _SUBCOHORT_SHARE)
    return _select(cohort, is_case | in_subcohort)


def _delayed_entry(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> FitArrays:
    """Draw n subjects who survive to their entry, which is independent of the event time."""
    # Candidates come in batches, which are large enough that one is usually enough.
    n_candidates = 3 * n + 100

    def draw_survivors() -> FitArrays:
        x = _covariates(rng, _coin_flips(rng, n_candidates), coef)
        entry = rng.uniform(low=0, high=2, size=n_candidates)
        time = np.exp(x @ coef + 0.8 * rng.normal(size=n_candidates))
        censoring = follow_up(entry + rng.exponential(scale=4, size=n_candidates))
        candidates = _observed(x, time, censoring, entry=entry)
        return _select(candidates, time > entry)

    survivors = draw_survivors()
    while len(survivors["time"]) < n:
        survivors = _concatenate(survivors, draw_survivors())
    return _select(survivors, slice(n))


def _midway_treatment(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> FitArrays:
    """Draw from the model of Lin and Ying (1995), in which treatment starts during follow-up.

    Treatment stretches whatever time is left by exp(coef[0]). A subject has one episode before the
    treatment, and another if still under observation when it starts.
    """
    x_before = _covariates(rng, np.zeros(n), coef)
    x_after = x_before.copy()
    x_after[:, 0] = 1

    time_if_untreated = np.exp(x_before @ coef + 0.8 * rng.normal(size=n))
    start = rng.exponential(scale=1.2, size=n)
    time_left = np.maximum(time_if_untreated - start, 0)
    time = time_if_untreated + np.expm1(coef[0]) * time_left
    censoring = follow_up(_lognormal_censoring(rng, n))

    subject = np.arange(n)
    end_before = np.minimum(censoring, start)
    before = _observed(x_before, time, end_before, entry=np.zeros(n), subject=subject)
    after = _observed(x_after, time, censoring, entry=start, subject=subject)
    episodes = _concatenate(before, _select(after, after["time"] > start))
    return _select(episodes, np.argsort(episodes["subject"], kind="stable"))


def _clusters(
    size: int, rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> FitArrays:
    """Draw clusters that share half of their errors' variance. Every second one is treated."""
    cluster = np.arange(n) // size
    n_clusters = cluster[-1] + 1
    x = _covariates(rng, cluster % 2, coef)

    shared_errors = rng.normal(size=n_clusters)[cluster]
    own_errors = rng.normal(size=n)
    time = np.exp(x @ coef + 0.5**0.5 * (shared_errors + own_errors))
    censoring = follow_up(_lognormal_censoring(rng, n))
    return _observed(x, time, censoring, cluster=cluster)


def _matched_pairs(
    rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray
) -> FitArrays:
    """Draw pairs in which one is treated. A pair's effect is confounded with other covariates."""
    pair = np.arange(n) // 2
    n_pairs = pair[-1] + 1
    pair_effect = rng.normal(scale=0.8, size=n_pairs)[pair]

    x = _covariates(rng, np.arange(n) % 2, coef)
    x[:, 1:] += 0.5 * pair_effect[:, None]

    time = np.exp(x @ coef + pair_effect + 0.6 * rng.normal(size=n))
    censoring = follow_up(_lognormal_censoring(rng, n))
    return _observed(x, time, censoring, strata=pair)


def registry_patients(rng: Generator, n: int, coef: Floats) -> tuple[Floats, Floats]:
    """Draw binary covariates, and log-normal survival times in months with a median near a year."""
    x = _coin_flips(rng, size=(n, len(coef))).astype(float)
    months = np.exp(2.5 + x @ coef + 0.9 * rng.normal(size=n))
    return x, months


def _registry(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> FitArrays:
    """Draw patients who are followed for 36 months, unless they are lost to follow-up sooner."""
    x, months = registry_patients(rng, n, coef)
    lost_at = rng.exponential(scale=80, size=n)
    censoring = follow_up(np.minimum(36, lost_at))
    return _observed(x, months, censoring)


def _churn(rng: Generator, n: int, coef: Floats, follow_up: FollowUp = np.asarray) -> FitArrays:
    """Draw Weibull times in months, followed for at most a year, so that most are censored."""
    x = _coin_flips(rng, size=(n, len(coef))).astype(float)
    months = np.exp(3.8 + x @ coef) * rng.weibull(0.85, size=n)
    censoring = follow_up(rng.uniform(low=0, high=12, size=n))
    return _observed(x, months, censoring)


_SCENARIOS = (
    Scenario(name="strata", coef=(0.5, 0.5), draw=_strata),
    Scenario(name="case-cohort", coef=(0.5, 0.5), draw=_case_cohort),
    Scenario(name="delayed-entry", coef=(0.5, 0.5), draw=_delayed_entry),
    Scenario(name="midway-treatment", coef=(0.5, 0.5), draw=_midway_treatment),
    Scenario(name="clusters-of-4", coef=(0.5, 0.5), draw=partial(_clusters, 4)),
    Scenario(name="clusters-of-10", coef=(0.5, 0.5), draw=partial(_clusters, 10)),
    Scenario(name="matched-pairs", coef=(0.5, 0.5), draw=_matched_pairs),
    Scenario(name="registry", coef=(0.4, 0.1, -0.4), draw=_registry),
    Scenario(name="churn", coef=(0.4,), draw=_churn),
)

SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {scenario.name: scenario for scenario in _SCENARIOS}
)
"""Common ways of collecting survival data, by name."""
