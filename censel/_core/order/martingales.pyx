"""Cumulative sums of martingale residuals, and each unit's influence on them at fixed slopes.

These are the processes of Lin, Wei and Ying (1993), over the residuals of a sorted `Ordering`, on
a grid of bins. The results hold each bin's increment.
"""

from libc.stdint cimport uint32_t
from libc.string cimport memset

from censel._core.order.ordering cimport AHEAD, Groups, Ordering, at_risk, events_in, mass_at
from censel._core.platform cimport prefetch

import numpy as np

cdef enum:
    BINS = 256  # what a byte can number


cdef check_bins(Ordering ordering, const unsigned char[::1] bins, Py_ssize_t size):
    if bins.shape[0] != ordering.n or not np.max(bins) < size <= BINS:
        raise ValueError("each row needs a bin, below the number of columns")


cdef check_slots(Ordering ordering, const int[::1] slot, Py_ssize_t size):
    ordering.require_sorted()
    if slot.shape[0] != ordering.n or np.max(slot) >= size:
        raise ValueError("each row needs a slot, below the number of rows of the result")


cdef inline double factor_at(Ordering ordering, Py_ssize_t place) noexcept nogil:
    return ordering.factor[place] if ordering.weighted else 1.0


def martingale_sums(Ordering ordering):
    """For each row: its mass times its martingale residual."""
    ordering.require_sorted()
    result = np.zeros(ordering.n)
    cdef double[::1] out = result
    cdef Py_ssize_t s, g, k
    cdef double hazard
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups, hazard = ordering.groups(s), 0.0
            for g in range(groups.count):
                hazard += events_in(&groups, g) / at_risk(&groups, g)
                for k in range(groups.start[g], groups.start[g + 1]):
                    out[groups.index[k]] += mass_at(&groups, k) * (groups.event[k] - hazard)
    return result


def sums_by_bin(const double[::1] values, const unsigned char[:, ::1] bins):
    """For each row of `bins`: the sum of the values in each of its 256 bins."""
    if bins.shape[1] != values.shape[0]:
        raise ValueError("each value needs a bin")
    result = np.zeros((bins.shape[0], BINS))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(values.shape[0]):
            for j in range(bins.shape[0]):
                out[j, bins[j, i]] += values[i]
    return result


def score_sums(Ordering ordering, const double[:, ::1] x, const double[::1] knots):
    """For each column of x: its log-rank score up to the first knot, between knots, and beyond."""
    ordering.require_sorted()
    if x.shape[0] != ordering.n or x.shape[1] < 1:
        raise ValueError("x needs a row for each of the ordering's, and a column")
    cdef Py_ssize_t p = x.shape[1], s, g, k, j, span
    result = np.zeros((knots.shape[0] + 1, p))
    cdef double[:, ::1] out = result
    cdef double[::1] above = np.empty(p)
    cdef const double *row
    cdef double mass, hazard
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups, span = ordering.groups(s), knots.shape[0]
            memset(&above[0], 0, p * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                while span and ordering.value[groups.start[g]] <= knots[span - 1]:
                    span -= 1
                for k in range(groups.start[g], groups.start[g + 1]):
                    row, mass = fetch_down(&groups, &x[0, 0], p, k), mass_at(&groups, k)
                    for j in range(p):
                        above[j] += mass * row[j]
                        out[span, j] += groups.event[k] * mass * row[j]
                hazard = events_in(&groups, g) / at_risk(&groups, g)
                for j in range(p):
                    out[span, j] -= hazard * above[j]
    return result.T


cdef inline const double *fetch_down(const Groups *groups, const double *x, Py_ssize_t p,
                                     Py_ssize_t place) noexcept nogil:
    if place >= groups.first + AHEAD:
        prefetch(x + groups.index[place - AHEAD] * p)
        prefetch(x + groups.index[place - AHEAD] * p + p - 1)
    return x + groups.index[place] * p


def add_bin_influences(Ordering ordering, const unsigned char[::1] bins, const int[::1] slot,
                       double[:, ::1] out):
    """Add to out[slot[i], b] row i's influence on the sum of martingale residuals in bin b.

    That is the integral of (1 if it is in the bin) - (the bin's share of the risk set) against its
    dM. Rows with a negative slot are passed over.
    """
    check_slots(ordering, slot, out.shape[0])
    check_bins(ordering, bins, out.shape[1])
    cdef Py_ssize_t size = out.shape[1], s, g, k, b
    # A bin's integral of share times hazard is settled[b] + present[b] * exposure.
    cdef double[::1] present = np.empty(size), settled = np.empty(size)
    cdef double hazard, exposure, risk, factor, jump
    cdef double *target
    cdef uint32_t i
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups, hazard, exposure = ordering.groups(s), 0.0, 0.0
            memset(&present[0], 0, size * sizeof(double))
            memset(&settled[0], 0, size * sizeof(double))
            for k in range(groups.first, groups.end):
                present[bins[groups.index[k]]] += mass_at(&groups, k)
            for g in range(groups.count):
                risk = at_risk(&groups, g)
                jump = events_in(&groups, g) / risk
                hazard, exposure = hazard + jump, exposure + jump / risk
                for k in range(groups.start[g], groups.start[g + 1]):
                    i = groups.index[k]
                    if slot[i] >= 0:
                        target, factor = &out[slot[i], 0], factor_at(ordering, k)
                        jump = exposure - groups.event[k] / risk
                        target[bins[i]] += factor * (groups.event[k] - hazard)
                        for b in range(size):
                            target[b] += factor * (settled[b] + present[b] * jump)
                for k in range(groups.start[g], groups.start[g + 1]):
                    b = bins[groups.index[k]]
                    present[b] -= mass_at(&groups, k)
                    settled[b] += mass_at(&groups, k) * exposure


def add_score_influences(Ordering ordering, const double[::1] x, const double[::1] knots,
                         const int[::1] slot, double[:, ::1] out):
    """Add to out[slot[i], b] row i's influence on x's log-rank score in span b of `score_sums`.

    That is the integral over the span of x - (its mean over the risk set) against the row's dM.
    """
    check_slots(ordering, slot, out.shape[0])
    if x.shape[0] != ordering.n or out.shape[1] != knots.shape[0] + 1:
        raise ValueError("x needs a value for each row, and the result a column for each span")
    cdef Py_ssize_t size = out.shape[1], s, g, k, b, span
    # For each span so far: its hazard, and the integral of the mean against it.
    cdef double[::1] hazard = np.empty(size), moment = np.empty(size)
    cdef double[::1] placed = np.asarray(x).take(ordering.index[:ordering.places])
    cdef double above, mean, jump, factor
    cdef double *target
    cdef uint32_t i
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups, above, span = ordering.groups(s), 0.0, 0
            memset(&hazard[0], 0, size * sizeof(double))
            memset(&moment[0], 0, size * sizeof(double))
            for k in range(groups.first, groups.end):
                above += mass_at(&groups, k) * placed[k]
            for g in range(groups.count):
                while span < size - 1 and ordering.value[groups.start[g]] > knots[span]:
                    span += 1
                jump = events_in(&groups, g) / at_risk(&groups, g)
                mean = above / at_risk(&groups, g) if jump > 0 else 0.0
                hazard[span] += jump
                moment[span] += jump * mean
                for k in range(groups.start[g], groups.start[g + 1]):
                    i = groups.index[k]
                    above -= mass_at(&groups, k) * placed[k]
                    if slot[i] >= 0:
                        target, factor = &out[slot[i], 0], factor_at(ordering, k)
                        target[span] += factor * groups.event[k] * (placed[k] - mean)
                        for b in range(span + 1):
                            target[b] -= factor * (placed[k] * hazard[b] - moment[b])
