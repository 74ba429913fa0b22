"""The result of a test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class TestResult:
    """The result of `Fit.test`.

    Attributes
    ----------
    statistic : float
        Infinite where no weighting of the subjects can satisfy the hypothesis.
    df : int
    pvalue : float
        With the bootstrap it is at least ``1 / (n_resamples + 1)``.
    statistic_name : str
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
    n_resamples, n_infinite : int
        The number of resamples, and of those with an infinite statistic; 0 if asymptotic.
    """

    __test__: ClassVar[bool] = False  # not a pytest class

    statistic: float
    df: int
    pvalue: float
    statistic_name: str
    calibration: str
    n_resamples: int
    n_infinite: int
