"""Every tolerance and budget of the searches.

One rule sets the effort. A search goes on until what is left of its error is small beside a
standard error, so it works in proportion to how rough U is on that scale, and roughness fades as
events accrue. Exactness beyond that is bought only with `spare` evaluations, of which a small
sample has thousands and a large one none. Neither makes the time jump.

Distances are in standard errors, and values of U in its standard deviations.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from censel._types import Floats

SPARE_WORK = 2e6
"""Arithmetic that a search may spend on exactness alone: about two milliseconds."""
THREADS_FROM = 1e6
"""The least `cost` of some tasks, in all, that repays starting a thread."""

# Solving for the estimate.
APPROXIMATE = 0.05
"""The last Newton step towards a pilot estimate."""
SOLVED = 2e-3
"""The last Newton step towards a root."""
AT_ZERO = 0.01
"""A value of U that no further search needs to improve."""
NEAR_ZERO = 0.1
"""A value of U that still counts as a root, with up to eight equations."""
NEARBY = 0.25
"""If U's values within this distance surround zero, it jumps across zero there."""
MINIMISED = 2e-4
"""The last Newton step towards a convex minimum, whose value is then exact to about 1e-11."""
NARROW_CYCLE = 0.5
"""An iteration that cycles within this distance of the cycle's mean has converged."""
PILOT_GAP = 16
"""A large sample's first iterations use one subject in so many,"""
PILOT_LEAST = 1000
"""but at least so many events, or 30 for each covariate."""
OWN_PAIRS = 1e-4
"""If a smaller share of the pairs lies within clusters, the jackknife need not set them apart."""
ROUGH = 0.1
"""If U strays so far from a plane, its slope is measured more widely, and checked."""
STRETCHED = 1.3
"""A standard error that U itself shows to be so many times too small is replaced."""
SPREAD_ROWS = 2**16
"""Counted subjects with rounded times are spread over about so many rows."""
STRAIGHT = 20_000
"""With so many events along every axis, U is straight enough to difference on one side only."""

# Calibration.
FEW_EVENTS = 50
"""With fewer for each covariate, counting at least ten of those, "auto" resamples."""
AUTO_CEILING = 4.5
"""A resample holds only about 63% of the distinct events. With a dozen of them, its statistic's far
tail is much heavier than the data's, and often infinite. So "auto" keeps each cut-off within this
multiple of the asymptotic one."""
BLUNT = 2.0
"""Resamples whose 99% cut-off is so many times the asymptotic one leave a joint test no power."""
CENSORED_KEPT = 400
"""Pilots and resamples thin the censored to the number of events, but no further than this."""
RESAMPLED_AT_ONCE = 26
"""Equations whose resampled terms stay in cache together."""
RESAMPLED_RATIO = 5e-3
"""The greatest relative error of a resample's statistic: far below the error of 999 of them."""
RECOMPUTED_ROWS = 20_000
"""With more rows than this in clusters, the clusters' terms are resampled as they are."""

# Intervals.
INVISIBLE = 0.02
"""An error in an interval's end that nobody would see: half a percent of its width."""
EXACT = 1e-5
"""The error in the end of a smooth statistic's interval, given spare evaluations."""
LATTICE = 1 / 16
"""The spacing at which a rough statistic's ends are sought, before it is narrowed."""
FAR = 30.0
"""From here on, the search over the nuisance parameters can miss a narrow minimum."""
ENDLESS = 1e5
"""An interval that reaches this far has no end."""


def cost(rows: int, size: int) -> float:
    """Of one evaluation of U, in roughly nanoseconds: a sort, and a pass over the covariates."""
    return rows * (12.0 + size) + 400


def spare(rows: int, size: int) -> int:
    """How many evaluations of U cost next to nothing."""
    return int(SPARE_WORK / cost(rows, size))


def near_zero(size: int) -> float:
    """U's noise adds up over its equations, while each coefficient feels only its own share."""
    return NEAR_ZERO * max(1.0, min(size / 8, size**0.5))


def displacement(kurtosis: Floats) -> Floats:
    """How far from the estimate resamples are drawn along each covariate: not at all if its tails
    are light, and up to a normal error's mean size as a few subjects come to dominate it."""
    return 0.8 * np.clip((kurtosis - 4) / 8, 0.0, 1.0)


def exact_minimum(rows: int, size: int) -> tuple[int, float]:
    """The cutting planes to spend on a convex minimum's very vertex, and the distance from it that
    will do after those. A plane costs a few pivots as well as an evaluation, and the vertex
    matters less as the rows, and so the vertices, multiply."""
    cuts = int(5 * SPARE_WORK / (cost(rows, size) * (1 + rows / 2000) + 5 * size**3))
    last_digits = min(MINIMISED * math.sqrt(rows / 2000), AT_ZERO)  # the loss grows with the rows
    return (cuts if cuts > 4 * size else 0), max(MINIMISED * max(2.0, size**1.5 / 2), last_digits)


def reach(informative_events: Floats) -> Floats:
    """How far U is differenced along each axis: as far as it is straight, to average over steps.

    It is negative where one side will do.
    """
    if informative_events.min() >= STRAIGHT:
        return np.full(len(informative_events), -3.0)
    return np.clip(0.12 * np.sqrt(informative_events), 1.0, 8.0)


class NuisanceSearch(NamedTuple):
    roughness: float
    evaluations: int
    """Of the whole statistic, beyond the first-order answer."""
    near: float = math.inf
    """How far from the estimate the nuisance equations can be solved without stops on the way."""
    settled: float = 0.1
    """They are solved to this share of the distance from the estimate, which leaves an error of its
    square in the statistic."""
    steps: int = 6
    far: float = FAR
    """Beyond this a p-value is nil however well they are solved, and the steps fade to none."""


class Effort(NamedTuple):
    """What one profile deserves."""

    rows: int
    size: int
    nuisance: int
    roughness: float
    """Zero for a smooth statistic."""

    @property
    def search(self) -> NuisanceSearch:
        """A step function's lowest step is worth seeking along one or two nuisance directions. With
        more, no affordable search gets much below the first-order answer."""
        if not self.roughness:
            evaluations = spare(self.rows, self.size**2) // self.size
            return NuisanceSearch(0.0, evaluations if evaluations > 2 * self.nuisance > 0 else 0)
        deserved = min(500 * (self.roughness - 2 * INVISIBLE), 48) / max(self.nuisance, 1) ** 2
        evaluations = min(int(deserved), spare(self.rows, self.size) // max(self.size, 2) ** 2)
        evaluations *= evaluations >= 2 * self.nuisance > 0
        return NuisanceSearch(self.roughness, evaluations, near=max(6, 6e-4 / self.roughness**4))

    @property
    def tolerance(self) -> float:
        """Of the secant search for an end. Over so short a step, little roughness shows."""
        if not self.roughness and spare(self.rows, self.size) >= 8 * self.size:
            return EXACT
        return min(max(INVISIBLE, 2 * self.roughness), 0.15)

    @property
    def narrowings(self) -> int:
        """How often the lattice around a rough end is made four times finer."""
        deserved = math.ceil(math.log2(max(self.roughness / INVISIBLE, 1.0)))
        affordable = (
            8 * spare(self.rows, self.size) // (4 * self.size * (16 + self.search.evaluations)) - 1
        )
        return max(min(deserved + (deserved > 0), affordable, 5), 0)

    @property
    def margin(self) -> float:
        """By which the statistic's root must clear the cut-off before no step can bring it back."""
        return min(max(2 * self.roughness, 0.1), 0.5)
