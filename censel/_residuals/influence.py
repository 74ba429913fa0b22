"""The influence of each independent unit on the slopes.

Intervals on predictions and the model checks both need it, to allow for the slopes' error and for
its correlation with the residuals' hazard.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._inference.linear import symmetric_power
from censel._sample.sample import Sample
from censel._types import Floats


@dataclass(frozen=True, kw_only=True)
class Influence:
    """To first order, the slopes' error is ``cov_factor @ (copies @ effects)``."""

    sample: Sample
    slopes: Floats
    unit: NDArray[np.intp]
    """The independent unit of each of the sample's rows."""
    copies: Floats
    """How many identical units each one stands for."""
    cov_factor: Floats
    """A square root of the slopes' covariance. Its columns are moves of one standard error, in
    uncorrelated directions."""
    effects: Floats
    """The influence of one copy of each unit along those directions. Their sum of squares and
    products over all copies is the identity."""
    workers: int
    """The most threads that work with these influences may use."""

    @classmethod
    def of_rows(
        cls, sample: Sample, slopes: Floats, by_row: Floats | None, *, workers: int = 1
    ) -> Influence:
        """Sum the influences of the rows within their units.

        ``by_row`` has the influence of one subject from each row. It is None if no slope was
        estimated.
        """
        design = sample.design
        unit = np.arange(sample.n) if design.unit is None else design.unit.astype(np.intp)
        copies = np.ones(unit.max() + 1) if design.copies is None else design.copies

        cov_factor: Floats
        effects: Floats
        if by_row is None:
            cov_factor = np.empty((sample.p, 0))
            effects = np.empty((len(copies), 0))
        else:
            by_unit = _sum_within_units(sample, unit, by_row)
            all_copies = by_unit if design.copies is None else by_unit * copies[:, None]
            cov_factor = symmetric_power(all_copies.T @ by_unit, 0.5)
            effects = by_unit @ np.linalg.inv(cov_factor).T

        return cls(
            sample=sample,
            slopes=slopes,
            unit=unit,
            copies=copies,
            cov_factor=cov_factor,
            effects=effects,
            workers=workers,
        )


def _sum_within_units(sample: Sample, unit: NDArray[np.intp], by_row: Floats) -> Floats:
    design = sample.design
    if design.pools_subjects and design.counts is not None:
        by_row = by_row * design.counts[:, None]  # all of a row's subjects are in its one unit
    if design.unit is None:
        return by_row
    return np.column_stack([np.bincount(unit, column) for column in by_row.T])
