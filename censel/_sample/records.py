"""The numbers of a study: covariates, times, events and the design, with a row for each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.order.sorting import canonical_order, group_rows, repeats, take_rows
from censel._frontend.transforms import apply_transform
from censel._study_design import StudyDesign
from censel._types import Floats, Index

SAME_TIME = 2e-10
"""Times closer than this share of their size differ only by the arithmetic that made them, such as
a difference of two ages. Every method takes them as tied."""
_WEIGHT_BITS = 38
"""Scaled weights keep so many bits, or eleven digits, so that their scale leaves no trace."""


@dataclass(frozen=True)
class Records:
    """Rows of data. A *record* is a set of identical rows, merged into one with a count."""

    x: Floats
    y: Floats
    """The exit times: as recorded at first, and on the model's scale in a `Sample`."""
    event: NDArray[np.uint8]
    record: Index
    """The number of each row's record, which stays with it when rows are sorted or cut up."""
    design: StudyDesign

    @property
    def n(self) -> int:
        return self.x.shape[0]

    @property
    def p(self) -> int:
        return self.x.shape[1]

    @cached_property
    def n_events(self) -> float:
        return self.count(self.event)

    def count(self, chosen: NDArray[Any]) -> float:
        """Count the subjects in the rows that are flagged."""
        counts = self.design.counts
        return float(np.count_nonzero(chosen) if counts is None else counts @ chosen)

    def counts_or_ones(self) -> Floats:
        return np.ones(self.n) if self.design.counts is None else self.design.counts

    @property
    def event_mass(self) -> float:
        """The events, each as many times as it is counted and weighted."""
        mass = self.design.mass
        return self.n_events if mass is None else float(mass @ self.event)

    @property
    def n_counted(self) -> float:
        """The rows, each as many times as it is counted."""
        return float(self.n if self.design.counts is None else self.design.counts.sum())

    @cached_property
    def n_units(self) -> float:
        """The number of independent units, each as many times as it is counted."""
        design = self.design
        if design.copies is not None:
            return float(design.copies.sum())
        return float(self.n if design.unit is None else design.unit.max() + 1)

    def take(self, index: NDArray[Any]) -> Self:
        """Return some of the rows, or all of them in another order."""
        index = index.astype(np.uint32, copy=False)
        return replace(
            self,
            x=take_rows(self.x, index),
            y=take_rows(self.y[:, None], index)[:, 0],
            event=self.event.take(index),
            record=self.record.take(index),
            design=self.design.take(index),
        )

    def with_design(self, **changes: Any) -> Self:
        return replace(self, design=replace(self.design, **changes))

    def stratum_order(self) -> Index | None:
        """Return the order that brings each stratum's rows together, as the kernels need."""
        design = self.design
        codes = design.censoring_strata if design.strata is None else design.strata
        return None if codes is None else group_rows(codes, int(codes.max()) + 1)

    def by_stratum(self) -> Self:
        order = self.stratum_order()
        return self if order is None else self.take(order)

    def in_order_of_time(self) -> Self:
        """Sort within each stratum, with events before the censored at one time."""
        no_columns = np.empty((self.n, 0))
        order, _ = canonical_order(self.y, self.event, no_columns)
        return self.take(order).by_stratum()

    def transformed(self, transform: str) -> Self:
        """Put the exit and entry times on the scale of the model."""
        result = replace(self, y=apply_transform(self.y, transform))
        if self.design.entry is None or transform == "identity":
            return result
        with np.errstate(divide="ignore"):  # an entry at zero becomes minus infinity
            entry = apply_transform(np.maximum(self.design.entry, 0.0), transform)
        return result.with_design(entry=entry)

    def by_record(self, values: NDArray[Any]) -> NDArray[Any]:
        """Average the rows' values within each record, in the order of the records' numbers."""
        size = int(self.record.max()) + 1
        if size == self.n:
            result = np.empty(values.shape, values.dtype)
            result[self.record] = values
            return result
        if values.ndim > 1:
            return np.column_stack([self.by_record(column) for column in values.T])
        counts = self.counts_or_ones()
        return np.bincount(self.record, counts * values) / np.bincount(self.record, counts)


def merge_identical(rows: Records) -> tuple[Records, Index | None]:
    """Copy the rows in an order that does not depend on the user's, and merge identical ones.

    The order is by time first. Also return each row's record, or None if row i is record i.
    """
    keys = rows.design.keys()
    order, time = canonical_order(rows.y, rows.event, rows.x, extra=keys, tolerance=SAME_TIME)
    records = Records(
        x=take_rows(rows.x, order),
        y=time,
        event=rows.event.take(order),
        record=order,
        design=rows.design.take(order),
    )

    is_repeat = repeats(time, records.event, records.x)
    if keys is not None and is_repeat.any():  # only then is it worth sorting the keys
        is_repeat = repeats(time, records.event, records.x, take_rows(keys, order))
    if not is_repeat.any():
        return _with_scaled_weights(records), None

    record_of_row = np.empty(rows.n, np.uint32)
    record_of_row[order] = np.cumsum(~is_repeat, dtype=np.uint32) - 1
    first = np.flatnonzero(~is_repeat)
    counts = np.add.reduceat(records.counts_or_ones(), first)
    records = records.take(first).with_design(counts=counts)
    records = replace(records, record=np.arange(len(first), dtype=np.uint32))
    return _with_scaled_weights(records), record_of_row


def _with_scaled_weights(records: Records) -> Records:
    """Scale the weights to a mean of 1."""
    weights = records.design.weights
    if weights is None:
        return records
    fraction, exponent = np.frexp(weights / np.average(weights, weights=records.design.counts))
    leading_bits = np.rint(fraction * 2**_WEIGHT_BITS)
    return records.with_design(weights=np.ldexp(leading_bits, exponent - _WEIGHT_BITS))
