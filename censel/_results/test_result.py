"""The result of a test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from censel._pickling import PickledByPublicName


@dataclass(frozen=True)
class TestResult(PickledByPublicName):
    """The result of a hypothesis test, from `Fit.test`.

    Attributes
    ----------
    statistic : float
        The value of the test statistic. An empirical-likelihood statistic is infinite if no
        weighting of the subjects can satisfy the hypothesis.
    df : int
        The degrees of freedom, which is the number of coefficients or combinations tested.
    pvalue : float
        The p-value. With the bootstrap it is at least ``1 / (n_resamples + 1)``.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
    n_resamples : int
        The number of bootstrap resamples, or 0 with asymptotic calibration.
    n_infinite : int
        The number of those resamples in which the statistic was infinite.
    """

    __test__: ClassVar[bool] = False  # tells pytest that this is not a class of tests

    statistic: float
    df: int
    pvalue: float
    statistic_name: str
    calibration: str
    n_resamples: int
    n_infinite: int
