"""The data on which run_effort.py measures the engine's rules.

"hard" samples are those of hard_cases.py, and "bundled" ones are the package's real data sets. The
other kinds are simulated, and their sizes are listed here.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from hard_cases import hard_case
from interval_tally import Arguments
from numpy.random import Generator

import censel

ITERATIVE = ("gehan", "kendall", "logrank", "buckley-james", "median")
"""The methods whose estimating function is a step function."""
SMOOTH = ("koul", "stute")
RESAMPLED = ("gehan", "logrank", "buckley-james")
"""The methods on which the bootstrap is measured."""

SHAPES = {  # the numbers of rows, and of covariates
    "small": ((40, 80, 160), (1, 2, 3)),
    "several": ((80, 160), (4, 5)),
    "medium": ((400, 1200), (1, 2, 3)),
    "wide": ((300, 1000), (12, 24)),
    "large": ((5_000, 20_000), (2, 4)),
    "huge": ((120_000,), (2,)),
}
NULL_SHAPES = {  # the number of rows, and the share of them with an event
    "few events": (24, 0.5),
    "skewed": (60, 0.7),
    "heavily censored": (2000, 0.05),
}
BUNDLED = (  # the data set, its formula, and its options
    ("freireich", "Surv(weeks, event) ~ treated", {}),
    ("stanford1974", "Surv(days, event) ~ age + t5", {}),
    ("stanford1980", "Surv(days, event) ~ age + t5", {}),
    ("bone_marrow", "Surv(days, event) ~ fab + C(group)", {}),
    ("motors", "Surv(hours, event) ~ celsius", {"counts": "count"}),
    ("retinopathy", "Surv(months, event) ~ treated + adult + cluster(patient)", {}),
    ("wilms", "Surv(days, event) ~ unfavourable + stage", {"weights": "weight"}),
    ("channing", "Surv(entry_months, age_months, event) ~ female", {}),
    ("stanford_episodes", "Surv(start, stop, event) ~ transplant + age", {"subject": "patient"}),
)


def simulated(rng: Generator, data: str, method: str) -> Arguments:
    """Draw a true model, with normal, binary and skewed covariates and one of three errors."""
    n, p = (int(rng.choice(choices)) for choices in SHAPES[data])
    kinds = (rng.normal(size=(n, p)), rng.random((n, p)) < 0.4, rng.lognormal(size=(n, p)) / 2)
    n_kinds = 2 if data == "huge" else 3  # one-sided differences need light tails
    X = np.choose(rng.integers(n_kinds, size=p), kinds)
    errors = (rng.normal(size=n), np.log(rng.exponential(size=n)), rng.standard_t(3, n))
    y = X @ rng.choice([0, 0.3, -0.5], p) + errors[rng.integers(3)]
    limit = 1.5 * rng.normal(size=n)
    limit += np.quantile(y - limit, rng.choice([0.5, 0.8]))
    return {"X": X, "time": np.exp(np.minimum(y, limit)), "event": y <= limit, "method": method}


def simulated_null(rng: Generator, data: str, method: str) -> Arguments:
    """Draw two covariates, of which the first has no effect. It is log-normal in "skewed" data."""
    n, event_share = NULL_SHAPES[data]
    X = rng.normal(size=(n, 2))
    if data == "skewed":
        X[:, 0] = np.exp(X[:, 0])
    y = 0.5 * X[:, 1] + rng.normal(size=n)
    limit = 1.5 * rng.normal(size=n)
    limit += np.quantile(y - limit, event_share)
    return {"X": X, "time": np.exp(np.minimum(y, limit)), "event": y <= limit, "method": method}


def candidates(rng: Generator, data: str, methods: tuple[str, ...]) -> Iterator[Arguments]:
    """Generate the arguments of `censel.fit` for one kind of data. Only the bundled ones end."""
    if data == "bundled":
        for (name, formula, options), method in product(BUNDLED, methods):
            table = censel.datasets.load(name)
            yield {"X": formula, "data": table, "method": method, "missing": "drop"} | options
        return
    while True:
        for method in methods:
            if data == "hard":
                yield hard_case(int(rng.integers(10**9))) | {"method": method}
            elif data in NULL_SHAPES:
                yield simulated_null(rng, data, method)
            else:
                yield simulated(rng, data, method)


def fit(arguments: Arguments) -> censel.Fit:
    """Fit on one thread, since the counters of evaluations take no lock."""
    return censel.fit(**arguments, workers=1)


def cases(rng: Generator, samples: int, data: str, methods: tuple[str, ...]) -> list[Arguments]:
    """Collect so many cases, leaving out those that are refused or have an infinite estimate."""
    warnings.simplefilter("ignore", censel.CenselWarning)
    found = []
    for arguments in candidates(rng, data, methods):
        with suppress(ValueError):
            if not np.isinf(fit(arguments).coef).any():
                found.append(arguments)
        if len(found) == samples:
            break
    return found
