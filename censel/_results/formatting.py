"""How estimates, intervals and p-values are written as text."""

from __future__ import annotations

import math
from collections.abc import Sequence

from censel._results.test_result import TestResult

TIME_SCALES = {"log": "log(time)", "log10": "log10(time)", "identity": "time"}
"""The name of the modelled time under each transform."""

_PRECISION_DIGITS = 3
"""The significant digits that a table gives to a standard error, or to an interval's width."""
_MOST_DECIMALS = 8
"""A number that needs more decimals than this is easier to read with an exponent."""
_LARGEST_PLAIN = 1e7
"""A number of this size or more is also easier to read with an exponent."""
_FEWEST_RATIO_DIGITS = 2
"""A time ratio keeps this many significant digits, so that a small one never reads as zero."""
_ONE_PERCENT = 0.01
_SMALLEST_PVALUE = 0.0001
"""A smaller p-value is shown only as less than this."""
_SMALL_PVALUE = 0.001
"""A smaller p-value needs a fourth decimal."""
_COUNT_ROUNDOFF = 1e-9
"""Allows for floating-point error when a count of resamples is recovered from a p-value."""


def show_numbers(values: Sequence[float], *, precision: float) -> list[str]:
    """Write numbers with as many decimals as show ``precision`` to three significant digits."""
    if not 0 < precision < math.inf:
        return [f"{value:.4g}" for value in values]

    leading_power = math.floor(math.log10(precision))
    decimals = max(_PRECISION_DIGITS - 1 - leading_power, 0)
    return [_show_number(value, decimals) for value in values]


def _show_number(value: float, decimals: int) -> str:
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN:
        return f"{value:.3e}"
    return f"{value:.{decimals}f}"


def show_ratios(ratios: Sequence[float], *, precision: float) -> list[str]:
    """Write time ratios as `show_numbers` would, but with more decimals for a very small one."""
    texts = show_numbers(ratios, precision=precision)
    for k, ratio in enumerate(ratios):
        significant_digits = texts[k].lstrip("0.")
        if ratio > 0 and len(significant_digits) < _FEWEST_RATIO_DIGITS:
            texts[k] = f"{ratio:#.{_FEWEST_RATIO_DIGITS}g}"
    return texts


def show_share(share: float) -> str:
    """Write a proportion as a percentage, which reads 0% or 100% only if it is exactly that."""
    if 0 < share < _ONE_PERCENT:
        return "under 1%"
    if 1 - _ONE_PERCENT < share < 1:
        return "over 99%"
    return f"{share:.0%}"


def show_level(level: float) -> str:
    """Write a confidence level as a percentage."""
    return f"{100 * level:g}%"


def show_interval(lower: str, upper: str) -> str:
    """Join two ends that are already text. An empty confidence set has ends of NaN."""
    if lower == "nan":
        return "none"
    return f"({lower}, {upper})"


def is_upper_bound(test: TestResult) -> bool:
    """Say whether a p-value is the smallest that its number of resamples can give."""
    if not test.n_resamples:
        return False

    # A joint test may compare a finite statistic with the finite resamples alone.
    n_compared = test.n_resamples
    if test.df > 1 and math.isfinite(test.statistic):
        n_compared -= test.n_infinite

    n_as_extreme = test.pvalue * (n_compared + 1)  # the data themselves count as one
    return bool(n_as_extreme < 1 + _COUNT_ROUNDOFF)


def show_pvalue(test: TestResult) -> str:
    """Write a p-value, with a sign if it is only known to be at most that."""
    if is_upper_bound(test):
        return f"<={test.pvalue:.2g}"
    if test.pvalue < _SMALLEST_PVALUE:
        return f"<{_SMALLEST_PVALUE}"
    if test.pvalue < _SMALL_PVALUE:
        return f"{test.pvalue:.4f}"
    return f"{test.pvalue:.3f}"
