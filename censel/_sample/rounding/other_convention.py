"""What would change if the censored had left their bins at another point.

Where the data allow more than one ``censored_at``, a fit and its predictions warn if the other
would move them visibly. They measure that to first order, on the sample that is made here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censel._frontend.transforms import apply_transform, inverse_transform
from censel._numbers import TINY
from censel._sample.continuation import consecutive_rows
from censel._sample.rounding.assumptions import OtherConvention
from censel._sample.rounding.bins import BinnedRows
from censel._sample.rounding.follow_up import FollowUp
from censel._sample.rounding.life_table import LifeTable
from censel._sample.sample import Sample
from censel._warnings import VISIBLE

STEP_TAKEN = 0.5
"""The share of the way that `towards_other_convention` goes. The whole way could take the censored
to time zero, which would mislead about the first-order effect."""
_INSIDE = 1e-13
"""The share of a time that keeps one at the very end of a bin in that bin, despite roundoff."""


def find_other_convention(
    binned: BinnedRows, table: LifeTable, follow_up: FollowUp
) -> OtherConvention | None:
    """Describe the other convention, unless it cannot move any result visibly."""
    uncertain_time = follow_up.uncertain_time
    change_in_hazard = uncertain_time / np.maximum(table.exposure(uncertain_time), TINY)
    # No sum of the bins' hazards moves by more standard errors than this, by Cauchy and Schwarz.
    largest_effect = np.sqrt(table.events @ np.minimum(change_in_hazard, 1.0) ** 2)
    if largest_effect <= VISIBLE:
        return None

    # Where the rows do not say which of them are continued, all of a bin's rows share the shift.
    share_leaving = np.ones(len(table))
    share_leaving[binned.table_row] = np.where(binned.continued < 1, 1 - binned.continued, 1.0)
    shifts = share_leaving * table.share_of_censored(uncertain_time) * (table.upper - table.lower)
    return OtherConvention(bin_ends=table.upper, shifts=shifts)


def towards_other_convention(sample: Sample, other: OtherConvention) -> Sample:
    """Return the sample after `STEP_TAKEN` of the change, with its rows in the same order.

    The censored always move earlier. Only the size of the effect is of interest, and to first order
    that is the same in either direction.
    """
    leaves = sample.event == 0
    successions = consecutive_rows(sample)
    if successions is not None:
        leaves[successions.before] = False
    rows = np.flatnonzero(leaves)

    times = inverse_transform(sample.y[rows], sample.transform)
    bins = other.bin_ends.searchsorted(times - _INSIDE * np.abs(times))
    moved = times - STEP_TAKEN * other.shifts[np.minimum(bins, len(other.bin_ends) - 1)]
    if sample.transform != "identity":
        moved = np.maximum(moved, (1 - STEP_TAKEN) * times)

    y = sample.y.copy()
    y[rows] = np.minimum(apply_transform(moved, sample.transform), y[rows])
    if sample.design.entry is not None:
        y = np.maximum(y, sample.design.entry)
    return replace(sample, y=y)


def except_in_last_bin(other: OtherConvention) -> OtherConvention:
    """Leave the censored of the last bin where they are."""
    return OtherConvention(other.bin_ends, shifts=np.r_[other.shifts[:-1], 0.0])
