"""The periods in which delayed entry leaves few subjects at risk.

The earliest residuals belong to a few subjects with extreme covariates. One event among two of them
would halve the Kaplan-Meier curve, and with it every prediction that passes that residual. Lai and
Ying (1991) leave out the factors whose risk set is small. Here their hazard is shrunk gradually
instead, so that the curve does not jump as the slopes move. `risk_for_shrinking` has the rule.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._core.order.few_at_risk import risk_after_gap, risk_for_shrinking
from censel._core.order.ordering import Ordering
from censel._core.order.steps import locate, running_sums
from censel._frontend.transforms import inverse_transform
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Floats

LONGEST_TIME = 1e100
"""Times are capped here, so that their sums and squares stay finite."""

_NEGLIGIBLE_SHARE = 1e-6
"""A risk set with less than this share of the lightest row's mass holds only rounding error."""


def negligible_mass(sample: Sample) -> float:
    """Return the mass below which a risk set counts as empty.

    With delayed entry, the mass at risk is a sum of exits less a sum of entries, so an empty risk
    set need not come to exactly zero.
    """
    if sample.design.entry is None:
        return 0.0
    if sample.design.mass is None:
        return _NEGLIGIBLE_SHARE
    return _NEGLIGIBLE_SHARE * float(sample.design.mass.min())


def effective_at_risk(sample: Sample, ordering: Ordering, roundoff: float) -> Floats | None:
    """Return the denominator of each tie group's hazard, or None if it is the mass at risk.

    It is infinite for a group that is left out.
    """
    if sample.design.entry is None:
        return None
    if sample.earlier_rules:
        return risk_after_gap(ordering, roundoff, negligible_mass(sample))
    return risk_for_shrinking(ordering, ENOUGH_AT_RISK)


@dataclass(frozen=True, kw_only=True)
class SparsePeriods:
    """The ranges of residuals in which few subjects or none are at risk, stratum by stratum.

    A stratum's first period starts at minus infinity. It also ends there, if enough subjects were
    followed from the start.
    """

    starts: Floats
    ends: Floats
    first: NDArray[np.intp]
    """Stratum s has the periods from ``first[s]`` up to, but not including, ``first[s + 1]``."""
    earliest_entry: Floats
    """Each stratum's earliest entry, or minus infinity if some were followed from the start."""
    transform: str

    @classmethod
    def find(
        cls, sample: Sample, ordering: Ordering, *, intercept: float, roundoff: float
    ) -> SparsePeriods:
        """Find the periods in an ordering that is sorted at the estimate."""
        residuals, at_risk, _ = ordering.risk_table()
        residuals = residuals - intercept
        first_groups = ordering.first_groups()[:-1]
        starts_empty = at_risk[first_groups] <= negligible_mass(sample)
        earliest_entry = np.where(starts_empty, residuals[first_groups], -np.inf)

        is_sparse = risk_for_shrinking(ordering, ENOUGH_AT_RISK) > at_risk
        if sample.earlier_rules:
            is_sparse |= np.isinf(risk_after_gap(ordering, roundoff, negligible_mass(sample)))

        # A tie group's risk set holds on the whole interval since the group before it. Intervals
        # of no length are dropped, since the cut between two rows of one subject is not a gap.
        previous = np.roll(residuals, 1)
        previous[first_groups] = -np.inf
        has_length = np.flatnonzero(residuals - previous > roundoff)
        left = previous[has_length]
        right = residuals[has_length]
        is_sparse = is_sparse[has_length]

        # A period opens with each stratum, and with each run of sparse intervals. It closes with
        # the last sparse interval before the next period opens.
        opens_stratum = left == -np.inf
        opens_run = is_sparse & ~np.roll(is_sparse, 1)
        openers = np.flatnonzero(opens_stratum | opens_run)
        return cls(
            starts=left[openers],
            ends=np.maximum.reduceat(np.where(is_sparse, right, -np.inf), openers),
            first=np.r_[np.flatnonzero(opens_stratum[openers]), len(openers)],
            earliest_entry=earliest_entry,
            transform=sample.transform,
        )

    def overlap(
        self, since: Floats, until: Floats, stratum: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """Return how much of each range of residuals is sparse, and when its last period ends.

        Both are on the scale of `times`.
        """
        end_times = self.times(self.ends)
        durations = end_times - self.times(self.starts)
        durations[self.first[:-1]] = 0.0  # a first period has no start, so count from its end
        totals = running_sums(durations, self.first)

        def sparse_time_until(residuals: Floats) -> tuple[Floats, NDArray[np.intp]]:
            period = locate(self.starts, self.first, stratum, residuals)
            still_to_come = np.maximum(end_times[period] - self.times(residuals), 0.0)
            return totals[period] - still_to_come, period

        before_start, _ = sparse_time_until(since)
        before_end, last_period = sparse_time_until(until)
        return np.maximum(before_end - before_start, 0.0), end_times[last_period]

    def times(self, residuals: Floats) -> Floats:
        """Convert residuals to the times of a row whose fitted value is zero."""
        return inverse_transform(residuals, self.transform).clip(-LONGEST_TIME, LONGEST_TIME)
