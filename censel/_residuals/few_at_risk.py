"""Where delayed entry leaves few subjects at risk.

The earliest residuals belong to a few subjects with extreme covariates. One event among two of them
would halve the Kaplan-Meier curve, and every prediction that passes it. Lai and Ying (1991) leave
out the factors whose risk set is small. Here they fade out instead, so that the curve does not jump
as the slopes move: see `steadied_risk`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._core.order.few_at_risk import risk_after_gap, steadied_risk
from censel._core.order.ordering import Ordering
from censel._core.order.steps import locate, running_sums
from censel._frontend.transforms import inverse_transform
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Floats

_LONGEST = 1e100  # of a time, so that sums of times stay finite


def negligible_mass(sample: Sample) -> float:
    """What rounding can leave of a risk set that everybody has left."""
    if sample.design.entry is None:
        return 0.0
    mass = sample.design.mass
    return 1e-6 * (1.0 if mass is None else float(mass.min()))


def counted_at_risk(sample: Sample, ordering: Ordering, roundoff: float) -> Floats | None:
    """What each tie group's events are set against; None if that is simply the mass at risk.

    It is infinite for a group that is left out.
    """
    if sample.design.entry is None:
        return None
    if sample.earlier_rules:
        return risk_after_gap(ordering, roundoff, negligible_mass(sample))
    return steadied_risk(ordering, ENOUGH_AT_RISK)


@dataclass(frozen=True)
class ThinStretches:
    """The ranges of residuals in which few or none are at risk, stratum by stratum.

    Stratum s has those from ``first[s]`` up to ``first[s + 1]``. Its first starts at minus
    infinity, and also ends there if enough subjects were followed from the start.
    """

    starts: Floats
    ends: Floats
    first: NDArray[np.intp]
    opens: Floats
    """Each stratum's earliest entry, or minus infinity if some were followed from the start."""
    transform: str

    @classmethod
    def find(
        cls, sample: Sample, ordering: Ordering, level: float, roundoff: float
    ) -> ThinStretches:
        """From an ordering that is sorted at the estimate. ``level`` is taken off the residuals."""
        values, at_risk, _ = ordering.risk_table()
        values, openers = values - level, ordering.first_groups()[:-1]
        # A group's risk set is that of the whole range since the group before.
        before = np.roll(values, 1)
        before[openers] = -np.inf
        thin = steadied_risk(ordering, ENOUGH_AT_RISK) > at_risk
        if sample.earlier_rules:
            thin |= np.isinf(risk_after_gap(ordering, roundoff, negligible_mass(sample)))
        wide = np.flatnonzero(values - before > roundoff)  # a cut between two rows is no gap
        before, after, thin = before[wide], values[wide], thin[wide]
        opening = before == -np.inf
        starts = np.flatnonzero(opening | thin & ~np.roll(thin, 1))
        # A stretch ends with the last thin range before the next stretch starts.
        ends = np.maximum.reduceat(np.where(thin, after, -np.inf), starts)
        first = np.r_[np.flatnonzero(opening[starts]), len(starts)]
        empty = at_risk[openers] <= negligible_mass(sample)
        opens = np.where(empty, values[openers], -np.inf)
        return cls(before[starts], ends, first, opens, sample.transform)

    def crossed(
        self, since: Floats, until: Floats, stratum: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """For ranges of residuals: how much of each lies in a stretch, and where the last of its
        stretches ends. Both are on the scale of time, for a row whose fitted value is zero."""
        starts, ends = self.times(self.starts), self.times(self.ends)
        lengths = ends - starts
        lengths[self.first[:-1]] = 0.0  # the first is endless, so count from its end
        passed = running_sums(lengths, self.first)

        def thin_time(residuals: Floats) -> tuple[Floats, Floats]:
            k = locate(self.starts, self.first, stratum, residuals)
            return passed[k] - np.maximum(ends[k] - self.times(residuals), 0.0), ends[k]

        (late, end), (early, _) = thin_time(until), thin_time(since)
        return np.maximum(late - early, 0.0), end

    def times(self, residuals: Floats) -> Floats:
        return inverse_transform(residuals, self.transform).clip(-_LONGEST, _LONGEST)
