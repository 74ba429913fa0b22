"""Estimating functions built from sums over risk sets: log-rank, and Buckley and James's.

Inputs: an `Ordering` and slopes; for a projection, also the projected covariates.

Outputs: the terms, U / n and V (see `Equations`), each in one pass over the positions.

Order: the residuals are sorted at each move.

With N_i counting subject i's event and H the Nelson-Aalen hazard of the residuals e, the weighted
log-rank term (Tsiatis 1990) is

    W_i = sum over u of w(u) (x_i - mean x at risk at u) [dN_i(u) - 1(e_i >= u) dH(u)],

and V = sum over events of w^2 Cov(x over the risk set) / n. The log-rank function has w = 1. With
w(u) = u - E[e | e > u] the terms add up to the function of Buckley and James (1979), as Ritov
(1990) showed. The loops are branch-free in the event flags.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.blocks cimport BLOCK, add_gram, counted_sum, finish_gram
from censel._core.equations.base cimport Equations, store_across
from censel._core.order.groups cimport (
    Groups, at_risk, covariates_at, events_in, mass_at, write_mean_remaining,
)
from censel._core.order.ordering cimport SMALLEST_RISK_SET, Ordering
from censel._core.order.sums cimport gather, mean_of_scores
from censel._core.platform cimport (
    PREFETCH_AHEAD, Four, add4, broadcast4, load4, multiply4, prefetch, store4, subtract4,
    vectorised, whole_fours,
)

import numpy as np

from censel._core.products import combine_columns

cdef enum:
    N_SUMS = 3  # the vectors that `martingale_terms` keeps in its scratch space


cdef inline void martingale_terms(Groups groups, const double *covariates, Py_ssize_t p,
                                  const double *total, const double *weight, double *scratch,
                                  double *out, Py_ssize_t stride) noexcept nogil:
    """Write one stratum's terms to out[j * stride + position], from running sums of x.

    `total` is the stratum's sum of x. A term is

        event * weight * (x - mean) - (x * cumulative_hazard - mean_integral).
    """
    cdef Py_ssize_t g, j, k, first, end
    cdef const double *x
    cdef double *x_at_risk = scratch  # the sum of x over the risk set
    cdef double *mean = scratch + p  # of x over the risk set
    cdef double *mean_integral = scratch + 2 * p  # of that mean against the weighted hazard
    cdef double cumulative_hazard = 0.0, hazard  # both are weighted
    cdef double per_at_risk, event_weight, mass, x_j, mean_j, integral_j
    cdef Four x4, x_at_risk4, mean4, integral4, observed4, expected4
    cdef Four per_at_risk4, hazard4, cumulative4, mass4, event_weight4
    for j in range(p):
        x_at_risk[j] = total[j]
        mean_integral[j] = 0.0
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        per_at_risk = 1.0 / at_risk(&groups, g)
        hazard = weight[g] * per_at_risk * events_in(&groups, g)
        cumulative_hazard += hazard

        if end > first + 1:  # tied residuals share one risk set
            for j in range(p):
                mean[j] = x_at_risk[j] * per_at_risk
                mean_integral[j] += hazard * mean[j]
            for k in range(first, end):
                x = covariates_at(&groups, covariates, p, k)
                mass = mass_at(&groups, k)
                event_weight = groups.event[k] * weight[g]
                for j in range(p):
                    x_j = x[j]
                    x_at_risk[j] -= mass * x_j
                    out[j * stride + k] = (event_weight * (x_j - mean[j])
                                           - (x_j * cumulative_hazard - mean_integral[j]))
            continue

        # The usual case of no tie does the same in one pass, four covariates at a time.
        x = covariates_at(&groups, covariates, p, first)
        mass = mass_at(&groups, first)
        event_weight = groups.event[first] * weight[g]
        per_at_risk4 = broadcast4(per_at_risk)
        hazard4 = broadcast4(hazard)
        cumulative4 = broadcast4(cumulative_hazard)
        mass4 = broadcast4(mass)
        event_weight4 = broadcast4(event_weight)
        for j in range(0, whole_fours(p), 4):
            x4 = load4(x + j)
            x_at_risk4 = load4(x_at_risk + j)
            mean4 = multiply4(x_at_risk4, per_at_risk4)
            integral4 = add4(load4(mean_integral + j), multiply4(hazard4, mean4))
            store4(x_at_risk + j, subtract4(x_at_risk4, multiply4(mass4, x4)))
            store4(mean_integral + j, integral4)
            observed4 = multiply4(event_weight4, subtract4(x4, mean4))
            expected4 = subtract4(multiply4(x4, cumulative4), integral4)
            store_across(out + j * stride + first, stride, subtract4(observed4, expected4))
        for j in range(whole_fours(p), p):
            x_j = x[j]
            mean_j = x_at_risk[j] * per_at_risk
            integral_j = mean_integral[j] + hazard * mean_j
            x_at_risk[j] -= mass * x_j
            mean_integral[j] = integral_j
            out[j * stride + first] = (event_weight * (x_j - mean_j)
                                       - (x_j * cumulative_hazard - integral_j))


cdef vectorised martingale_unrolled(Groups groups, const double *covariates, Py_ssize_t p,
                                    const double *total, const double *weight, double *scratch,
                                    double *out, Py_ssize_t stride) noexcept nogil:
    """Call `martingale_terms`. With a literal p and local scratch, the sums stay in registers."""
    cdef double scratch_for_one[N_SUMS]
    cdef double scratch_for_two[2 * N_SUMS]
    if p == 1:
        martingale_terms(groups, covariates, 1, total, weight, scratch_for_one, out, stride)
    elif p == 2:
        martingale_terms(groups, covariates, 2, total, weight, scratch_for_two, out, stride)
    else:
        martingale_terms(groups, covariates, p, total, weight, scratch, out, stride)


cdef class LogRankEquations(Equations):
    """The log-rank function. A subclass changes the weight w through `group_weights`."""

    def __init__(self, Ordering ordering, const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.allocate(ordering, size=ordering.p, width=self.covariates.shape[1], any_design=True)

    cdef double *group_weights(self, const Groups *groups) noexcept nogil:
        """Return w at each tie group, in ordering.scratch from the stratum's first position on."""
        cdef Py_ssize_t g
        cdef double *weight = &self.ordering.scratch[0] + groups.first
        for g in range(groups.count):
            weight[g] = 1.0
        return weight

    cdef int write_position_terms(self) except -1 nogil:
        cdef Py_ssize_t s
        cdef Groups groups
        cdef const double *total
        cdef const double *weight
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            total = self.covariate_total(s)  # first, since it may overwrite the weights' buffer
            weight = self.group_weights(&groups)
            martingale_unrolled(groups, covariates=&self.covariates[0, 0], p=self.width,
                                total=total, weight=weight, scratch=&self.scratch[0],
                                out=&self.position_terms[0, 0], stride=self.position_terms.shape[1])
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        """Find U as the sum of x_i * score_i, the score being event * w - weighted hazard so far.

        The scores replace the weights in ordering.scratch. They are written from the top down, so
        that none overwrites a weight that is still needed.
        """
        cdef Groups groups
        cdef Py_ssize_t s, g, k, first
        cdef double *score = &self.ordering.scratch[0]
        cdef const double *weights
        cdef double later_hazard, weight
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            weights = self.group_weights(&groups)
            later_hazard = 0.0
            for g in range(groups.count - 1, -1, -1):
                first = groups.start[g]
                weight = weights[g]
                score[first] = groups.event[first] * weight + later_hazard  # usually the only one
                for k in range(first + 1, groups.start[g + 1]):
                    score[k] = groups.event[k] * weight + later_hazard
                later_hazard += weight * events_in(&groups, g) / at_risk(&groups, g)
            for k in range(groups.first, groups.end):  # the hazard so far is all less the later
                score[k] -= later_hazard
        mean_of_scores(self.ordering, score, self.covariates, mean)
        return 0

    cdef void write_martingale_variance(self, double *variance) noexcept nogil:
        """Set `variance` to the sum over events of w^2 Cov(x over the risk set), divided by n.

        Adding subjects from the top down, c identical ones raise the risk set's sum of squares by
        c m / (m + c) times their squared distance from the mean of the m above them. That increase
        counts in every lower risk set too, so V is one weighted sum of squares.
        """
        cdef Groups groups
        cdef Py_ssize_t p = self.covariates.shape[1], s, g, j, k, used = 0
        cdef const double *x
        cdef double *weight
        cdef double *block = &self.scratch[0]
        cdef double *x_above = block + p * BLOCK
        cdef double cumulative, mass, mass_above, per_mass_above, sqrt_factor
        memset(variance, 0, p * p * sizeof(double))
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            weight = self.group_weights(&groups)
            cumulative = 0.0
            for g in range(groups.count):  # each weight becomes the integral of w^2 dH up to it
                cumulative += weight[g] * weight[g] * events_in(&groups, g) / at_risk(&groups, g)
                weight[g] = cumulative
            mass_above = 0.0
            memset(x_above, 0, p * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                for k in range(<Py_ssize_t>groups.start[g + 1] - 1,
                               <Py_ssize_t>groups.start[g] - 1, -1):
                    if k >= PREFETCH_AHEAD:
                        prefetch(&self.covariates[groups.row[k - PREFETCH_AHEAD], 0])
                    x = &self.covariates[groups.row[k], 0]
                    mass = mass_at(&groups, k)
                    sqrt_factor = sqrt(weight[g] * mass * mass_above / (mass_above + mass))
                    per_mass_above = 1.0 / max(mass_above, SMALLEST_RISK_SET)
                    mass_above += mass
                    for j in range(p):
                        block[j * BLOCK + used] = sqrt_factor * (x[j] - x_above[j] * per_mass_above)
                        x_above[j] += mass * x[j]
                    used += 1
                    if used == BLOCK:
                        add_gram(block, p, used, variance)
                        used = 0
        add_gram(block, p, used, variance)
        finish_gram(variance, p, 1.0 / self.n)

    cdef int write_variance(self, double *variance) except -1 nogil:
        if self.ordering.has_factors or self.ordering.has_units:  # the martingale's form fails
            return Equations.write_variance(self, variance)
        self.write_martingale_variance(variance)
        return 0

    def projected(self, projection):
        """Return the kernel of projection @ U, which is this one on projected covariates."""
        return type(self)(self.ordering, combine_columns(self.covariates, projection))


cdef class InfluenceEquations(LogRankEquations):
    """Buckley and James's function, as log-rank terms with w(u) = u - E[e | e > u]."""

    cdef double *group_weights(self, const Groups *groups) noexcept nogil:
        cdef Py_ssize_t g
        cdef double *weight = &self.ordering.scratch[0] + groups.first
        write_mean_remaining(groups, &self.ordering.residual[0], weight)
        for g in range(groups.count):
            weight[g] = -weight[g]
        return weight


cdef class ImputedEquations(InfluenceEquations):
    """Buckley and James's function, with the terms of Fang et al. (2013, eq. 6).

    Term i is (auxiliary_i, (x_i - mean x) * imputed_i), where a censored residual u is imputed as
    E[e | e > u]. The residuals are those on the user's own covariates, whose zero lies at -origin.
    With `published`, the imputation is the one behind that paper's tables: the largest residuals
    are not counted as events, and the mean beyond u includes u's own mass in its numerator.
    """

    cdef const double[::1] origin
    cdef const double[:, ::1] auxiliary
    cdef Py_ssize_t n_auxiliary
    cdef bint published
    cdef double offset  # takes the ordering's residuals to those on the user's covariates
    cdef double[::1] slope_variance  # the block of V without the auxiliary equations

    def __init__(self, Ordering ordering, const double[::1] origin, bint published,
                 const double[:, ::1] auxiliary=None):
        self.n_auxiliary = 0 if auxiliary is None else auxiliary.shape[1]
        self.use_covariates(ordering, None)
        self.allocate(ordering, size=ordering.p, width=ordering.p + self.n_auxiliary)
        if origin.shape[0] != self.size or (
                self.n_auxiliary > 0 and auxiliary.shape[0] != self.count):
            raise ValueError("origin needs one entry a column, and auxiliary one row a subject")
        self.origin = origin
        self.published = published
        self.auxiliary = auxiliary
        self.slope_variance = np.empty(self.size * self.size)

    cdef void after_move(self) noexcept nogil:
        cdef Py_ssize_t j
        self.offset = 0.0
        for j in range(self.size):
            self.offset -= self.origin[j] * self.parameters[j]
        Equations.after_move(self)

    cdef double *group_weights(self, const Groups *groups) noexcept nogil:
        if not self.published:
            return InfluenceEquations.group_weights(self, groups)
        cdef Py_ssize_t g
        cdef double *weight = &self.ordering.scratch[0]
        cdef double residual, hazard, mean_from_here = 0.0
        for g in range(groups.count - 1, -1, -1):
            residual = self.ordering.residual[groups.start[g]] + self.offset
            hazard = events_in(groups, g) / at_risk(groups, g)
            mean_from_here = hazard * residual + (1.0 - hazard) * mean_from_here
            if hazard < 1.0:
                weight[g] = residual - mean_from_here / (1.0 - hazard)
            else:
                weight[g] = 0.0
        return weight

    cdef const double *imputed_residuals(self) noexcept nogil:
        """Return each position's residual, less w if it is censored, in ordering.scratch.

        They replace the weights there from the top down, as in `LogRankEquations.write_mean`.
        """
        cdef Groups groups = self.ordering.groups(0)
        cdef const double *weights = self.group_weights(&groups)
        cdef double *imputed = &self.ordering.scratch[0]
        cdef Py_ssize_t g, k
        cdef double residual, weight
        for g in range(groups.count - 1, -1, -1):
            residual = self.ordering.residual[groups.start[g]] + self.offset
            weight = weights[g]
            for k in range(groups.start[g], groups.start[g + 1]):
                imputed[k] = residual - (1 - groups.event[k]) * weight
        return imputed

    cdef int write_position_terms(self) except -1 nogil:
        cdef const double *imputed = self.imputed_residuals()
        cdef Py_ssize_t j, k
        cdef double *column
        cdef double mean
        if self.n_auxiliary > 0:
            gather(self.ordering, self.auxiliary, self.terms, first_equation=0)
        gather(self.ordering, self.ordering.x, self.terms, first_equation=self.n_auxiliary)
        for j in range(self.n_auxiliary, self.width):
            column = &self.terms[j, 0]
            mean = counted_sum(column, self.copies(), self.count) / self.n
            for k in range(self.count):
                column[k] = (column[k] - mean) * imputed[k]
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        return Equations.write_mean(self, mean)

    cdef int write_variance(self, double *variance) except -1 nogil:
        """Set `variance` to V, whose auxiliary block is uncorrelated with the rest (Theorem 3)."""
        cdef Py_ssize_t p = self.size, width = self.width, n_auxiliary = self.n_auxiliary
        cdef Py_ssize_t i, j, equation
        if n_auxiliary > 0:
            Equations.write_variance(self, variance)
        self.write_martingale_variance(&self.slope_variance[0])
        for i in range(p):
            equation = n_auxiliary + i
            for j in range(n_auxiliary):
                variance[equation * width + j] = 0.0
                variance[j * width + equation] = 0.0
            for j in range(p):
                variance[equation * width + n_auxiliary + j] = self.slope_variance[i * p + j]
        return 0

    def projected(self, projection):
        """Return the kernel of projection @ U, by projecting the terms."""
        return Equations.projected(self, projection)
