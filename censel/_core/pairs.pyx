"""Gehan's and Kendall's pair sums (Bouadoumou 2011, eqs. 4 and 6), and their jackknife.

R_i = sum over j of k(x_i - x_j) [d_i 1(e_j > e_i) - d_j 1(e_i > e_j)], where k is the identity
(Gehan) or the sign (Kendall) and d the event flag.
"""

from libc.stdint cimport uint32_t

from .dense cimport finish_gram, gram_of, sum_of
from .ordering cimport Ordering, count_events
from .rows cimport Rows

import numpy as np


def pair_loop(const double[:, ::1] x, const double[::1] residual, const unsigned char[::1] event,
              bint sign):
    """R by its definition, in O(n^2) time: what the fast kernels are tested against."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], i, k, j
    if residual.shape[0] != n or event.shape[0] != n:
        raise ValueError("x, residual and event need one common length")
    sums = np.zeros((n, p))
    cdef double[:, ::1] out = sums
    cdef double gap
    with nogil:
        for i in range(n):
            for k in range(n):
                if event[i] and residual[k] > residual[i]:
                    for j in range(p):
                        gap = x[i, j] - x[k, j]
                        if sign:
                            gap = <int>(gap > 0) - <int>(gap < 0)
                        out[i, j] += gap
                        out[k, j] += gap
    return sums


cdef class PairRows(Rows):
    """Rows R_i / (n - 1), or with `jackknife` the pseudo-values. Both average to the U-statistic.

    A subclass's `pair_sums` leaves R in `out`.
    """

    cdef int pair_sums(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j, k, n = self.n
        cdef double factor = 1.0 / (n - 1), shift = 0.0
        cdef double *row
        self.pair_sums()
        for j in range(self.width):
            row = &self.out[j, 0]
            if self.jackknife:  # leaving subject i out takes 2 R_i from the total
                factor = 2.0 / (n - 2)
                shift = sum_of(row, n) / (n - 1) / (n - 2)
            for k in range(n):
                row[k] = factor * row[k] - shift
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        self.fill()
        gram_of(self.out, self.n, &self.block[0], variance)
        finish_gram(variance, self.width, (1.0 if self.jackknife else 4.0) / self.n)
        return 0


cdef void gehan_column(double *row, const unsigned char *event, const uint32_t *start,
                       Py_ssize_t n_groups) noexcept nogil:
    """Turn one covariate, in residual order, into R."""
    cdef Py_ssize_t n = start[n_groups], g, k, first, end
    cdef double above = sum_of(row, n), events_below = 0.0, event_sum_below = 0.0
    cdef double events, event_sum, flag, x
    for g in range(n_groups):
        first, end = start[g], start[g + 1]
        if end == first + 1:
            x, flag = row[first], event[first]
            above -= x
            row[first] = flag * ((n - end) * x - above) - (events_below * x - event_sum_below)
            events_below += flag
            event_sum_below += flag * x
            continue
        above -= sum_of(row + first, end - first)
        events = event_sum = 0.0
        for k in range(first, end):
            x, flag = row[k], event[k]
            row[k] = flag * ((n - end) * x - above) - (events_below * x - event_sum_below)
            events += flag
            event_sum += flag * x
        events_below += events
        event_sum_below += event_sum


cdef class GehanRows(PairRows):
    """Gehan's rows, from running sums over the ordered residuals."""

    def __init__(self, Ordering ordering, bint jackknife):
        self.allocate(ordering, ordering.p, ordering.p)
        self.jackknife = jackknife

    cdef int pair_sums(self) except -1 nogil:
        cdef Py_ssize_t j
        self.ordering.gather(self.ordering.x, self.out, 0)
        for j in range(self.width):
            gehan_column(&self.out[j, 0], &self.ordering.event[0], &self.ordering.start[0],
                         self.ordering.n_groups)
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        # The sum of R is twice that of x_i (d_i * number above - events below).
        cdef Py_ssize_t n = self.n, g, k, first, end, events_below = 0
        cdef const unsigned char *event = &self.ordering.event[0]
        cdef double *score = &self.ordering.spare[0]
        cdef double factor = 2.0 / (n - 1)
        for g in range(self.ordering.n_groups):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            score[first] = factor * (event[first] * (n - end) - events_below)
            for k in range(first + 1, end):
                score[k] = factor * (event[k] * (n - end) - events_below)
            events_below += count_events(event, first, end)
        self.ordering.combine(score, mean)
        return 0


def gehan_loss(Ordering ordering not None, slopes, const double[::1] copies):
    """The sum over pairs of d_i max(e_j - e_i, 0), and a subgradient of it.

    Subject i stands for copies[i] identical subjects.
    """
    if copies.shape[0] != ordering.n:
        raise ValueError("copies needs one entry for each subject")
    ordering.sort(slopes)
    gradient = np.empty(ordering.p)
    cdef double[::1] view = gradient
    cdef Py_ssize_t g, k
    cdef double above, events_below = 0.0, events, weight
    cdef double loss = 0.0, lost = 0.0, term, updated
    cdef double *score = &ordering.spare[0]
    with nogil:
        above = sum_of(&copies[0], ordering.n)
        for k in range(ordering.n):
            score[k] = copies[ordering.index[k]]
        for g in range(ordering.n_groups):
            if g > 0:  # a gap counts once for each pair that spans it; Kahan's summation
                term = ordering.value[ordering.start[g]] - ordering.value[ordering.start[g - 1]]
                term = term * events_below * above - lost
                updated = loss + term
                lost = (updated - loss) - term
                loss = updated
            for k in range(ordering.start[g], ordering.start[g + 1]):
                above -= score[k]
            events = 0.0
            for k in range(ordering.start[g], ordering.start[g + 1]):
                weight = score[k]
                events += weight * ordering.event[k]
                score[k] = ordering.n * weight * (ordering.event[k] * above - events_below)
            events_below += events
        ordering.combine(score, &view[0])
    return loss, gradient
