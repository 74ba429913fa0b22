"""Rows built from risk-set sums: weighted log-rank, Buckley-James, and Yang's quantile rows."""

from libc.math cimport log1p, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memset

from .dense cimport BLOCK, add_gram, finish_gram, gram_of, sum_of
from .ordering cimport Ordering, count_events
from .platform cimport poll, prefetch
from .rows cimport Rows

import numpy as np


cdef void martingale_column(double *row, const unsigned char *event, const uint32_t *start,
                            const double *weight, Py_ssize_t n_groups) noexcept nogil:
    """Turn one covariate, in residual order, into its rows."""
    cdef Py_ssize_t n = start[n_groups], g, k, first, end
    cdef double at_risk = sum_of(row, n), hazard = 0.0, hazard_mean = 0.0, share, mean, jump, x
    for g in range(n_groups):
        first, end = start[g], start[g + 1]
        share = 1.0 / (n - first)
        mean = at_risk * share
        jump = weight[g] * share * count_events(event, first, end)
        hazard += jump
        hazard_mean += jump * mean
        k = first
        while True:
            x = row[k]
            at_risk -= x
            row[k] = event[k] * weight[g] * (x - mean) - (x * hazard - hazard_mean)
            k += 1
            if k == end:
                break


cdef class LogRankRows(Rows):
    """Rows sum over u of w(u) (x_i - mean x at risk) [dN_i(u) - 1(e_i >= u) dHazard(u)], w = 1.

    A subclass changes w through `weigh`.
    """

    def __init__(self, Ordering ordering):
        self.allocate(ordering, ordering.p, ordering.p)

    cdef void weigh(self) noexcept nogil:
        """Set ordering.spare[g] to w at tie group g."""
        cdef Py_ssize_t g
        for g in range(self.ordering.n_groups):
            self.ordering.spare[g] = 1.0

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j
        self.weigh()
        self.ordering.gather(self.ordering.x, self.out, 0)
        for j in range(self.width):
            martingale_column(&self.out[j, 0], &self.ordering.event[0], &self.ordering.start[0],
                              &self.ordering.spare[0], self.ordering.n_groups)
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        if self.filled:
            return Rows.average(self, mean)
        # U is the sum of x_i (d_i w(e_i) - weighted hazard to e_i). Scores replace the weights
        # from the top down, so that none overwrites a weight that is still needed.
        cdef Py_ssize_t g, k, first, end, n = self.n
        cdef const unsigned char *event = &self.ordering.event[0]
        cdef double *spare = &self.ordering.spare[0]
        cdef double later = 0.0, weight
        self.weigh()
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first, end, weight = self.ordering.start[g], self.ordering.start[g + 1], spare[g]
            spare[first] = event[first] * weight + later
            for k in range(first + 1, end):
                spare[k] = event[k] * weight + later
            later += weight * count_events(event, first, end) / (n - first)
        for k in range(n):
            spare[k] -= later
        self.ordering.combine(spare, mean)
        return 0

    cdef void martingale_variance(self, double *variance) noexcept nogil:
        """The mean over events of w^2 Cov(x over the risk set), as one p x p sum of squares.

        Adding subjects from the top down, each raises the risk set's sum of squares by
        m/(m + 1) times the square of its distance from the mean of the m before it.
        """
        cdef Py_ssize_t n = self.n, p = self.ordering.p, g, j, k, first, end, used = 0
        cdef const double *x
        cdef double *spare = &self.ordering.spare[0]
        cdef double *block = &self.block[0]
        cdef double *total = block + p * BLOCK
        cdef double cumulative = 0.0, root, share
        self.weigh()
        for g in range(self.ordering.n_groups):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            cumulative += (spare[g] * spare[g] * count_events(&self.ordering.event[0], first, end)
                           / (n - first))
            spare[g] = cumulative
        memset(variance, 0, p * p * sizeof(double))
        memset(total, 0, p * sizeof(double))
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            for k in range(end - 1, first - 1, -1):
                if k >= 24:
                    prefetch(&self.ordering.x[self.ordering.index[k - 24], 0])
                x = &self.ordering.x[self.ordering.index[k], 0]
                root = sqrt(spare[g] * (n - k - 1) / (n - k))
                share = 1.0 / max(n - k - 1, 1)
                for j in range(p):
                    block[j * BLOCK + used] = root * (x[j] - total[j] * share)
                    total[j] += x[j]
                used += 1
                if used == BLOCK or k == 0:
                    add_gram(block, p, used, variance)
                    used = 0
        finish_gram(variance, p, 1.0 / n)

    cdef int spread(self, double *variance) except -1 nogil:
        self.martingale_variance(variance)
        return 0


cdef class InfluenceRows(LogRankRows):
    """Buckley and James's function as log-rank rows with w(u) = u - E[e | e > u]."""

    cdef void weigh(self) noexcept nogil:
        cdef Py_ssize_t g
        self.ordering.mean_remaining()
        for g in range(self.ordering.n_groups):
            self.ordering.spare[g] = -self.ordering.spare[g]


cdef class ImputedRows(InfluenceRows):
    """Rows (g_i, (x_i - mean x) e*_i), with censored residuals imputed (Fang et al. 2013, eq. 6).

    The residuals are those on the user's own covariates, whose zero lies at -origin. With
    `published`, the imputation is the one behind that paper's tables: no residual is
    reclassified, and the mean beyond u includes u's own mass in its numerator.
    """

    cdef const double[::1] origin
    cdef const double[:, ::1] auxiliary
    cdef double[::1] inner
    cdef bint published
    cdef double offset

    def __init__(self, Ordering ordering, const double[::1] origin, bint published,
                 const double[:, ::1] auxiliary=None):
        cdef Py_ssize_t extra = 0 if auxiliary is None else auxiliary.shape[1]
        self.allocate(ordering, ordering.p, ordering.p + extra)
        if origin.shape[0] != self.size or (extra and auxiliary.shape[0] != self.n):
            raise ValueError("origin needs one entry a column, and auxiliary one row a subject")
        self.origin, self.published, self.auxiliary = origin, published, auxiliary
        self.inner = np.empty(self.size * self.size)

    cdef void locate(self) noexcept nogil:
        cdef Py_ssize_t j
        self.offset = 0.0
        for j in range(self.size):
            self.offset -= self.origin[j] * self.parameters[j]
        Rows.locate(self)

    cdef void weigh(self) noexcept nogil:
        if not self.published:
            InfluenceRows.weigh(self)
            return
        cdef Py_ssize_t g, first
        cdef double u, hazard, tail = 0.0
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first = self.ordering.start[g]
            u = self.ordering.value[first] + self.offset
            hazard = count_events(&self.ordering.event[0], first, self.ordering.start[g + 1])
            hazard /= self.n - first
            tail = hazard * u + (1.0 - hazard) * tail
            self.ordering.spare[g] = u - tail / (1.0 - hazard) if hazard < 1.0 else 0.0

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t n = self.n, extra = self.width - self.size, g, j, k, first
        cdef double *imputed = &self.ordering.spare[0]
        cdef double *row
        cdef double u, weight, mean
        self.weigh()
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first = self.ordering.start[g]
            u, weight = self.ordering.value[first] + self.offset, imputed[g]
            for k in range(first, self.ordering.start[g + 1]):
                imputed[k] = u - (1 - self.ordering.event[k]) * weight
        if extra:
            self.ordering.gather(self.auxiliary, self.out, 0)
        self.ordering.gather(self.ordering.x, self.out, extra)
        for j in range(extra, self.width):
            row = &self.out[j, 0]
            mean = sum_of(row, n) / n
            for k in range(n):
                row[k] = (row[k] - mean) * imputed[k]
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        return Rows.average(self, mean)

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t p = self.size, width = self.width, extra = width - p, i, j
        if extra:  # Theorem 3: the two blocks are uncorrelated
            self.fill()
            gram_of(self.out, self.n, &self.block[0], variance)
            finish_gram(variance, width, 1.0 / self.n)
        self.martingale_variance(&self.inner[0])
        for i in range(p):
            for j in range(extra):
                variance[(extra + i) * width + j] = variance[j * width + extra + i] = 0.0
            for j in range(p):
                variance[(extra + i) * width + extra + j] = self.inner[i * p + j]
        return 0


cdef class QuantileRows(Rows):
    """Yang's weighted hazards (Zhao and Yang 2008, eqs. 9 and 10); the intercept comes first.

    With weights a = (1, x - lowest) and K their risk-set sums, row i is
    n a_i d_i 1(e_i <= 0) / K(e_i) + log(1 - quantile), and 0/0 is 0.
    """

    cdef const double[::1] lowest
    cdef double[::1] sums
    cdef double target

    def __init__(self, Ordering ordering, const double[::1] lowest, double quantile):
        self.allocate(ordering, ordering.p + 1, ordering.p + 1)
        if lowest.shape[0] != ordering.p:
            raise ValueError("lowest needs one entry for each column")
        self.lowest, self.target = lowest, -log1p(-quantile)
        self.sums = np.empty(self.width * self.width)

    cdef Py_ssize_t groups_below(self) noexcept nogil:
        """The number of tie groups whose residual is at most 0."""
        cdef Py_ssize_t low = 0, high = self.ordering.n_groups, middle
        while low < high:
            middle = (low + high) // 2
            if (self.ordering.value[self.ordering.start[middle]]
                    <= self.parameters[0] + self.ordering.tolerance):
                low = middle + 1
            else:
                high = middle
        return low

    cdef void load_weights(self) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double *row
        cdef double lowest
        self.filled = False
        self.ordering.gather(self.ordering.x, self.out, 1)
        row = &self.out[0, 0]
        for k in range(self.n):
            row[k] = 1.0
        for j in range(1, self.width):
            row, lowest = &self.out[j, 0], self.lowest[j - 1]
            for k in range(self.n):
                row[k] -= lowest

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t n = self.n, below = self.groups_below(), g, j, k, first, end
        cdef const uint32_t *start = &self.ordering.start[0]
        cdef const unsigned char *event = &self.ordering.event[0]
        cdef double *row
        cdef double at_risk, share, target = self.target
        self.load_weights()
        for j in range(self.width):
            row = &self.out[j, 0]
            at_risk = sum_of(row + start[below], n - start[below])
            for k in range(start[below], n):
                row[k] = -target
            for g in range(below - 1, -1, -1):
                first, end = start[g], start[g + 1]
                at_risk += row[first]
                for k in range(first + 1, end):
                    at_risk += row[k]
                share = n / at_risk if at_risk > 0.0 else 0.0
                row[first] = event[first] * row[first] * share - target
                for k in range(first + 1, end):
                    row[k] = event[k] * row[k] * share - target
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t n = self.n, width = self.width, below = self.groups_below()
        cdef Py_ssize_t g, i, j, k, first, end, events
        cdef double *sums = &self.sums[0]
        cdef double *weight = &self.block[0]
        cdef double *share = weight + width
        cdef double factor
        memset(sums, 0, width * width * sizeof(double))
        memset(variance, 0, width * width * sizeof(double))
        weight[0] = 1.0
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            for k in range(first, end):
                if k >= 24:
                    prefetch(&self.ordering.x[self.ordering.index[k - 24], 0])
                for j in range(1, width):
                    weight[j] = self.ordering.x[self.ordering.index[k], j - 1] - self.lowest[j - 1]
                for i in range(width):
                    for j in range(i + 1):
                        sums[i * width + j] += weight[i] * weight[j]
            events = count_events(&self.ordering.event[0], first, end)
            if g < below and events:
                for i in range(width):
                    share[i] = 1.0 / sums[i * width] if sums[i * width] > 0.0 else 0.0
                    factor = events * share[0] * share[i]
                    for j in range(i + 1):
                        variance[i * width + j] += factor * share[j] * sums[i * width + j]
            if g % 65536 == 0:
                poll(n)
        finish_gram(variance, width, n)
        return 0

    def influence(self):
        """The derivatives of the weighted hazards with respect to each subject's weight."""
        self.require_located()
        cdef Py_ssize_t n = self.n, below = self.groups_below(), g, j, k
        cdef double *share = &self.ordering.spare[0]
        cdef double at_risk, hazard
        with nogil:
            self.load_weights()
            for j in range(self.width):
                at_risk = hazard = 0.0
                for g in range(self.ordering.n_groups - 1, -1, -1):
                    for k in range(self.ordering.start[g], self.ordering.start[g + 1]):
                        at_risk += self.out[j, k]
                    share[g] = 1.0 / at_risk if g < below and at_risk > 0.0 else 0.0
                for g in range(self.ordering.n_groups):
                    for k in range(self.ordering.start[g], self.ordering.start[g + 1]):
                        hazard += self.ordering.event[k] * self.out[j, k] * share[g] * share[g]
                    for k in range(self.ordering.start[g], self.ordering.start[g + 1]):
                        self.out[j, k] *= n * (self.ordering.event[k] * share[g] - hazard)
        return np.asarray(self.out).T
