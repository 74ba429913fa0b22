"""A private copy of the rows, in an order that does not depend on the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.order.sorting import canonical_order, group_rows, repeats, take_rows
from censel._frontend.transforms import apply_transform
from censel._study_design import GROUPINGS, StudyDesign
from censel._types import Floats, Index

# Times closer than this share of their size differ only by the arithmetic that made them, such as
# a difference of two ages. Every method takes them as tied.
SAME_TIME = 2e-10


@dataclass(frozen=True)
class Records:
    """Row i is record ``position[i]``, or a part of it. A record is a set of identical rows."""

    x: Floats
    y: Floats
    event: NDArray[np.uint8]
    position: Index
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
        """The subjects in the rows that are flagged."""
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
        """Some rows, or all in another order."""
        index = index.astype(np.uint32, copy=False)
        return replace(
            self,
            x=take_rows(self.x, index),
            y=take_rows(self.y[:, None], index)[:, 0],
            event=self.event.take(index),
            position=self.position.take(index),
            design=self.design.take(index),
        )

    def with_design(self, **changes: Any) -> Self:
        return replace(self, design=replace(self.design, **changes))

    def stratum_order(self) -> Index | None:
        """The order that brings each stratum's rows together, as the kernels need."""
        design = self.design
        codes = design.censoring_strata if design.strata is None else design.strata
        return None if codes is None else group_rows(codes, int(codes.max()) + 1)

    def by_stratum(self) -> Self:
        order = self.stratum_order()
        return self if order is None else self.take(order)

    def in_order_of_time(self) -> Self:
        """Within each stratum, and with events before the censored at one time."""
        no_columns = np.empty((self.n, 0))
        return self.take(canonical_order(self.y, self.event, no_columns)[0]).by_stratum()

    def whatever_the_labels(self) -> Self:
        """Rows that differ only in their groups and entry times are ordered by what those groups
        hold, not by name, and then by entry."""
        labels = {name: codes for name, codes in self.design.given().items() if name in GROUPINGS}
        if not labels:
            return self
        unlabelled = replace(self.design, **dict.fromkeys(labels))
        new = ~repeats(self.y, self.event, self.x, replace(unlabelled, entry=None).keys())
        if new.all():
            return self
        # The sine scrambles the numbers of the kinds of row, so that groups which hold different
        # kinds get different sums. Events decide first, since they are the same however the rows
        # are cut into periods.
        counts = 1 if self.design.counts is None else self.design.counts
        of_events = np.sin(np.cumsum(new * self.event)) * self.event * counts
        of_all = np.sin(np.cumsum(~repeats(self.y, self.event, self.x, unlabelled.keys()))) * counts
        order = np.arange(self.n)
        for codes in labels.values():
            sums = [np.bincount(codes, marks).round(9) for marks in (of_all, of_events)]
            ranks = np.lexsort(sums).argsort().astype(np.int32)
            order = order[group_rows(ranks[codes[order]], len(ranks))]
        kind = np.cumsum(new, dtype=np.int32)
        return self.take(order[group_rows(kind[order], self.n + 1)])

    def transformed(self, transform: str) -> Self:
        """With the times on the scale of the model."""
        result, entry = replace(self, y=apply_transform(self.y, transform)), self.design.entry
        if entry is None or transform == "identity":
            return result
        with np.errstate(divide="ignore"):
            return result.with_design(entry=apply_transform(np.maximum(entry, 0.0), transform))

    def by_record(self, values: NDArray[Any]) -> NDArray[Any]:
        """One value, or one row, for each record: the mean over its parts."""
        size = int(self.position.max()) + 1
        if size == self.n:
            result = np.empty(values.shape, values.dtype)
            result[self.position] = values
            return result
        if values.ndim == 2:
            return np.column_stack([self.by_record(column) for column in values.T])
        counts = np.ones(self.n) if self.design.counts is None else self.design.counts
        return np.bincount(self.position, counts * values) / np.bincount(self.position, counts)


def canonical(
    x: Floats, time: Floats, event: NDArray[np.bool_], design: StudyDesign
) -> tuple[Records, Index | None]:
    """The distinct rows with their counts, in order of time.

    Also returns the record of each given row, or None if row i is record i.
    """
    flags, keys = event.view(np.uint8), design.keys()
    order, time = canonical_order(time, flags, x, keys, SAME_TIME)
    records = Records(take_rows(x, order), time, flags.take(order), order, design.take(order))
    record = None
    new = ~repeats(time, records.event, records.x)
    if keys is not None and not new.all():
        new = ~repeats(time, records.event, records.x, take_rows(keys, order))
    if not new.all():
        first, record = np.flatnonzero(new), np.empty(len(order), np.uint32)
        record[order] = np.cumsum(new, dtype=np.uint32) - 1
        counts = records.design.counts
        counts = np.add.reduceat(np.ones(len(order)) if counts is None else counts, first)
        records = records.take(first).with_design(counts=counts)
        records = replace(records, position=np.arange(len(first), dtype=np.uint32))
    if (weights := records.design.weights) is not None:
        # To eleven digits, so that the weights' scale leaves no trace in their last bits.
        fraction, exponent = np.frexp(weights / np.average(weights, 0, records.design.counts))
        records = records.with_design(weights=np.ldexp(np.rint(fraction * 2**38), exponent - 38))
    return records, record
