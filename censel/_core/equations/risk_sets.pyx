"""Rows built from risk-set sums: the weighted log-rank function, and Buckley and James's."""

from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.dense cimport BLOCK, add_gram, finish_gram, gram_of, sum_of
from censel._core.order.ordering cimport AHEAD, Groups, Ordering, at_risk, copies_at, count_events, events_in, fetch
from censel._core.platform cimport prefetch
from censel._core.equations.base cimport Equations, store

import numpy as np


cdef struct Sums:  # of one covariate
    double left  # over the risk set
    double mean  # over the risk set
    double drift  # of that mean times the weighted hazard, so far


cdef class LogRankEquations(Equations):
    """Rows sum over u of w(u) (x_i - mean x at risk) [dN_i(u) - 1(e_i >= u) dHazard(u)], w = 1.

    A subclass changes w through `weigh`.
    """

    def __init__(self, Ordering ordering):
        self.allocate(ordering, ordering.p, ordering.p, True)

    cdef void weigh(self) noexcept nogil:
        """Set ordering.spare[g] to w at tie group g."""
        cdef Py_ssize_t g
        for g in range(self.ordering.n_groups):
            self.ordering.spare[g] = 1.0

    cdef int write(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups()
        cdef Py_ssize_t n = self.count, p = self.width, g, j, k, first, end
        cdef const double *covariates = &self.ordering.x[0, 0]
        cdef const double *weight = &self.ordering.spare[0]
        cdef const double *x
        cdef double *out = &self.out[0, 0]
        cdef Sums *sums = <Sums *>&self.block[0]
        cdef double hazard = 0.0, share, jump, flag, copies, value, centre, drift
        self.weigh()
        for j in range(p):
            sums[j] = Sums(self.ordering.total[j], 0.0, 0.0)
        for g in range(groups.count):
            first, end = groups.start[g], groups.start[g + 1]
            share = 1.0 / at_risk(&groups, g)
            jump = weight[g] * share * events_in(&groups, g)
            hazard += jump
            if end == first + 1 and groups.copies == NULL:
                x, flag = fetch(&groups, covariates, p, first), groups.event[first] * weight[g]
                for j in range(p):
                    value, centre = x[j], sums[j].left * share
                    drift = sums[j].drift + jump * centre
                    sums[j].left, sums[j].drift = sums[j].left - value, drift
                    store(out + j * n + first, flag * (value - centre) - (value * hazard - drift))
                continue
            for j in range(p):
                sums[j].mean = sums[j].left * share
                sums[j].drift += jump * sums[j].mean
            for k in range(first, end):
                x, copies = fetch(&groups, covariates, p, k), copies_at(&groups, k)
                flag = groups.event[k] * weight[g]
                for j in range(p):
                    value = x[j]
                    sums[j].left -= copies * value
                    centre, drift = sums[j].mean, sums[j].drift
                    store(out + j * n + k, flag * (value - centre) - (value * hazard - drift))
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        if self.filled:
            return Equations.average(self, mean)
        # U is the sum of x_i (d_i w(e_i) - weighted hazard to e_i). Scores replace the weights
        # from the top down, so that none overwrites a weight that is still needed.
        cdef Groups groups = self.ordering.groups()
        cdef Py_ssize_t g, k, first
        cdef double *spare = &self.ordering.spare[0]
        cdef double later = 0.0, weight
        self.weigh()
        for g in range(groups.count - 1, -1, -1):
            first, weight = groups.start[g], spare[g]
            spare[first] = groups.event[first] * weight + later
            for k in range(first + 1, groups.start[g + 1]):
                spare[k] = groups.event[k] * weight + later
            later += weight * events_in(&groups, g) / at_risk(&groups, g)
        for k in range(self.count):
            spare[k] -= later
        self.ordering.combine(spare, mean)
        return 0

    cdef void martingale_variance(self, double *variance) noexcept nogil:
        """The mean over events of w^2 Cov(x over the risk set), as one p x p sum of squares.

        Adding them from the top down, c identical subjects raise the risk set's sum of squares
        by c m / (m + c) times the square of their distance from the mean of the m before them.
        """
        cdef Groups groups = self.ordering.groups()
        cdef Py_ssize_t p = self.ordering.p, g, j, k, used = 0
        cdef const double *x
        cdef double *spare = &self.ordering.spare[0]
        cdef double *block = &self.block[0]
        cdef double *total = block + p * BLOCK
        cdef double cumulative = 0.0, before = 0.0, root, share, copies
        self.weigh()
        for g in range(groups.count):
            cumulative += spare[g] * spare[g] * events_in(&groups, g) / at_risk(&groups, g)
            spare[g] = cumulative
        memset(variance, 0, p * p * sizeof(double))
        memset(total, 0, p * sizeof(double))
        for g in range(groups.count - 1, -1, -1):
            for k in range(<Py_ssize_t>groups.start[g + 1] - 1,
                           <Py_ssize_t>groups.start[g] - 1, -1):
                if k >= AHEAD:
                    prefetch(&self.ordering.x[groups.index[k - AHEAD], 0])
                x, copies = &self.ordering.x[groups.index[k], 0], copies_at(&groups, k)
                root = sqrt(spare[g] * copies * before / (before + copies))
                share = 1.0 / max(before, 1.0)
                before += copies
                for j in range(p):
                    block[j * BLOCK + used] = root * (x[j] - total[j] * share)
                    total[j] += copies * x[j]
                used += 1
                if used == BLOCK or k == 0:
                    add_gram(block, p, used, variance)
                    used = 0
        finish_gram(variance, p, 1.0 / self.n)

    cdef int spread(self, double *variance) except -1 nogil:
        self.martingale_variance(variance)
        return 0


cdef class InfluenceEquations(LogRankEquations):
    """Buckley and James's function as log-rank rows with w(u) = u - E[e | e > u]."""

    cdef void weigh(self) noexcept nogil:
        cdef Py_ssize_t g
        self.ordering.mean_remaining()
        for g in range(self.ordering.n_groups):
            self.ordering.spare[g] = -self.ordering.spare[g]


cdef class ImputedEquations(InfluenceEquations):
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
        Equations.locate(self)

    cdef void weigh(self) noexcept nogil:
        if not self.published:
            InfluenceEquations.weigh(self)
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
        return Equations.average(self, mean)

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
