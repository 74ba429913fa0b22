"""The independent units' influences on the slopes, for answers that also depend on the law."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._inference.linear import symmetric_power
from censel._sample.sample import Sample
from censel._types import Floats


@dataclass(frozen=True)
class Influence:
    """To first order, the slopes' error is ``steps @ (copies @ effects)``."""

    sample: Sample
    slopes: Floats
    unit: NDArray[np.intp]
    """Of each of the sample's rows."""
    copies: Floats
    """How many of each unit there are."""
    steps: Floats
    """Its columns are steps of one standard error, in uncorrelated directions."""
    effects: Floats
    """For one of each unit, in those steps. Their squares and products sum to the identity."""
    workers: int = 1

    @classmethod
    def of_rows(cls, sample: Sample, slopes: Floats, by_row: Floats | None) -> Influence:
        """From the effect of one subject of each row; None if the slopes are not in doubt."""
        design = sample.design
        unit = np.arange(sample.n) if design.unit is None else design.unit.astype(np.intp)
        copies = np.ones(unit.max() + 1) if design.copies is None else design.copies
        if by_row is None:
            return cls(
                sample, slopes, unit, copies, np.empty((sample.p, 0)), copies[:, None][:, :0]
            )
        if design.pools_subjects and design.counts is not None:
            by_row = by_row * design.counts[:, None]
        if design.unit is not None:
            by_row = np.column_stack([np.bincount(unit, column) for column in by_row.T])
        counted = by_row if design.copies is None else by_row * copies[:, None]
        steps = symmetric_power(counted.T @ by_row, 0.5)
        return cls(sample, slopes, unit, copies, steps, by_row @ np.linalg.inv(steps).T)
