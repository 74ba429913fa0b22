"""Sums of martingale residuals, and each unit's influence on them at fixed slopes.

Inputs: an `Ordering`, with a bin for each row or with knots that cut the residuals into spans.

Outputs: the increments, by bin or span, of the processes of Lin, Wei and Ying (1993), and the rows'
influences on them (see martingales.pyi).

Order: the ordering must be sorted, and the knots must increase.

Row i's martingale has the increments dM_i(u) = dN_i(u) - 1(at risk at u) dH(u), where N_i counts
its event and H is the Nelson-Aalen hazard. Its martingale residual is their total. The loops are
branch-free in the event flags.
"""

from libc.stdint cimport uint32_t
from libc.string cimport memset

from censel._core.order.groups cimport Groups, at_risk, events_in, mass_at
from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport PREFETCH_AHEAD, prefetch_row

import numpy as np

cdef enum:
    MAX_BINS = 256  # a bin's number is stored in one byte


cdef check_bins(Ordering ordering, const unsigned char[::1] bins, Py_ssize_t n_bins):
    if bins.shape[0] != ordering.n or not np.max(bins) < n_bins <= MAX_BINS:
        raise ValueError("each row needs a bin, below the number of columns")


cdef check_slots(Ordering ordering, const int[::1] slot, Py_ssize_t n_slots):
    ordering.require_sorted()
    if slot.shape[0] != ordering.n or np.max(slot) >= n_slots:
        raise ValueError("each row needs a slot, below the number of rows of the result")


cdef inline double factor_at(Ordering ordering, Py_ssize_t position) noexcept nogil:
    return ordering.factor[position] if ordering.has_factors else 1.0


cdef inline const double *covariates_going_down(const Groups *groups, const double *x, Py_ssize_t p,
                                                Py_ssize_t position) noexcept nogil:
    """Return the row of x at a position, and prefetch one for a loop that runs downwards."""
    if position >= groups.first + PREFETCH_AHEAD:
        prefetch_row(x + groups.row[position - PREFETCH_AHEAD] * p, p)
    return x + groups.row[position] * p


def martingale_sums(Ordering ordering):
    """Return each row's mass times its martingale residual."""
    ordering.require_sorted()
    result = np.zeros(ordering.n)
    cdef double[::1] out = result
    cdef Py_ssize_t s, g, k
    cdef double cumulative_hazard
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            cumulative_hazard = 0.0
            for g in range(groups.count):
                cumulative_hazard += events_in(&groups, g) / at_risk(&groups, g)
                for k in range(groups.start[g], groups.start[g + 1]):
                    out[groups.row[k]] += mass_at(&groups, k) * (
                        groups.event[k] - cumulative_hazard)
    return result


def sums_by_bin(const double[::1] values, const unsigned char[:, ::1] bins):
    """Return, for each row of `bins`, the sum of the values in each of its bins."""
    if bins.shape[1] != values.shape[0]:
        raise ValueError("each value needs a bin")
    result = np.zeros((bins.shape[0], MAX_BINS))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(values.shape[0]):
            for j in range(bins.shape[0]):
                out[j, bins[j, i]] += values[i]
    return result


def score_sums(Ordering ordering, const double[:, ::1] x, const double[::1] knots):
    """Return each column's log-rank score within each span: the events' x, less its expectation."""
    ordering.require_sorted()
    if x.shape[0] != ordering.n or x.shape[1] < 1:
        raise ValueError("x needs a row for each of the ordering's, and a column")
    cdef Py_ssize_t p = x.shape[1], s, g, k, j, span
    result = np.zeros((knots.shape[0] + 1, p))
    cdef double[:, ::1] out = result
    cdef double[::1] x_at_risk = np.empty(p)  # the sum of mass * x over the risk set
    cdef const double *row
    cdef double mass, hazard
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            span = knots.shape[0]
            memset(&x_at_risk[0], 0, p * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                while span > 0 and ordering.residual[groups.start[g]] <= knots[span - 1]:
                    span -= 1
                for k in range(groups.start[g], groups.start[g + 1]):
                    row = covariates_going_down(&groups, &x[0, 0], p, k)
                    mass = mass_at(&groups, k)
                    for j in range(p):
                        x_at_risk[j] += mass * row[j]
                        out[span, j] += groups.event[k] * mass * row[j]
                hazard = events_in(&groups, g) / at_risk(&groups, g)
                for j in range(p):
                    out[span, j] -= hazard * x_at_risk[j]
    return result.T


def add_bin_influences(Ordering ordering, const unsigned char[::1] bins, const int[::1] slot,
                       double[:, ::1] out):
    """Add row i's influence on the sum of martingale residuals in bin b to out[slot[i], b].

    That is the integral of 1(row i is in the bin) - (the bin's share of the risk set) against dM_i.
    """
    check_slots(ordering, slot, out.shape[0])
    check_bins(ordering, bins, out.shape[1])
    cdef Py_ssize_t n_bins = out.shape[1], s, g, k, b
    # `exposure` is the integral of dH / (mass at risk). The integral of bin b's share against dH is
    # then departed[b] + bin_at_risk[b] * exposure, which needs no loop over the bins to update.
    cdef double[::1] bin_at_risk = np.empty(n_bins), departed = np.empty(n_bins)
    cdef double hazard, cumulative_hazard, exposure, own_exposure, risk, factor
    cdef double *influence
    cdef uint32_t i
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            cumulative_hazard = 0.0
            exposure = 0.0
            memset(&bin_at_risk[0], 0, n_bins * sizeof(double))
            memset(&departed[0], 0, n_bins * sizeof(double))
            for k in range(groups.first, groups.end):
                bin_at_risk[bins[groups.row[k]]] += mass_at(&groups, k)
            for g in range(groups.count):
                risk = at_risk(&groups, g)
                hazard = events_in(&groups, g) / risk
                cumulative_hazard += hazard
                exposure += hazard / risk
                for k in range(groups.start[g], groups.start[g + 1]):
                    i = groups.row[k]
                    if slot[i] >= 0:
                        influence = &out[slot[i], 0]
                        factor = factor_at(ordering, k)
                        own_exposure = exposure - groups.event[k] / risk
                        influence[bins[i]] += factor * (groups.event[k] - cumulative_hazard)
                        for b in range(n_bins):
                            influence[b] += factor * (departed[b] + bin_at_risk[b] * own_exposure)
                for k in range(groups.start[g], groups.start[g + 1]):
                    b = bins[groups.row[k]]
                    bin_at_risk[b] -= mass_at(&groups, k)
                    departed[b] += mass_at(&groups, k) * exposure


def add_score_influences(Ordering ordering, const double[::1] x, const double[::1] knots,
                         const int[::1] slot, double[:, ::1] out):
    """Add row i's influence on x's log-rank score in span b of `score_sums` to out[slot[i], b].

    That is the integral over the span of x_i - (the mean of x over the risk set) against dM_i.
    """
    check_slots(ordering, slot, out.shape[0])
    if x.shape[0] != ordering.n or out.shape[1] != knots.shape[0] + 1:
        raise ValueError("x needs a value for each row, and the result a column for each span")
    cdef Py_ssize_t n_spans = out.shape[1], s, g, k, b, span
    # For each span so far: its hazard, and the integral of the mean of x against that.
    cdef double[::1] span_hazard = np.empty(n_spans), span_mean = np.empty(n_spans)
    cdef double[::1] sorted_x = np.asarray(x).take(ordering.row[:ordering.n_positions])
    cdef double x_at_risk, mean, hazard, factor
    cdef double *influence
    cdef uint32_t i
    cdef Groups groups
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            span = 0
            memset(&span_hazard[0], 0, n_spans * sizeof(double))
            memset(&span_mean[0], 0, n_spans * sizeof(double))
            x_at_risk = 0.0
            for k in range(groups.first, groups.end):
                x_at_risk += mass_at(&groups, k) * sorted_x[k]
            for g in range(groups.count):
                while span < n_spans - 1 and ordering.residual[groups.start[g]] > knots[span]:
                    span += 1
                hazard = events_in(&groups, g) / at_risk(&groups, g)
                mean = x_at_risk / at_risk(&groups, g) if hazard > 0 else 0.0
                span_hazard[span] += hazard
                span_mean[span] += hazard * mean
                for k in range(groups.start[g], groups.start[g + 1]):
                    i = groups.row[k]
                    x_at_risk -= mass_at(&groups, k) * sorted_x[k]
                    if slot[i] >= 0:
                        influence = &out[slot[i], 0]
                        factor = factor_at(ordering, k)
                        influence[span] += factor * groups.event[k] * (sorted_x[k] - mean)
                        for b in range(span + 1):
                            influence[b] -= factor * (sorted_x[k] * span_hazard[b] - span_mean[b])
