"""Residuals in increasing order, with their tie groups and Kaplan-Meier law."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint32_t
from libc.string cimport memcmp, memcpy

from censel._core.platform cimport prefetch
from censel._core.order.sorting cimport sort_into, tally_size

import numpy as np

cdef enum:
    STRETCH = 256  # rows that are read twice while they are in cache


@cython.final
cdef class Ordering:
    """One thread's workspace for ordering the residuals y - x @ slopes.

    After `arrange`, place k holds subject index[k], with residual value[k] and flag event[k].
    Tie group g is the places from start[g] up to start[g + 1]. `total` is the sum of x.

    Neighbours tie when they differ by no more than rounding, which is roundoff[p] plus
    roundoff[j] * |slopes[j]| over j, plus `slack`. So log 6 - log 3 ties with log 4 - log 2, in any
    unit of time. `spare` is scratch space for the kernels, a little longer than n.

    With `copies`, the ordering is `merged`: row i stands for copies[i] identical subjects.
    """

    def __init__(self, const double[:, ::1] x, const double[::1] y,
                 const unsigned char[::1] event, const double[::1] roundoff, double slack=0.0,
                 const double[::1] copies=None):
        cdef Py_ssize_t n = x.shape[0]
        if n < 1 or n > 0x7FFFFFFF or y.shape[0] != n or event.shape[0] != n:
            raise ValueError("x, y and event need one common length, from 1 to 2**31 - 1")
        if x.shape[1] < 1 or roundoff.shape[0] != x.shape[1] + 1:
            raise ValueError("roundoff needs one entry for each column of x, and one for y")
        self.n, self.p, self.slack = n, x.shape[1], slack
        self.x, self.y, self.observed, self.roundoff = x, y, event, roundoff
        self.value, self.spare = np.empty(n), np.empty(n + n // 8 + 160)
        self.index, self.start = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
        self.event = np.empty(n, np.uint8)
        self.tally = np.empty(tally_size(n), np.uint32)
        self.total, self.slopes = np.zeros((2, self.p))
        self.merged, self.subjects = copies is not None, n
        if self.merged:
            if copies.shape[0] != n:
                raise ValueError("copies needs one entry for each row")
            self.given_copies, self.subjects = copies, int(np.sum(copies))
            self.copies, self.risk = np.empty(n), np.empty(n + 1)

    cdef void arrange(self, const double *slopes) noexcept nogil:
        cdef Py_ssize_t n = self.n, p = self.p, i, j, g = 0, first = 0, end
        cdef const double *x = &self.x[0, 0]
        cdef const double *y = &self.y[0]
        cdef const unsigned char *observed = &self.observed[0]
        cdef double *value = &self.value[0]
        cdef double *spare = &self.spare[0]
        cdef uint32_t *index = &self.index[0]
        cdef uint32_t *start = &self.start[0]
        cdef unsigned char *event = &self.event[0]
        cdef double fitted, tolerance = self.slack + self.roundoff[p]
        if self.arranged and memcmp(&self.slopes[0], slopes, p * sizeof(double)) == 0:
            return  # as when only an intercept has moved
        memcpy(&self.slopes[0], slopes, p * sizeof(double))
        for j in range(p):
            tolerance += self.roundoff[j] * fabs(slopes[j])
        while first < n:
            end = min(first + STRETCH, n)
            for i in range(first, end):
                fitted = 0.0
                for j in range(p):
                    fitted += x[i * p + j] * slopes[j]
                spare[i] = y[i] - fitted
                start[i] = <uint32_t>i << 1 | observed[i]  # the flag rides along with the index
            if not self.summed:
                self.add_rows(first, end)
            first = end
        self.summed = self.arranged = True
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
        if self.merged:
            self.risk[g + 1] = 0.0
            for g in range(self.n_groups - 1, -1, -1):
                self.risk[g] = self.risk[g + 1]
                for i in range(start[g], start[g + 1]):
                    self.copies[i] = self.given_copies[index[i]]
                    self.risk[g] += self.copies[i]

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t p = self.p, i, j
        cdef const double *x = &self.x[0, 0]
        cdef double total
        for j in range(p):
            total, i = self.total[j] if first else 0.0, first
            while i + 4 <= end and not self.merged:
                total += ((x[i * p + j] + x[(i + 1) * p + j])
                          + (x[(i + 2) * p + j] + x[(i + 3) * p + j]))
                i += 4
            while i < end:
                total += x[i * p + j] * (self.given_copies[i] if self.merged else 1.0)
                i += 1
            self.total[j] = total

    cdef void resum(self) noexcept nogil:
        """Set `total` for places that hold a resample, until the next `arrange`."""
        cdef Py_ssize_t p = self.p, j, k
        cdef const double *x = &self.x[0, 0]
        cdef const uint32_t *index = &self.index[0]
        cdef double even, odd
        for j in range(p):
            even, odd = x[index[self.n - 1] * p + j] if self.n % 2 else 0.0, 0.0
            for k in range(self.n // 2):
                even += x[index[2 * k] * p + j]
                odd += x[index[2 * k + 1] * p + j]
            self.total[j] = even + odd
        self.summed = self.arranged = False

    cdef Groups groups(self) noexcept nogil:
        cdef Groups groups
        groups.count, groups.places = self.n_groups, self.n
        groups.start, groups.index, groups.event = &self.start[0], &self.index[0], &self.event[0]
        groups.copies = &self.copies[0] if self.merged else NULL
        groups.risk = &self.risk[0] if self.merged else NULL
        return groups

    cdef void keep_order(self, const int[::1] stratum) noexcept nogil:
        """Take the subjects as they stand, which must be sorted by stratum and then by y."""
        cdef Py_ssize_t i, g = 0
        for i in range(self.n):
            self.index[i] = <uint32_t>i
            self.value[i] = self.y[i]
            self.event[i] = self.observed[i]
            self.start[g] = <uint32_t>i
            g += i == 0 or self.y[i] != self.y[i - 1] or stratum[i] != stratum[i - 1]
        self.n_groups, self.arranged = g, False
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

    cdef void combine(self, double *score, double *total) noexcept nogil:
        """Set `total` to the mean over subjects of score[place] times the covariates."""
        cdef Py_ssize_t n = self.n, p = self.p, j, k = 0
        cdef const uint32_t *index = &self.index[0]
        cdef const double *x = &self.x[0, 0]
        cdef const double *a
        cdef const double *b
        cdef const double *c
        cdef const double *d
        if self.merged:
            for j in range(n):
                score[j] *= self.copies[j]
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
            total[j] /= self.subjects

    cdef void mean_remaining(self) noexcept nogil:
        """Set spare[g] to E[e - u | e > u] at group g's residual u, under the Kaplan-Meier law.

        The largest residuals count as events, and there the answer is 0.
        """
        cdef Py_ssize_t g
        cdef Groups groups = self.groups()
        cdef const double *value = &self.value[0]
        cdef double remaining = 0.0, surviving
        self.spare[self.n_groups - 1] = 0.0
        for g in range(self.n_groups - 1, 0, -1):
            surviving = 1.0 - events_in(&groups, g) / at_risk(&groups, g)
            remaining *= surviving
            remaining += value[groups.start[g]] - value[groups.start[g - 1]]
            self.spare[g - 1] = remaining

    def sort(self, slopes):
        """Order the residuals at `slopes`."""
        cdef const double[::1] view = np.ascontiguousarray(slopes, float)
        if view.shape[0] != self.p:
            raise ValueError(f"expected {self.p} slopes, got {view.shape[0]}")
        if self.index is None:
            raise RuntimeError("this workspace has been freed")
        with nogil:
            self.arrange(&view[0])

    def forget(self):
        """Free the order, keeping the event flags. The workspace cannot be used to sort again."""
        self.value = self.spare = self.index = self.start = None
        self.n_groups = 0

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
        cdef Groups groups = self.groups()
        with nogil:
            self.mean_remaining()
        return self.value[0] + (1.0 - events_in(&groups, 0) / self.subjects) * self.spare[0]

    def kaplan_meier(self):
        """For each tie group: its residual, survival beyond it, and the Nelson-Aalen sum to it."""
        self.require_sorted()
        table = np.empty((3, self.n_groups))
        cdef double[:, ::1] out = table
        cdef Py_ssize_t g
        cdef Groups groups = self.groups()
        cdef double hazard, survival = 1.0, cumulative = 0.0
        with nogil:
            for g in range(self.n_groups):
                hazard = events_in(&groups, g) / at_risk(&groups, g)
                survival *= 1.0 - hazard
                cumulative += hazard
                out[0, g], out[1, g], out[2, g] = self.value[self.start[g]], survival, cumulative
        return table[0], table[1], table[2]

    def require_sorted(self):
        """Refuse to read a workspace that holds no order yet."""
        if self.n_groups == 0:
            raise RuntimeError("the residuals have not been sorted yet")
