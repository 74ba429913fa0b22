"""The quantiles that a fit keeps, against NumPy's on the repeated values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from censel._frontend.formula.quantiles import quantiles_of

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        RNG.normal(size=20_000),
        RNG.lognormal(sigma=12, size=400),
        RNG.integers(0, 6, 200).astype(float),
        np.r_[RNG.normal(size=78), -1.7e308, 1.7e308],
        np.r_[RNG.normal(size=40), np.nan, np.inf],
        np.full(5, 3.0),
    ],
)
def test_quantiles_are_those_of_the_repeated_values(values, counted):
    counts = 1 + np.arange(len(values)) % 5
    found = quantiles_of(values, counts.astype(float) if counted else None)
    repeated = values.repeat(counts if counted else 1)
    repeated = repeated[np.isfinite(repeated)]
    expected = np.quantile(repeated, [0, 0.025, 0.5, 0.975, 1], method="inverted_cdf")
    assert_array_equal(
        [found.minimum, found.low, found.median, found.high, found.maximum], expected
    )
    distinct = tuple(np.unique(repeated))
    assert found.few_values == (distinct if len(distinct) <= 6 else ())
