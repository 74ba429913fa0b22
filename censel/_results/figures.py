"""How estimates, intervals and p-values are written."""

from __future__ import annotations

import math

from censel._results.test_result import TestResult

SCALES = {"log": "log(time)", "log10": "log10(time)", "identity": "time"}


def show_numbers(values: list[float], precision: float) -> list[str]:
    """With the decimals that show ``precision`` to three digits."""
    if not 0 < precision < math.inf:
        return [f"{value:.4g}" for value in values]
    decimals = max(2 - math.floor(math.log10(precision)), 0)
    return [f"{v:.3e}" if decimals > 8 or abs(v) >= 1e7 else f"{v:.{decimals}f}" for v in values]


def show_ratios(values: list[float], precision: float) -> list[str]:
    """As `show_numbers`, but a small ratio keeps two digits and so never reads as zero."""
    return [
        f"{value:#.2g}" if value > 0 and len(text.lstrip("0.")) < 2 else text
        for value, text in zip(values, show_numbers(values, precision), strict=True)
    ]


def show_share(share: float) -> str:
    """As a percentage that reads 0% or 100% only if it is."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def show_interval(low: str, high: str) -> str:
    return "none" if low == "nan" else f"({low}, {high})"


def is_bound(test: TestResult) -> bool:
    ignored = test.n_infinite if test.df > 1 and math.isfinite(test.statistic) else 0
    return bool(test.n_resamples and test.pvalue * (test.n_resamples + 1 - ignored) < 1 + 1e-9)


def show_pvalue(test: TestResult) -> str:
    if is_bound(test):
        return f"<={test.pvalue:.2g}"
    return "<0.0001" if test.pvalue < 1e-4 else f"{test.pvalue:.{3 + (test.pvalue < 1e-3)}f}"
