"""Equations built from risk-set sums: the weighted log-rank function, and Buckley and James's."""

from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.dense cimport BLOCK, add_gram, counted_sum, finish_gram, gram_of
from censel._core.equations.base cimport Equations, store_across
from censel._core.order.ordering cimport AHEAD, Groups, Ordering, at_risk, events_in, fetch, mass_at
from censel._core.platform cimport (
    Four, add4, copy4, less4, load4, prefetch, store4, times4, vectorised,
)

import numpy as np

from censel._core.products import combine_columns


cdef inline void martingale_terms(Groups groups, const double *covariates, Py_ssize_t p,
                                  const double *total, const double *weight, double *work,
                                  double *out, Py_ssize_t stride) noexcept nogil:
    """One stratum's terms, from running sums of x."""
    cdef Py_ssize_t g, j, k, first, end
    cdef const double *x
    cdef double *left = work  # the sum over the risk set
    cdef double *mean = work + p  # over the risk set
    cdef double *drift = work + 2 * p  # of that mean times the weighted hazard, so far
    cdef double hazard = 0.0, share, jump, flag, mass, value, centre, moved
    cdef Four values, sums, centres, drifts, shares, jumps, masses, flags, hazards
    for j in range(p):
        left[j], drift[j] = total[j], 0.0
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        share = 1.0 / at_risk(&groups, g)
        jump = weight[g] * share * events_in(&groups, g)
        hazard += jump
        if end == first + 1:
            x, mass = fetch(&groups, covariates, p, first), mass_at(&groups, first)
            flag = groups.event[first] * weight[g]
            shares, jumps, hazards = copy4(share), copy4(jump), copy4(hazard)
            masses, flags = copy4(mass), copy4(flag)
            for j in range(0, p & -4, 4):
                values, sums = load4(x + j), load4(left + j)
                centres = times4(sums, shares)
                drifts = add4(load4(drift + j), times4(jumps, centres))
                store4(left + j, less4(sums, times4(masses, values)))
                store4(drift + j, drifts)
                store_across(out + j * stride + first, stride,
                             less4(times4(flags, less4(values, centres)),
                                   less4(times4(values, hazards), drifts)))
            for j in range(p & -4, p):
                value, centre = x[j], left[j] * share
                moved = drift[j] + jump * centre
                left[j], drift[j] = left[j] - mass * value, moved
                out[j * stride + first] = flag * (value - centre) - (value * hazard - moved)
            continue
        for j in range(p):
            mean[j] = left[j] * share
            drift[j] += jump * mean[j]
        for k in range(first, end):
            x, mass = fetch(&groups, covariates, p, k), mass_at(&groups, k)
            flag = groups.event[k] * weight[g]
            for j in range(p):
                value = x[j]
                left[j] -= mass * value
                out[j * stride + k] = flag * (value - mean[j]) - (value * hazard - drift[j])


cdef vectorised martingale_unrolled(Groups groups, const double *covariates, Py_ssize_t p,
                                    const double *total, const double *weight, double *work,
                                    double *out, Py_ssize_t stride) noexcept nogil:
    cdef double one[3]  # a few equations' sums stay in registers
    cdef double two[6]
    if p == 1:
        martingale_terms(groups, covariates, 1, total, weight, one, out, stride)
    elif p == 2:
        martingale_terms(groups, covariates, 2, total, weight, two, out, stride)
    else:
        martingale_terms(groups, covariates, p, total, weight, work, out, stride)


cdef class LogRankEquations(Equations):
    """Terms sum over u of w(u) (x_i - mean x at risk) [dN_i(u) - 1(e_i >= u) dHazard(u)], w = 1.

    A subclass changes w through `weigh`.
    """

    def __init__(self, Ordering ordering, const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.allocate(ordering, ordering.p, self.covariates.shape[1], True)

    cdef double *weigh(self, const Groups *groups) noexcept nogil:
        """w at each tie group, written in ordering.spare from the stratum's first place on."""
        cdef Py_ssize_t g
        cdef double *weight = &self.ordering.spare[0] + groups.first
        for g in range(groups.count):
            weight[g] = 1.0
        return weight

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t s
        cdef Groups groups
        cdef const double *total
        for s in range(self.ordering.n_strata):
            groups, total = self.ordering.groups(s), self.total_of(s)
            martingale_unrolled(groups, &self.covariates[0, 0], self.width, total,
                                self.weigh(&groups), &self.block[0], &self.placed[0, 0],
                                self.placed.shape[1])
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        # U is the sum of x_i (d_i w(e_i) - weighted hazard to e_i). Scores replace the weights
        # from the top down, so that none overwrites a weight that is still needed.
        cdef Groups groups
        cdef Py_ssize_t s, g, k, first
        cdef double *score = &self.ordering.spare[0]
        cdef const double *weights
        cdef double later, weight
        for s in range(self.ordering.n_strata):
            groups, later = self.ordering.groups(s), 0.0
            weights = self.weigh(&groups)
            for g in range(groups.count - 1, -1, -1):
                first, weight = groups.start[g], weights[g]
                score[first] = groups.event[first] * weight + later
                for k in range(first + 1, groups.start[g + 1]):
                    score[k] = groups.event[k] * weight + later
                later += weight * events_in(&groups, g) / at_risk(&groups, g)
            for k in range(groups.first, groups.end):
                score[k] -= later
        self.ordering.combine(score, self.covariates, mean)
        return 0

    cdef void martingale_variance(self, double *variance) noexcept nogil:
        """The mean over events of w^2 Cov(x over the risk set), as one p x p sum of squares.

        Adding them from the top down, c identical subjects raise the risk set's sum of squares
        by c m / (m + c) times the square of their distance from the mean of the m before them.
        """
        cdef Groups groups
        cdef Py_ssize_t p = self.covariates.shape[1], s, g, j, k, used = 0
        cdef const double *x
        cdef double *weight
        cdef double *block = &self.block[0]
        cdef double *total = block + p * BLOCK
        cdef double cumulative, before, root, share, copies
        memset(variance, 0, p * p * sizeof(double))
        for s in range(self.ordering.n_strata):
            groups, cumulative, before = self.ordering.groups(s), 0.0, 0.0
            weight = self.weigh(&groups)
            for g in range(groups.count):
                cumulative += weight[g] * weight[g] * events_in(&groups, g) / at_risk(&groups, g)
                weight[g] = cumulative
            memset(total, 0, p * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                for k in range(<Py_ssize_t>groups.start[g + 1] - 1,
                               <Py_ssize_t>groups.start[g] - 1, -1):
                    if k >= AHEAD:
                        prefetch(&self.covariates[groups.index[k - AHEAD], 0])
                    x, copies = &self.covariates[groups.index[k], 0], mass_at(&groups, k)
                    root = sqrt(weight[g] * copies * before / (before + copies))
                    share = 1.0 / max(before, 1e-200)
                    before += copies
                    for j in range(p):
                        block[j * BLOCK + used] = root * (x[j] - total[j] * share)
                        total[j] += copies * x[j]
                    used += 1
                    if used == BLOCK:
                        add_gram(block, p, used, variance)
                        used = 0
        add_gram(block, p, used, variance)
        finish_gram(variance, p, 1.0 / self.n)

    cdef int spread(self, double *variance) except -1 nogil:
        if self.ordering.weighted or self.ordering.grouped:  # the martingale's form does not hold
            return Equations.spread(self, variance)
        self.martingale_variance(variance)
        return 0

    def projected(self, projection):
        return type(self)(self.ordering, combine_columns(self.covariates, projection))


cdef class InfluenceEquations(LogRankEquations):
    """Buckley and James's function as log-rank terms with w(u) = u - E[e | e > u]."""

    cdef double *weigh(self, const Groups *groups) noexcept nogil:
        cdef Py_ssize_t g
        cdef double *weight = self.ordering.mean_remaining(groups)
        for g in range(groups.count):
            weight[g] = -weight[g]
        return weight


cdef class ImputedEquations(InfluenceEquations):
    """Terms (g_i, (x_i - mean x) e*_i), with censored residuals imputed (Fang et al. 2013, eq. 6).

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
        self.use_covariates(ordering, None)
        self.allocate(ordering, ordering.p, ordering.p + extra)
        if origin.shape[0] != self.size or (extra and auxiliary.shape[0] != self.count):
            raise ValueError("origin needs one entry a column, and auxiliary one row a subject")
        self.origin, self.published, self.auxiliary = origin, published, auxiliary
        self.inner = np.empty(self.size * self.size)

    cdef void locate(self) noexcept nogil:
        cdef Py_ssize_t j
        self.offset = 0.0
        for j in range(self.size):
            self.offset -= self.origin[j] * self.parameters[j]
        Equations.locate(self)

    cdef double *weigh(self, const Groups *groups) noexcept nogil:
        if not self.published:
            return InfluenceEquations.weigh(self, groups)
        cdef Py_ssize_t g
        cdef double u, hazard, tail = 0.0
        for g in range(groups.count - 1, -1, -1):
            u = self.ordering.value[groups.start[g]] + self.offset
            hazard = events_in(groups, g) / at_risk(groups, g)
            tail = hazard * u + (1.0 - hazard) * tail
            self.ordering.spare[g] = u - tail / (1.0 - hazard) if hazard < 1.0 else 0.0
        return &self.ordering.spare[0]

    cdef int write(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t extra = self.width - self.size, g, j, k
        cdef double *imputed = self.weigh(&groups)
        cdef double *column
        cdef double u, weight, mean
        for g in range(groups.count - 1, -1, -1):
            u, weight = self.ordering.value[groups.start[g]] + self.offset, imputed[g]
            for k in range(groups.start[g], groups.start[g + 1]):
                imputed[k] = u - (1 - groups.event[k]) * weight
        if extra:
            self.ordering.gather(self.auxiliary, self.out, 0)
        self.ordering.gather(self.ordering.x, self.out, extra)
        for j in range(extra, self.width):
            column = &self.out[j, 0]
            mean = counted_sum(column, self.copies(), self.count) / self.n
            for k in range(self.count):
                column[k] = (column[k] - mean) * imputed[k]
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        return Equations.average(self, mean)

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t p = self.size, width = self.width, extra = width - p, i, j
        if extra:  # Theorem 3: the two blocks are uncorrelated
            self.fill()
            gram_of(self.out, self.width, self.count, &self.block[0], variance, self.copies())
            finish_gram(variance, width, 1.0 / self.n)
        self.martingale_variance(&self.inner[0])
        for i in range(p):
            for j in range(extra):
                variance[(extra + i) * width + j] = variance[j * width + extra + i] = 0.0
            for j in range(p):
                variance[(extra + i) * width + extra + j] = self.inner[i * p + j]
        return 0

    def projected(self, projection):
        return Equations.projected(self, projection)
