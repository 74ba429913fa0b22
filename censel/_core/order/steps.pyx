"""Kaplan-Meier curves as step functions, one for each stratum, and look-ups in such tables.

Inputs: a sorted `Ordering`; or a table in which stratum s has the steps from first[s] up to
first[s + 1], and keys to look up.

Outputs: such a table; or for each key a step or a value (see steps.pyi).

Order: a table must be monotone within each stratum. The keys may come in any order.

Survival beyond u is the product of (at risk - events) / at risk over the tie groups up to u (Kaplan
and Meier 1958).
"""

from libc.math cimport INFINITY

from censel._core.order.groups cimport Groups, at_risk, events_in
from censel._core.order.ordering cimport Ordering

import numpy as np


def survival_steps(Ordering ordering, double negligible, const double[::1] divisors=None):
    """Return the steps' residuals, the survival beyond each, and each stratum's first step."""
    ordering.require_sorted()
    cdef bint adjusted = divisors is not None
    if adjusted and divisors.shape[0] != ordering.n_groups:
        raise ValueError("divisors needs one entry for each tie group")
    cdef Py_ssize_t n_strata = ordering.n_strata, n_steps = 0, s, g
    table = np.empty((2, ordering.n_groups + n_strata))
    first_steps = np.zeros(n_strata + 1, np.intp)
    cdef double[::1] step_residual = table[0], step_survival = table[1]
    cdef Py_ssize_t[::1] first = first_steps
    cdef const double *residual = &ordering.residual[0]
    cdef double survival, events, risk
    cdef Groups groups
    with nogil:
        for s in range(n_strata):
            groups = ordering.groups(s)
            survival = 1.0
            step_residual[n_steps] = -INFINITY
            step_survival[n_steps] = survival
            n_steps += 1
            for g in range(groups.count):
                if adjusted:
                    risk = divisors[ordering.first_group[s] + g]
                else:
                    risk = at_risk(&groups, g)
                events = events_in(&groups, g) if risk < INFINITY else 0.0
                if events > 0:
                    if risk - events > negligible:
                        survival *= (risk - events) / risk
                    else:
                        survival = 0.0
                if events > 0 or g == groups.count - 1:
                    step_residual[n_steps] = residual[groups.start[g]]
                    step_survival[n_steps] = survival
                    n_steps += 1
            first[s + 1] = n_steps
    return table[0, :n_steps].copy(), table[1, :n_steps].copy(), first_steps


cdef inline Py_ssize_t bisect(const double *table, Py_ssize_t low, Py_ssize_t width, double key,
                              bint falling) noexcept nogil:
    """Return the last of `width` steps from `low` on that the key has reached, or else `low`."""
    cdef Py_ssize_t half
    cdef bint reached
    while width > 1:
        half = width >> 1
        if falling:
            reached = table[low + half] > key
        else:
            reached = table[low + half] <= key
        low += half * reached  # branch-free, since keys in no order would mispredict half the time
        width -= half
    return low


def locate(const double[::1] table, const Py_ssize_t[::1] first, const Py_ssize_t[::1] stratum,
           const double[::1] keys, bint falling=False):
    """Return each key's last step in its stratum with table <= key, or > key if `falling`."""
    cdef Py_ssize_t n = keys.shape[0], n_strata = first.shape[0] - 1, i, low
    if stratum.shape[0] != n or first[n_strata] != table.shape[0]:
        raise ValueError("each key needs a stratum, and first must end at the table's length")
    for i in range(n):
        if not 0 <= stratum[i] < n_strata:
            raise ValueError("a stratum is out of range")
    result = np.empty(n, np.intp)
    cdef Py_ssize_t[::1] found = result
    cdef const double *steps = &table[0] if table.shape[0] > 0 else NULL
    with nogil:
        for i in range(n):
            low = first[stratum[i]]
            found[i] = bisect(steps, low, first[stratum[i] + 1] - low, keys[i], falling)
    return result


def running_sums(const double[::1] terms, const Py_ssize_t[::1] first):
    """Return cumulative sums that start afresh in each stratum."""
    cdef Py_ssize_t n_strata = first.shape[0] - 1, s, k
    if first[n_strata] != terms.shape[0]:
        raise ValueError("first must end at the number of terms")
    result = np.empty(terms.shape[0])
    cdef double[::1] sums = result
    cdef double total
    with nogil:
        for s in range(n_strata):
            total = 0.0
            for k in range(first[s], first[s + 1]):
                total += terms[k]
                sums[k] = total
    return result


def interpolate(const double[:] keys, const double[::1] knots, const double[::1] heights):
    """Do as np.interp, without the branches that keys in no order would mispredict."""
    cdef Py_ssize_t last = knots.shape[0] - 1, i, low
    if last < 1 or heights.shape[0] != knots.shape[0]:
        raise ValueError("there must be two knots or more, and a height for each")
    result = np.empty(keys.shape[0])
    cdef double[::1] out = result, slopes = np.diff(heights) / np.diff(knots)
    cdef double key
    with nogil:
        for i in range(keys.shape[0]):
            key = min(max(keys[i], knots[0]), knots[last])
            low = bisect(&knots[0], low=0, width=last, key=key, falling=False)
            out[i] = slopes[low] * (key - knots[low]) + heights[low]
    return result
