"""The twelve designs of Fang et al. (2013), Zhao and Yang (2008) and Bouadoumou (2011).

They are built from module-level functions, so that any process pool can pickle them.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from censel._types import Floats
from censel.simulate._design import Design


def _normal_x(mean: float, rng: Generator, n: int) -> Floats:
    return rng.normal(mean, 0.5, n)


def _uniform_x(low: float, high: float, rng: Generator, n: int) -> Floats:
    return rng.uniform(low, high, n)


def _binary_x(rng: Generator, n: int) -> Floats:
    return rng.integers(0, 2, n) - 0.5


def _frozen_uniform_x(rng: Generator, n: int) -> Floats:
    """One uniform sample, the same in every replication. The paper does not list its own."""
    return np.random.default_rng(2008).random(n)


def _grid_x(rng: Generator, n: int) -> Floats:
    return np.arange(1, n + 1) / n


def _normal_errors(sd: float, rng: Generator, x: Floats) -> Floats:
    return rng.normal(0, sd, len(x))


def _weibull_errors(rng: Generator, x: Floats) -> Floats:
    return rng.weibull(1.843, len(x))


def _unequal_errors(rng: Generator, x: Floats) -> Floats:
    return np.abs(x[:, 0]) * rng.normal(size=len(x))


def _extreme_value_errors(rng: Generator, x: Floats) -> Floats:
    return np.log(rng.exponential(size=len(x)))


def _normal_censoring(slope: float, sd: float, rng: Generator, x: Floats, c: float) -> Floats:
    return c + slope * x[:, 0] + sd * rng.normal(size=len(x))


def _uniform_censoring(rng: Generator, x: Floats, c: float) -> Floats:
    return c + np.log1p(-rng.random(len(x)))


def _exponential_censoring(rng: Generator, x: Floats, c: float) -> Floats:
    return np.log(np.exp(c) + rng.exponential(2, len(x)))


_CENTRED, _UNIT = partial(_normal_x, 0.0), partial(_uniform_x, 0.0, 1.0)
_HALF = partial(_normal_errors, 0.5)
_WIDE = partial(_normal_censoring, 0.0, 4.0)
_NARROW, _FOLLOWING = partial(_normal_censoring, 0.0, 0.5), partial(_normal_censoring, 1.0, 0.5)

_TABLE = (  # name, intercept, slope, covariate, errors, censoring
    ("fang-A", 1.0, 1.0, _CENTRED, _HALF, _WIDE),
    ("fang-B", 1.0, 1.0, _binary_x, _HALF, _WIDE),
    ("fang-C", 0.0, 1.0, _CENTRED, _weibull_errors, _WIDE),
    ("fang-D", 1.0, 1.0, _CENTRED, _HALF, partial(_normal_censoring, 2.0, 15**0.5)),
    ("fang-E", 1.0, 1.0, _CENTRED, _unequal_errors, _WIDE),
    ("zhao-yang-1", 0.0, 1.0, _frozen_uniform_x, _HALF, _NARROW),
    ("zhao-yang-2", 0.0, 1.0, _grid_x, _HALF, _FOLLOWING),
    ("zhao-yang-3", 0.0, 1.0, _UNIT, _HALF, _NARROW),
    ("zhao-yang-4", 0.0, 1.0, _UNIT, _HALF, _FOLLOWING),
    ("bouadoumou-1", 0.0, 2.0, partial(_uniform_x, -1.0, 1.0), _extreme_value_errors,
     _uniform_censoring),
    ("bouadoumou-2", 0.0, 2.0, partial(_uniform_x, 0.5, 1.5), partial(_normal_errors, 1.0),
     _exponential_censoring),
    ("bouadoumou-3", 0.0, 1.0, partial(_normal_x, 1.0), _HALF, _WIDE),
)  # fmt: skip

DESIGNS: Mapping[str, Design] = MappingProxyType(
    {
        name: Design(name=name, intercept=a, coef=[b], covariates=x, errors=e, censoring=c)
        for name, a, b, x, e, c in _TABLE
    }
)
