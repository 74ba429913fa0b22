"""Corrections for the small early risk sets of delayed entry. Each needs a sorted ordering."""

from censel._core.order.ordering import Ordering
from censel._types import Floats

def risk_for_shrinking(ordering: Ordering, always_enough: float) -> Floats:
    """Return each tie group's mass at risk, raised where it is small so as to shrink the hazard.

    A risk set is large enough from the square root of its stratum's largest later one, or from
    `always_enough` if that is less. A smaller risk set r counts as enough**2 / r.
    """

def shrunk_mean(ordering: Ordering, always_enough: float) -> float:
    """Return `Ordering.mean` with the hazards shrunk by `risk_for_shrinking`."""

def risk_after_gap(ordering: Ordering, roundoff: float, negligible: float) -> Floats:
    """Return each tie group's mass at risk, or infinity up to its stratum's last early gap.

    In a gap the mass at risk is no more than `negligible`. It is early if it comes after some
    events, but not after more than half of them. Unless an event opens it, it must be wider than
    `roundoff`.
    """
