"""Residuals in increasing order, with their tie groups and Kaplan-Meier law."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint32_t

from .platform cimport prefetch
from .sorting cimport sort_into, tally_size

import numpy as np

cdef enum:
    AHEAD = 24  # subjects fetched before they are needed


@cython.final
cdef class Ordering:
    """One thread's workspace for ordering the residuals y - x @ slopes.

    After `arrange`, place k holds subject index[k], with residual value[k] and flag event[k].
    Tie group g is the places from start[g] up to start[g + 1].

    Neighbours tie when they differ by no more than rounding, which is blur[p] plus
    blur[j] * |slopes[j]| over j, plus `slack`. So log 6 - log 3 ties with log 4 - log 2, in any
    unit of time. `spare` is scratch space for the kernels, a little longer than n.
    """

    def __init__(self, const double[:, ::1] x, const double[::1] y,
                 const unsigned char[::1] event, const double[::1] blur, double slack=0.0):
        cdef Py_ssize_t n = x.shape[0]
        if n < 1 or n > 0x7FFFFFFF or y.shape[0] != n or event.shape[0] != n:
            raise ValueError("x, y and event need one common length, from 1 to 2**31 - 1")
        if x.shape[1] < 1 or blur.shape[0] != x.shape[1] + 1:
            raise ValueError("blur needs one entry for each column of x, and one for y")
        self.n, self.p, self.slack = n, x.shape[1], slack
        self.x, self.y, self.observed, self.blur = x, y, event, blur
        self.value, self.spare = np.empty(n), np.empty(n + n // 8 + 160)
        self.index, self.start = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
        self.event = np.empty(n, np.uint8)
        self.tally = np.empty(tally_size(n), np.uint32)

    cdef void arrange(self, const double *slopes) noexcept nogil:
        cdef Py_ssize_t n = self.n, p = self.p, i, j, g = 0
        cdef const double *x = &self.x[0, 0]
        cdef const double *y = &self.y[0]
        cdef const unsigned char *observed = &self.observed[0]
        cdef double *value = &self.value[0]
        cdef double *spare = &self.spare[0]
        cdef uint32_t *index = &self.index[0]
        cdef uint32_t *start = &self.start[0]
        cdef unsigned char *event = &self.event[0]
        cdef double fitted, tolerance = self.slack + self.blur[p]
        for j in range(p):
            tolerance += self.blur[j] * fabs(slopes[j])
        for i in range(n):
            fitted = 0.0
            for j in range(p):
                fitted += x[i * p + j] * slopes[j]
            spare[i] = y[i] - fitted
            start[i] = <uint32_t>i << 1 | observed[i]  # the flag rides along with the index
        sort_into(spare, start, value, index, n, &self.tally[0])
        for i in range(n):
            event[i] = index[i] & 1
            index[i] >>= 1
        start[0] = 0
        for i in range(1, n):
            start[g + 1] = <uint32_t>i
            g += value[i] - value[i - 1] > tolerance
        self.n_groups = g + 1
        start[g + 1] = <uint32_t>n
        self.tolerance = tolerance

    cdef void keep_order(self, const int[::1] stratum) noexcept nogil:
        """Take the subjects as they stand, which must be sorted by stratum and then by y."""
        cdef Py_ssize_t i, g = 0
        for i in range(self.n):
            self.index[i] = <uint32_t>i
            self.value[i] = self.y[i]
            self.event[i] = self.observed[i]
            self.start[g] = <uint32_t>i
            g += i == 0 or self.y[i] != self.y[i - 1] or stratum[i] != stratum[i - 1]
        self.n_groups = g
        self.start[g] = <uint32_t>self.n

    cdef void gather(self, const double[:, ::1] source, double[:, ::1] rows,
                     Py_ssize_t first) noexcept nogil:
        """Copy column j of `source`, in order, to rows[first + j]."""
        cdef Py_ssize_t n = self.n, width = source.shape[1], i, j, k
        cdef const uint32_t *index = &self.index[0]
        for k in range(n):
            if k + AHEAD < n:
                prefetch(&source[index[k + AHEAD], 0])
                prefetch(&source[index[k + AHEAD], width - 1])
            i = index[k]
            for j in range(width):
                rows[first + j, k] = source[i, j]

    cdef void combine(self, const double *score, double *total) noexcept nogil:
        """Set `total` to the mean over places k of score[k] times the covariates at k."""
        cdef Py_ssize_t n = self.n, p = self.p, j, k = 0
        cdef const uint32_t *index = &self.index[0]
        cdef const double *x = &self.x[0, 0]
        cdef const double *a
        cdef const double *b
        cdef const double *c
        cdef const double *d
        for j in range(p):
            total[j] = 0.0
        while k + 4 <= n:
            if k + AHEAD + 4 <= n:
                for j in range(4):
                    prefetch(x + index[k + AHEAD + j] * p)
                    prefetch(x + index[k + AHEAD + j] * p + p - 1)
            a, b = x + index[k] * p, x + index[k + 1] * p
            c, d = x + index[k + 2] * p, x + index[k + 3] * p
            for j in range(p):
                total[j] += ((a[j] * score[k] + b[j] * score[k + 1])
                             + (c[j] * score[k + 2] + d[j] * score[k + 3]))
            k += 4
        while k < n:
            for j in range(p):
                total[j] += x[index[k] * p + j] * score[k]
            k += 1
        for j in range(p):
            total[j] /= n

    cdef void mean_remaining(self) noexcept nogil:
        """Set spare[g] to E[e - u | e > u] at group g's residual u, under the Kaplan-Meier law.

        The largest residuals count as events, and there the answer is 0.
        """
        cdef Py_ssize_t g, first, end, n = self.n
        cdef const uint32_t *start = &self.start[0]
        cdef double remaining = 0.0, surviving
        self.spare[self.n_groups - 1] = 0.0
        for g in range(self.n_groups - 1, 0, -1):
            first, end = start[g], start[g + 1]
            surviving = 1.0 - count_events(&self.event[0], first, end) / <double>(n - first)
            remaining = (self.value[first] - self.value[start[g - 1]]) + surviving * remaining
            self.spare[g - 1] = remaining

    def sort(self, slopes):
        """Order the residuals at `slopes`."""
        cdef const double[::1] view = np.ascontiguousarray(slopes, float)
        if view.shape[0] != self.p:
            raise ValueError(f"expected {self.p} slopes, got {view.shape[0]}")
        with nogil:
            self.arrange(&view[0])

    def order(self):
        """The subject at each place."""
        self.require_sorted()
        return np.array(self.index)

    def group_starts(self):
        """The first place of each tie group, and then n."""
        self.require_sorted()
        return np.array(self.start[:self.n_groups + 1])

    def mean(self):
        """The mean of the Kaplan-Meier law, with the largest residuals counted as events."""
        self.require_sorted()
        cdef double surviving
        with nogil:
            self.mean_remaining()
            surviving = 1.0 - count_events(&self.event[0], 0, self.start[1]) / <double>self.n
        return self.value[0] + surviving * self.spare[0]

    def kaplan_meier(self):
        """For each tie group: its residual, survival beyond it, and the Nelson-Aalen sum to it."""
        self.require_sorted()
        table = np.empty((3, self.n_groups))
        cdef double[:, ::1] out = table
        cdef Py_ssize_t g, first
        cdef double hazard, survival = 1.0, cumulative = 0.0
        with nogil:
            for g in range(self.n_groups):
                first = self.start[g]
                hazard = count_events(&self.event[0], first, self.start[g + 1])
                hazard /= self.n - first
                survival *= 1.0 - hazard
                cumulative += hazard
                out[0, g], out[1, g], out[2, g] = self.value[first], survival, cumulative
        return table[0], table[1], table[2]

    def require_sorted(self):
        """Refuse to read a workspace that holds no order yet."""
        if self.n_groups == 0:
            raise RuntimeError("the residuals have not been sorted yet")
