"""The life table of rounded times, pooled over the covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censel._cached import cached_property
from censel._numbers import TINY
from censel._types import Floats


@dataclass(frozen=True)
class LifeTable:
    """One entry for each bin in which some row ends, in order of time. Subjects are weighted."""

    lower: Floats
    upper: Floats
    empty_before: Floats
    """The number of bins between this one and the one before, in which no row ends."""
    at_risk: Floats
    """At the bin's start."""
    events: Floats
    censored: Floats
    """Those whose follow-up ends in the bin. A row that another continues is not among them."""

    def __len__(self) -> int:
        return len(self.events)

    def share_of_censored(self, part: Floats) -> Floats:
        return part / np.maximum(self.censored, TINY)

    @cached_property
    def censoring_chance(self) -> Floats:
        """The chance that follow-up ends in the bin, for a subject at its start with no event."""
        exposed = np.maximum(self.at_risk - self.events / 2, TINY)
        return np.minimum(self.censored / exposed, 1.0)

    @cached_property
    def lumps(self) -> Floats:
        """Those censored together on one date, as when a cohort's follow-up ends.

        They are what a bin holds beyond the larger of its two neighbours, in the distribution of
        the censoring times. Chance alone leaves small lumps, which move nothing visibly. The first
        bin has none, since it has no earlier neighbour to judge by.
        """
        chance = self.censoring_chance
        adjacent = self.empty_before[1:] == 0
        # The chance that a bin would have if it held as much of that distribution as a neighbour.
        like_previous = np.where(adjacent, chance[:-1] / np.maximum(1 - chance[:-1], TINY), 0.0)
        like_next = np.where(adjacent, chance[1:] * (1 - chance[:-1]), 0.0)
        ordinary = np.maximum(np.r_[1.0, like_previous], np.r_[like_next, 0.0])
        return self.censored * np.maximum(chance - ordinary, 0.0) / np.maximum(chance, TINY)

    def time_unseen(self, ordinary_position: float, lump_position: float | Floats) -> Floats:
        """Return the time in each bin that passes after its censored subjects have left, in bins.

        The positions say where they leave: 0 is the bin's start, and 1 its end.
        """
        ordinary = self.censored - self.lumps
        ordinary_positions = np.full(len(self), ordinary_position)
        lump_positions = np.broadcast_to(lump_position, len(self))
        if self.lumps[-1] > ordinary[-1]:  # the study ends on that date, so the others left before
            ordinary_positions[-1] *= lump_positions[-1]
        return ordinary * (1 - ordinary_positions) + self.lumps * (1 - lump_positions)

    def exposure(self, time_unseen: Floats) -> Floats:
        """Return the time at risk since the table's previous bin, in bins."""
        if_none_censored = self.at_risk * (1 + self.empty_before) - self.events / 2
        return np.maximum(if_none_censored - time_unseen, self.events / 2)
