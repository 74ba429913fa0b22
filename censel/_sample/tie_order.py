"""An order for tied records that does not depend on what their groups are called.

Imputed times follow the order of the records. Records that differ only in their cluster, stratum or
subject are sorted by those labels, so renaming the groups would change the fit slightly. Here they
are sorted by what their groups hold instead.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from censel._core.order.sorting import group_rows, repeats
from censel._sample.records import Records
from censel._study_design import GROUPINGS, StudyDesign
from censel._types import Codes, Flags, Floats

_DECIMALS = 9
"""Sums that agree to so many decimals differ only by the order in which they were added."""


def in_order_free_of_labels(records: Records) -> Records:
    """Reorder, among records in order of time, those that differ only in groups and entry."""
    groupings = {name: codes for name, codes in records.design.given().items() if name in GROUPINGS}
    if not groupings:
        return records
    unlabelled = replace(records.design, **dict.fromkeys(groupings))
    opens_run = _differs_from_previous(records, replace(unlabelled, entry=None))
    if opens_run.all():
        return records

    # A group's fingerprint is the sum of its records' hashes. Its events decide first, since they
    # are the same however the rows are cut into periods.
    counts = records.counts_or_ones()
    event_hashes = _hashed(np.cumsum(opens_run * records.event)) * records.event * counts
    all_hashes = _hashed(np.cumsum(_differs_from_previous(records, unlabelled))) * counts

    # Each pass is a stable sort, so the last one decides first.
    order = np.arange(records.n)
    for codes in groupings.values():
        ranks = _ranks_of_groups(codes, first_by=event_hashes, then_by=all_hashes)
        order = order[group_rows(ranks[codes[order]], len(ranks))]
    run = np.cumsum(opens_run, dtype=np.int32)
    return records.take(order[group_rows(run[order], records.n + 1)])


def _differs_from_previous(records: Records, design: StudyDesign) -> Flags:
    return ~repeats(records.y, records.event, records.x, design.keys())


def _hashed(numbers: NDArray[np.integer]) -> Floats:
    """Map whole numbers to values of which different collections have different sums.

    The numbers themselves would not do, since 1 + 4 = 2 + 3. Their sines do: by the
    Lindemann-Weierstrass theorem, no sum of whole multiples of sin 1, sin 2, ... is zero.
    """
    return np.sin(numbers)


def _ranks_of_groups(codes: Codes, *, first_by: Floats, then_by: Floats) -> Codes:
    """Rank the groups by their sums of two sets of hashes."""
    first = np.bincount(codes, first_by).round(_DECIMALS)
    second = np.bincount(codes, then_by).round(_DECIMALS)
    return np.lexsort([second, first]).argsort().astype(np.int32)
