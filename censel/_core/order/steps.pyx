"""Kaplan-Meier laws as step functions, one for each stratum, laid end to end.

Stratum s has the steps from first[s] up to first[s + 1].
"""

from libc.math cimport INFINITY

from censel._core.order.ordering cimport Groups, Ordering, at_risk, events_in

import numpy as np


def law_steps(Ordering ordering, double nobody, const double[::1] counted=None):
    """The steps' residuals, the survival beyond each, and `first`.

    There is a step at minus infinity, one at each event, and one at the largest residual. Survival
    ends where no more mass than `nobody` is left. If given, `counted` stands in for each tie
    group's mass at risk, and a group is left out where that is infinite.
    """
    ordering.require_sorted()
    cdef bint replaced = counted is not None
    if replaced and counted.shape[0] != ordering.n_groups:
        raise ValueError("counted needs one entry for each tie group")
    cdef Py_ssize_t strata = ordering.n_strata, size = 0, s, g
    table = np.empty((2, ordering.n_groups + strata))
    firsts = np.zeros(strata + 1, np.intp)
    cdef double[::1] values = table[0], survival = table[1]
    cdef Py_ssize_t[::1] first = firsts
    cdef const double *value = &ordering.value[0]
    cdef double surviving, events, risk
    cdef Groups groups
    with nogil:
        for s in range(strata):
            groups = ordering.groups(s)
            values[size], survival[size], surviving = -INFINITY, 1.0, 1.0
            size += 1
            for g in range(groups.count):
                risk = counted[ordering.first_group[s] + g] if replaced else at_risk(&groups, g)
                events = events_in(&groups, g) if risk < INFINITY else 0.0
                if events > 0:
                    surviving *= (risk - events) / risk if risk - events > nobody else 0.0
                values[size], survival[size] = value[groups.start[g]], surviving
                size += events > 0 or g == groups.count - 1
            first[s + 1] = size
    return table[0, :size].copy(), table[1, :size].copy(), firsts


def locate(const double[::1] table, const Py_ssize_t[::1] first, const Py_ssize_t[::1] stratum,
           const double[::1] keys, bint falling=False):
    """For each key, its stratum's last step with table <= key, or with table > key if `falling`.

    If there is none, or the key is NaN, it is the stratum's first step.
    """
    cdef Py_ssize_t n = keys.shape[0], i, low, width, half
    if stratum.shape[0] != n or first[first.shape[0] - 1] != table.shape[0]:
        raise ValueError("each key needs a stratum, and first must end at the table's length")
    for i in range(n):
        if not 0 <= stratum[i] < first.shape[0] - 1:
            raise ValueError("a stratum is out of range")
    result = np.empty(n, np.intp)
    cdef Py_ssize_t[::1] found = result
    cdef double key
    with nogil:
        for i in range(n):
            low, key = first[stratum[i]], keys[i]
            width = first[stratum[i] + 1] - low
            while width > 1:
                half = width // 2
                low += half * (table[low + half] > key if falling else table[low + half] <= key)
                width -= half
            found[i] = low
    return result


def running_sums(const double[::1] terms, const Py_ssize_t[::1] first):
    """Cumulative sums that start afresh in each stratum."""
    if first[first.shape[0] - 1] != terms.shape[0]:
        raise ValueError("first must end at the number of terms")
    result = np.empty(terms.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t s, k
    cdef double total
    with nogil:
        for s in range(first.shape[0] - 1):
            total = 0.0
            for k in range(first[s], first[s + 1]):
                total += terms[k]
                sums[k] = total
    return result


def interpolate(const double[:] keys, const double[::1] knots, const double[::1] heights):
    """As np.interp, without the branches that keys in no order would mispredict."""
    cdef Py_ssize_t last = knots.shape[0] - 1, i, low, width, half
    if last < 1 or heights.shape[0] != knots.shape[0]:
        raise ValueError("there must be two knots or more, and a height for each")
    result = np.empty(keys.shape[0])
    cdef double[::1] out = result, slopes = np.diff(heights) / np.diff(knots)
    cdef double key
    with nogil:
        for i in range(keys.shape[0]):
            key, low, width = min(max(keys[i], knots[0]), knots[last]), 0, last
            while width > 1:
                half = width >> 1
                low += half * (knots[low + half] <= key)
                width -= half
            out[i] = slopes[low] * (key - knots[low]) + heights[low]
    return result
