"""The twelve designs of Fang et al. (2013), Zhao and Yang (2008) and Bouadoumou (2011).

They are built from module-level functions, so that any process pool can pickle them. A pickled
design names these functions and holds their leading arguments, so neither may change.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from censel._types import Floats
from censel.simulate._design import Design


def _normal_x(mean: float, rng: Generator, n: int) -> Floats:
    return rng.normal(loc=mean, scale=0.5, size=n)


def _uniform_x(low: float, high: float, rng: Generator, n: int) -> Floats:
    return rng.uniform(low, high, size=n)


def _binary_x(rng: Generator, n: int) -> Floats:
    """Draw -0.5 or 0.5, with equal probability."""
    return rng.integers(low=0, high=2, size=n) - 0.5


def _frozen_uniform_x(rng: Generator, n: int) -> Floats:
    """Give the same uniform sample in every replication. The paper does not list its own."""
    return np.random.default_rng(seed=2008).random(n)


def _grid_x(rng: Generator, n: int) -> Floats:
    return np.arange(1, n + 1) / n


def _normal_errors(sd: float, rng: Generator, x: Floats) -> Floats:
    return rng.normal(scale=sd, size=len(x))


def _weibull_errors(rng: Generator, x: Floats) -> Floats:
    """Draw Weibull errors with shape 1.843. They are not centred."""
    return rng.weibull(1.843, size=len(x))


def _unequal_errors(rng: Generator, x: Floats) -> Floats:
    """Draw normal errors whose variance is the square of the covariate."""
    return np.abs(x[:, 0]) * rng.normal(size=len(x))


def _extreme_value_errors(rng: Generator, x: Floats) -> Floats:
    return np.log(rng.exponential(size=len(x)))


def _normal_censoring(slope: float, sd: float, rng: Generator, x: Floats, c: float) -> Floats:
    return c + slope * x[:, 0] + sd * rng.normal(size=len(x))


def _uniform_censoring(rng: Generator, x: Floats, c: float) -> Floats:
    """Draw the logarithms of times that are uniform between 0 and exp(c)."""
    return c + np.log1p(-rng.random(len(x)))


def _exponential_censoring(rng: Generator, x: Floats, c: float) -> Floats:
    """Draw the logarithms of exp(c) plus exponential times with mean 2."""
    return np.log(np.exp(c) + rng.exponential(scale=2, size=len(x)))


# The partial functions fix the leading arguments: a mean, two limits, a standard deviation, or a
# slope and a standard deviation. Two of the papers vary one basic model.

_FANG = Design(
    intercept=1.0,
    coef=[1.0],
    covariates=partial(_normal_x, 0.0),
    errors=partial(_normal_errors, 0.5),
    censoring=partial(_normal_censoring, 0.0, 4.0),
)

_ZHAO_YANG = Design(
    coef=[1.0],
    covariates=partial(_uniform_x, 0.0, 1.0),
    errors=partial(_normal_errors, 0.5),
    censoring=partial(_normal_censoring, 0.0, 0.5),
)
_FOLLOWS_COVARIATE = partial(_normal_censoring, 1.0, 0.5)

_DESIGNS = (
    replace(_FANG, name="fang-A"),
    replace(_FANG, name="fang-B", covariates=_binary_x),
    replace(_FANG, name="fang-C", intercept=0.0, errors=_weibull_errors),
    replace(_FANG, name="fang-D", censoring=partial(_normal_censoring, 2.0, math.sqrt(15))),
    # The paper's text gives these errors the variance x², and its table's note a constant one.
    replace(_FANG, name="fang-E", errors=_unequal_errors),
    replace(_ZHAO_YANG, name="zhao-yang-1", covariates=_frozen_uniform_x),
    replace(_ZHAO_YANG, name="zhao-yang-2", covariates=_grid_x, censoring=_FOLLOWS_COVARIATE),
    replace(_ZHAO_YANG, name="zhao-yang-3"),
    replace(_ZHAO_YANG, name="zhao-yang-4", censoring=_FOLLOWS_COVARIATE),
    Design(
        name="bouadoumou-1",
        coef=[2.0],
        covariates=partial(_uniform_x, -1.0, 1.0),
        errors=_extreme_value_errors,
        censoring=_uniform_censoring,
    ),
    Design(
        name="bouadoumou-2",
        coef=[2.0],
        covariates=partial(_uniform_x, 0.5, 1.5),
        errors=partial(_normal_errors, 1.0),
        censoring=_exponential_censoring,
    ),
    # The thesis's censoring means give its stated rates if log time has mean 1, so the errors are
    # centred.
    Design(
        name="bouadoumou-3",
        coef=[1.0],
        covariates=partial(_normal_x, 1.0),
        errors=partial(_normal_errors, 0.5),
        censoring=partial(_normal_censoring, 0.0, 4.0),
    ),
)

DESIGNS: Mapping[str, Design] = MappingProxyType({design.name: design for design in _DESIGNS})
"""The designs of three published simulation studies, by name."""
