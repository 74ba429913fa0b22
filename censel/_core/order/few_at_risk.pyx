"""The number at risk that each tie group's events are set against, under delayed entry."""

from libc.math cimport INFINITY, sqrt

from censel._core.order.ordering cimport Groups, Ordering, at_risk, events_in

import numpy as np


def steadied_risk(Ordering ordering, double plenty):
    """The mass at risk, raised where it is small beside what is at risk later.

    Enough is the square root of the stratum's largest later risk set, but no more than `plenty`. A
    smaller risk set r counts as enough**2 / r.
    """
    ordering.require_sorted()
    result = np.empty(ordering.n_groups)
    cdef double[::1] out = result
    cdef Py_ssize_t s, g
    cdef double largest, enough, risk
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            largest, enough = 0.0, 0.0
            for g in range(groups.count - 1, -1, -1):
                risk = at_risk(&groups, g)
                if risk > largest:
                    largest = risk
                    enough = min(sqrt(largest), largest, plenty)
                if risk < enough:
                    risk = enough * enough / risk
                out[ordering.first_group[s] + g] = risk
    return result


def steadied_mean(Ordering ordering, double plenty):
    """As `Ordering.mean`, with `steadied_risk` in place of the mass at risk."""
    cdef const double[::1] risk = steadied_risk(ordering, plenty)
    cdef const double *value = &ordering.value[0]
    cdef Py_ssize_t s, g
    cdef double total = 0.0, weights = 0.0, mean, surviving, events, weight
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            mean, surviving, weight = value[groups.first], 1.0, 1e-100
            for g in range(groups.count):
                if g:
                    mean += surviving * (value[groups.start[g]] - value[groups.start[g - 1]])
                events = events_in(&groups, g)
                surviving *= 1.0 - events / risk[ordering.first_group[s] + g]
                weight += events
            total += weight * mean
            weights += weight
    return total / weights


def risk_after_gap(Ordering ordering, double roundoff, double nobody):
    """The mass at risk, or infinity until the risk set last fills again after falling to `nobody`.

    Only a gap after some events, but before half of them, counts.
    """
    result = ordering.risk_table()[1]
    cdef double[::1] out = result
    cdef const double *value = &ordering.value[0]
    cdef Py_ssize_t s, g
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            for g in range(end_of_gap(&groups, value, roundoff, nobody)):
                out[ordering.first_group[s] + g] = INFINITY
    return result


cdef Py_ssize_t end_of_gap(const Groups *groups, const double *value, double roundoff,
                           double nobody) noexcept nogil:
    cdef Py_ssize_t g, usable = 0
    cdef double total = 0.0, seen = 0.0, events
    for g in range(groups.count):
        total += events_in(groups, g)
    for g in range(1, groups.count):
        events = events_in(groups, g - 1)
        seen += events
        if 2 * seen > total:
            break
        # The instant between two episodes of one subject is no gap.
        if seen > 0 and at_risk(groups, g) <= nobody and (
                events > 0 or value[groups.start[g]] - value[groups.start[g - 1]] > roundoff):
            usable = g
    return usable
