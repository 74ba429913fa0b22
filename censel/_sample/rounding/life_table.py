"""The life table of rounded times, pooled over the covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censel._cached import cached_property
from censel._types import Floats

_TINY = 1e-300  # keeps an empty bin's shares at zero


@dataclass(frozen=True)
class LifeTable:
    """One entry for each bin in which some row ends, in order of time. Subjects are weighted."""

    lower: Floats
    upper: Floats
    empty_before: Floats
    """The number of bins between this one and the last, in which no row ends."""
    at_risk: Floats
    """At the bin's start."""
    events: Floats
    censored: Floats
    """Those whose follow-up ends in the bin. A row that another continues is not among them."""

    def share_of_censored(self, part: Floats) -> Floats:
        return part / np.maximum(self.censored, _TINY)

    @cached_property
    def censoring_chance(self) -> Floats:
        """That follow-up ends in the bin, for a subject at its start who has no event."""
        return np.minimum(self.censored / np.maximum(self.at_risk - self.events / 2, _TINY), 1.0)

    @cached_property
    def lumps(self) -> Floats:
        """Those censored together on one date, as when a cohort's follow-up ends.

        They are what a bin holds beyond the larger of its two neighbours, in the distribution of
        the censoring times. Chance alone leaves small lumps, which move nothing visibly. The first
        bin has none, since it has no earlier neighbour to judge by.
        """
        chance = self.censoring_chance
        adjacent = self.empty_before[1:] == 0
        as_before = np.where(adjacent, chance[:-1] / np.maximum(1 - chance[:-1], _TINY), 0.0)
        as_after = np.where(adjacent, chance[1:] * (1 - chance[:-1]), 0.0)
        ordinary = np.maximum(np.r_[1.0, as_before], np.r_[as_after, 0.0])
        return self.censored * np.maximum(chance - ordinary, 0.0) / np.maximum(chance, _TINY)

    def time_unseen(self, ordinary_position: float, lump_position: float | Floats) -> Floats:
        """The time in each bin that passes after its censored subjects have left, in bins.

        The positions say where they leave: 0 is the bin's start, and 1 its end.
        """
        ordinary = self.censored - self.lumps
        ordinary_positions = np.full(len(ordinary), ordinary_position)
        lump_positions = np.broadcast_to(lump_position, len(ordinary))
        if self.lumps[-1] > ordinary[-1]:  # the study ends on that date, so the others left before
            ordinary_positions[-1] *= lump_positions[-1]
        return ordinary * (1 - ordinary_positions) + self.lumps * (1 - lump_positions)

    def exposure(self, time_unseen: Floats) -> Floats:
        """The time at risk since the last bin of the table, in bins."""
        whole = self.at_risk * (1 + self.empty_before) - self.events / 2
        return np.maximum(whole - time_unseen, self.events / 2)
