"""Corrections for the small early risk sets of delayed entry.

Inputs: an `Ordering`, and thresholds on the mass at risk (see few_at_risk.pyi).

Outputs: for each tie group, the mass at risk that its events are to be divided by; or the mean of
the resulting distribution.

Order: the ordering must be sorted.

The earliest residuals belong to a few subjects, and one event among two at risk would halve the
whole Kaplan-Meier curve. Lai and Ying (1991) leave such factors out of the product. Here the hazard
is shrunk instead, by the factor (at risk / enough)^2 wherever fewer than enough are at risk.
"""

from libc.math cimport INFINITY, sqrt

from censel._core.order.groups cimport Groups, at_risk, events_in
from censel._core.order.ordering cimport SMALLEST_STRATUM_WEIGHT, Ordering

import numpy as np


def risk_for_shrinking(Ordering ordering, double always_enough):
    """Return each tie group's mass at risk, raised where it is small beside a later one."""
    ordering.require_sorted()
    result = np.empty(ordering.n_groups)
    cdef double[::1] out = result
    cdef Py_ssize_t s, g
    cdef double largest_later, enough, risk
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            largest_later = 0.0
            enough = 0.0
            for g in range(groups.count - 1, -1, -1):
                risk = at_risk(&groups, g)
                if risk > largest_later:
                    largest_later = risk
                    enough = min(sqrt(largest_later), largest_later, always_enough)
                if risk < enough:
                    risk = enough * enough / risk
                out[ordering.first_group[s] + g] = risk
    return result


def shrunk_mean(Ordering ordering, double always_enough):
    """Return `Ordering.mean` with the hazards shrunk where few are at risk."""
    cdef const double[::1] risk = risk_for_shrinking(ordering, always_enough)
    cdef const double *residual = &ordering.residual[0]
    cdef Py_ssize_t s, g
    cdef double total = 0.0, total_weight = 0.0, mean, survival, events, weight
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            mean = residual[groups.first]  # plus the area under the curve from there on
            survival = 1.0
            weight = SMALLEST_STRATUM_WEIGHT
            for g in range(groups.count):
                if g > 0:
                    mean += survival * (residual[groups.start[g]] - residual[groups.start[g - 1]])
                events = events_in(&groups, g)
                survival *= 1.0 - events / risk[ordering.first_group[s] + g]
                weight += events
            total += weight * mean
            total_weight += weight
    return total / total_weight


cdef Py_ssize_t end_of_gap(const Groups *groups, const double *residual, double roundoff,
                           double negligible) noexcept nogil:
    """Return the tie group at which the last early gap ends, or 0 if there is none."""
    cdef Py_ssize_t g, end = 0
    cdef double all_events = 0.0, events_so_far = 0.0, events
    for g in range(groups.count):
        all_events += events_in(groups, g)
    for g in range(1, groups.count):
        events = events_in(groups, g - 1)
        events_so_far += events
        if 2 * events_so_far > all_events:
            break
        if events_so_far > 0 and at_risk(groups, g) <= negligible:
            # The instant between two episodes of one subject is no gap.
            if events > 0 or residual[groups.start[g]] - residual[groups.start[g - 1]] > roundoff:
                end = g
    return end


def risk_after_gap(Ordering ordering, double roundoff, double negligible):
    """Return each tie group's mass at risk, or infinity up to its stratum's last early gap."""
    _residuals, risk, _events = ordering.risk_table()
    cdef double[::1] out = risk
    cdef const double *residual = &ordering.residual[0]
    cdef Py_ssize_t s, g
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            for g in range(end_of_gap(&groups, residual, roundoff, negligible)):
                out[ordering.first_group[s] + g] = INFINITY
    return risk
