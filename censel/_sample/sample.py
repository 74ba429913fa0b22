"""Checked data in the one form that every method works on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.dense import standardise
from censel._core.order.ordering import Ordering
from censel._core.order.sorting import dense_ranks, group_rows
from censel._sample.checks import EPSILON, check_columns, check_counts, check_strata
from censel._sample.episodes import chain_episodes, in_sequence
from censel._sample.records import Records
from censel._sample.study import bounds_of, nested
from censel._types import Floats, Index

PLENTY = 30.0
"""Under delayed entry, so many at risk are enough in a sample of any size, since an event then
moves the Kaplan-Meier curve by about 3%. `benchmarks/run_entry.py` measures the rule."""


@dataclass(frozen=True)
class Sample(Records):
    """Records grouped by stratum, with transformed times and standardised covariates.

    ``x`` is ``(user's x - shift) * scale``, so a slope on ``x`` times ``scale`` is the user's
    slope. The summaries below remain those of the whole when some rows are taken.
    """

    transform: str
    shift: Floats
    scale: Floats
    lowest: Floats
    """The minimum of each column of ``x``."""
    covariance: Floats
    """Of ``x``, within strata."""
    least_squares: Floats
    """The slopes of ``y`` on ``x``, ignoring censoring."""
    spread: float
    """A rough scale of the errors."""
    roundoff: Floats
    """The rounding error of a residual: per unit of each slope, and then that of ``y``."""
    earlier_rules: bool = False
    """Whether it is of a fit that was stored as version 1 or 2. Such a fit keeps its predictions
    and their intervals: it shrinks no hazard where few are at risk, and its intervals are open
    wherever the slopes' error could move a row past the follow-up."""
    stratum_totals: Floats | None = None
    """The mass of each stratum's subjects, where the rows are pieces that do not show it."""

    @classmethod
    def build(cls, records: Records, transform: str, names: Sequence[str]) -> Sample:
        """Standardise the records in place, and check that the slopes are identified."""
        x, y, p, mass = records.x, records.y, records.p, records.study.mass
        check_counts(records)
        shift, scale, lowest, joint = standardise(x, y, mass)
        if not (np.isfinite(joint).all() and joint[p, p] > 0):
            raise ValueError(
                "The squares of the times or covariates overflow or vanish in double precision. "
                "Rescale them to moderate sizes."
            )
        sd = np.sqrt(joint.diagonal()[:p])
        check_columns(joint[:p, :p], shift * scale, names)
        total = float(joint[p, p])
        if records.study.stratum is not None:
            joint = joint - _between_strata(records)
            check_strata(joint[:p, :p], sd, names)
        covariance = joint[:p, :p].copy()
        slopes = np.linalg.solve(covariance, joint[:p, p])
        spread = math.sqrt(max(float(joint[p, p] - slopes @ joint[:p, p]), 1e-14 * total))
        some = np.sort(y[:: 1 + len(y) // 1024])
        low, middle, high = some[np.arange(1, 4) * len(some) // 4].tolist()
        quartiles = (high - low) / 1.349
        spread = min(spread, quartiles) if quartiles > 0 else spread
        roundoff = np.empty(p + 1)
        roundoff[:p] = EPSILON * (256 * sd + 4 * np.abs(shift * scale))
        roundoff[p] = EPSILON * (256 * max(spread, quartiles) + 16 * abs(middle))
        return cls(
            x, y, records.event, records.position, records.study, transform,
            shift, scale, lowest, covariance, slopes, spread, roundoff,
        )  # fmt: skip

    @property
    def origin(self) -> Floats:
        """What to add to ``x`` to have the user's zero, on the scale of ``x``."""
        return self.shift * self.scale

    @cached_property
    def n_units(self) -> float:
        study = self.study
        if study.copies is not None:
            return float(study.copies.sum())
        return float(self.n if study.unit is None else study.unit.max() + 1)

    @property
    def mass_per_unit(self) -> float:
        mass = self.study.mass
        return float(self.n if mass is None else mass.sum()) / self.n_units

    @cached_property
    def kurtosis(self) -> Floats:
        """Of each column among the events. For a rare level it is about one over its share."""
        events = np.flatnonzero(self.event[:: 1 + int(self.n_events) // 4096])
        events = events[:: 1 + len(events) // 4096] * (1 + int(self.n_events) // 4096)
        if len(events) < 2:
            return np.full(self.p, self.n_events)
        weights = None if self.study.mass is None else self.study.mass[events]
        squares = (self.x[events] - np.average(self.x[events], 0, weights)) ** 2
        second, fourth = (np.average(power, 0, weights) for power in (squares, squares**2))
        return np.where(second > 1e-20, fourth / (second**2 + 1e-99), self.n_events)

    @cached_property
    def design(self) -> dict[str, Any]:
        """The study, as `Ordering` takes it."""
        study, bounds = self.study, bounds_of(self.study.stratum)
        episodes, opens = (None, None) if study.subject is None else chain_episodes(self)
        mass = study.mass
        if opens is not None:  # a subject counts once in each stratum that it visits
            mass = opens if mass is None else mass * opens
        if self.stratum_totals is not None:
            totals = self.stratum_totals
        elif bounds is None:
            totals = np.array([self.n if mass is None else mass.sum()])
        else:
            totals = np.diff(bounds) if mass is None else np.add.reduceat(mass, bounds[:-1])
        isolated = study.strata_are_units or (
            study.cluster is not None
            and study.stratum is not None
            and nested(study.stratum, study.cluster)
        )
        return {
            "copies": study.copies,
            "weight": study.mass if study.pools_subjects else study.weights,
            "bounds": bounds,
            "scale": self.n_units / totals,
            "unit": study.unit,
            "isolated": isolated,
            "entry": study.entry,
            "episodes": episodes,
        }

    def ordering(self, *, strict: bool = False, **changes: Any) -> Ordering:
        """A new workspace for ordering the residuals.

        A rank estimate lies where some residuals tie. Unless ``strict``, the workspace also
        allows for a solver's error in finding that point, so that they do tie in any unit.
        """
        slack = 0.0 if strict else self.slack
        return Ordering(self.x, self.y, self.event, self.roundoff, slack, **self.design | changes)

    def local_order(self, slopes: Floats) -> Index:
        """An order of the rows in which evaluations near ``slopes`` read memory nearly in sequence:
        that of the residuals, or of each subject's episodes."""
        study = self.study
        if study.subject is not None and study.entry is not None:
            order = in_sequence(study.subject, study.entry, self.y, self.event)[0]
            if study.stratum is None:
                return order
            return order[group_rows(study.stratum.take(order), int(study.stratum.max()) + 1)]
        bounds = bounds_of(study.stratum)
        ordering = Ordering(self.x, self.y, self.event, self.roundoff, bounds=bounds)
        ordering.sort(slopes)
        return ordering.order()

    @property
    def slack(self) -> float:
        """One pair matters only in a small sample, so the allowance fades as it grows."""
        return 2e-10 * self.spread * min(1.0, 300 / self.n)

    @cached_property
    def own_pairs(self) -> float:
        """At most this share of the pairs, by weight, lies within a unit that also has others."""
        unit = self.study.unit
        if unit is None or not self.study.pools_subjects or self.design["isolated"]:
            return 0.0
        sizes = np.bincount(unit, self.study.mass).astype(float)
        return float(sizes @ sizes / sizes.sum() * self.design["scale"].max() / self.n_units)

    @cached_property
    def within_units(self) -> Sample:
        """These rows with each unit's part of a stratum as a stratum, weighed as they are here."""
        unit, stratum = self.study.unit, self.study.stratum
        assert unit is not None
        order = group_rows(unit, int(self.n_units))
        cells, unit = self.take(order), unit.take(order)
        key = unit if stratum is None else unit.astype(np.int64) << 32 | stratum.take(order)
        bounds = bounds_of(key)
        assert bounds is not None
        home = np.zeros(len(bounds) - 1, np.intp)
        if stratum is not None:
            home = self.design["bounds"].searchsorted(order[bounds[:-1]], side="right") - 1
        vars(cells)["design"] = self.design | {
            "weight": cells.study.mass,
            "bounds": bounds,
            "scale": self.design["scale"][home],
            "unit": unit,
            "entry": cells.study.entry,
            "episodes": None if cells.study.subject is None else chain_episodes(cells)[0],
        }
        return cells

    def thinned(self, event_gap: float, censored_gap: float) -> Sample:
        """A systematic sample: one in so many subjects with an event, and of those without.

        Counts restore the share of each kind. Its units must be single subjects.
        """
        gaps = max(event_gap, 1), max(censored_gap, 1)
        if gaps == (1, 1):
            return self
        unit, copies, struck = self.study.unit, self.study.copies, self.event.view(bool)
        if unit is not None:
            struck = np.bincount(unit, self.event) > 0
        counts = np.zeros(len(struck), np.float32 if copies is None else float)
        for members, gap in zip(map(np.flatnonzero, (struck, ~struck)), gaps, strict=True):
            if copies is None:
                edges = (np.arange(int(len(members) / gap) + 1) * gap).astype(np.intp)
                counts[members[(edges[1:] + edges[:-1]) // 2]] = np.diff(edges)
            else:
                passed = np.rint(np.cumsum(copies[members]) / gap) * gap
                counts[members] = copies[members] if gap == 1 else np.diff(passed // 1, prepend=0)
        counts = counts if unit is None else counts[unit]
        rows = np.flatnonzero(counts > 0)
        kept = counts[rows].astype(float) / gaps[0]
        return self.take(rows).with_study(counts=None if (kept == 1).all() else kept)

    @cached_property
    def ranks(self) -> tuple[Index, Index]:
        """Those of each column within the strata, as `dense_ranks` gives them."""
        return dense_ranks(self.x, self.design["bounds"])

    def with_events(self, event: NDArray[np.bool_]) -> Sample:
        """The same rows with other event flags."""
        return replace(self, event=event.view(np.uint8))


def _between_strata(records: Records) -> Floats:
    """The covariance of the strata's means of (x, y)."""
    bounds, mass = bounds_of(records.study.stratum), records.study.mass
    assert bounds is not None
    totals = np.diff(bounds) if mass is None else np.add.reduceat(mass, bounds[:-1])
    sums = [
        np.add.reduceat(column if mass is None else column * mass, bounds[:-1])
        for column in (*records.x.T, records.y)
    ]
    means = np.array(sums) / totals
    return np.atleast_2d(np.cov(means, aweights=totals, bias=True))
