"""From a checked data set to the sample that a method fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from censel._frontend.dataset import Dataset
from censel._methods.base import Method, Options
from censel._sample.checks import check_auxiliary, check_counts, check_times_vary
from censel._sample.continuation import Rows
from censel._sample.records import Records, canonical
from censel._sample.rounding.bins import BinnedRows, bin_rows, life_table
from censel._sample.rounding.decision import (
    POSITIONS,
    Rounding,
    RoundingOptions,
    are_periods,
    decide,
)
from censel._sample.rounding.follow_up import FollowUp, given_follow_up, infer_follow_up
from censel._sample.rounding.grid import Grid
from censel._sample.rounding.imputation import spread
from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.refinement import move_events
from censel._sample.sample import Sample
from censel._types import Floats, Index
from censel._warnings import VISIBLE

_STARTS_LOOKED_AT = 4096  # enough to see whether nine in ten lie on a grid


def checked_rows(dataset: Dataset) -> Rows:
    if dataset.auxiliary is not None:
        check_auxiliary(dataset.auxiliary)
    rows = dataset.rows()
    if rows.design.subject is not None and dataset.transform == "identity":
        raise ValueError(
            "Covariates that change act on the rate at which time is used up, so subject= needs "
            'transform="log" or "log10". For repeated times of one subject, use cluster=.'
        )
    return rows


def period_starts(rows: Rows) -> Floats | None:
    """What `are_periods` needs of the rows as they were given."""
    entry = rows.design.entry
    if entry is None or (entry >= rows.time).any():
        return None
    late = entry[np.isfinite(entry) & (entry != 0)]
    if not len(late):
        return None
    return np.sort(late)[:: 1 + len(late) // _STARTS_LOOKED_AT]


class Prepared(NamedTuple):
    sample: Sample
    record: Index | None
    """Each row's record in the sample, unless row i is record i."""
    rounding: Rounding
    grid: Grid | None


@dataclass(frozen=True)
class Preparation:
    """The choices of one call to `censel.fit` that decide how rows become a sample."""

    kind: type[Method]
    options: Options
    transform: str
    names: tuple[str, ...]
    given: RoundingOptions
    starts: Floats | None

    def prepare(self, rows: Rows) -> Prepared:
        records, record = canonical(rows.x, rows.time, rows.event, rows.design)
        check_counts(records)
        check_times_vary(records)
        rounding, grid = decide(records, self.transform, self.given, self.starts)
        sample, rounding = self._sample(records, rounding, grid, pieces=False, slopes=None)
        return Prepared(sample, record, rounding, grid)

    def prepare_pieces(
        self, rows: Rows, rounding: Rounding, grid: Grid | None, slopes: Floats | None
    ) -> tuple[Sample, Index | None]:
        """The sample and records of rows that were joined, under what was decided for those."""
        records, record = canonical(rows.x, rows.time, rows.event, rows.design)
        sample, _ = self._sample(records, rounding, grid, pieces=True, slopes=slopes)
        return sample, record

    def _sample(
        self,
        records: Records,
        rounding: Rounding,
        grid: Grid | None,
        *,
        pieces: bool,
        slopes: Floats | None,
    ) -> tuple[Sample, Rounding]:
        if grid is None or rounding.direction is None:
            return self._standardised(records.by_stratum()), rounding
        records, recorded = records.whatever_the_labels(), POSITIONS[rounding.direction]
        binned = bin_rows(records, grid, recorded, pieces=pieces)
        table = life_table(records, binned)
        if self.given.censored_at is not None:
            follow_up = given_follow_up(table, self.given.censored_at)
        else:
            follow_up = infer_follow_up(
                table,
                direction=rounding.direction,
                periods=rounding.direction == "up" and are_periods(grid, self.starts),
                late_entry=records.design.entry is not None,
            )
        # Covariates that change only at the bins' edges leave each bin as plain data would.
        plain_bins = binned.changes_at_edges and not records.design.strata_are_units
        placed = spread(
            records,
            binned,
            table,
            follow_up,
            self.kind(self.options).rows_for_imputation(records.n_counted),
        )
        rounding = replace(
            rounding,
            too_coarse=rounding.too_coarse and not plain_bins,
            censored_at=follow_up.censored_at,
            censored_at_inferred=self.given.censored_at is None,
            unused_in_last_bin=round(placed.unused_in_last_bin),
            unused_at_entry=round(placed.unused_at_entry),
            other_reading=_other_reading(binned, table, follow_up),
        )
        del binned  # its memory is free for the pilot fit
        sample = move_events(
            self._standardised(placed.records),
            placed.events,
            first_edge=grid.unit * ((grid.offset - recorded) % 1 or 1),
            unit=grid.unit,
            options=self.options,
            slopes=slopes,
        )
        return sample, rounding

    def _standardised(self, records: Records) -> Sample:
        return Sample.build(records.transformed(self.transform), self.transform, self.names)


def _other_reading(binned: BinnedRows, table: LifeTable, follow_up: FollowUp) -> Floats | None:
    """`Rounding.other_reading`."""
    change = follow_up.doubt / np.maximum(table.exposure(follow_up.doubt), 1e-300)
    # No sum of the bins' hazards moves by more standard errors than this, by Cauchy and Schwarz.
    if np.sqrt(table.events @ np.minimum(change, 1.0) ** 2) <= VISIBLE:
        return None
    # Where the rows do not say which of them are continued, all of a bin's share the shift.
    leaving = np.ones(len(change))
    leaving[binned.bin_of] = np.where(binned.continued < 1, 1 - binned.continued, 1.0)
    shift = leaving * table.share_of_censored(follow_up.doubt) * (table.upper - table.lower)
    return np.array([table.upper, shift])


def describe(dataset: Dataset, sample: Sample, joined: Rows | None) -> str:
    """The study's design in words; empty for independent subjects followed from the start."""
    counts, weights, entry = dataset.counts, dataset.weights, dataset.entry
    each = np.broadcast_to(1.0, dataset.time.shape)  # how many subjects a row stands for
    if dataset.subject is not None:
        each = 1 / np.bincount(dataset.subject)[dataset.subject]
    elif joined is not None:
        counts, weights, entry = joined.design.counts, joined.design.weights, joined.design.entry
        each = np.ones(len(joined.time))
    if counts is not None:
        each = each * counts
    late = 0.0
    if entry is not None and sample.design.entry is not None and dataset.subject is None:
        late = each @ (np.isfinite(entry) if dataset.transform == "identity" else entry > 0)

    parts = []
    if dataset.subject is not None or counts is not None or joined is not None:
        # A gap in a subject's rows leaves two joined rows, and nothing here can tell.
        what = "spells of follow-up" if joined is not None and late else "subjects"
        parts.append(f"{each.sum():.0f} {what} in {len(dataset.time)} rows")
    if dataset.cluster is not None:
        parts.append(f"{dataset.cluster.max() + 1} clusters")
    if dataset.strata is not None:
        parts.append(f"{dataset.strata.max() + 1} strata")
        if sample.design.strata_are_units:
            parts[-1] += ", which are the independent units"
    if weights is not None:
        parts.append(f"total weight {weights @ each:.6g}")
    if late:
        parts.append(f"{late:.0f} {'rows' if joined is None else 'spells'} enter late")
    return "; ".join(parts)
