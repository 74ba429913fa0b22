"""Least squares corrected by the Kaplan-Meier distribution of the censoring times.

Inputs: an `Ordering` whose strata are those of the censoring, and the parameters b.

Outputs: the terms, U / n and V (see `Equations`), the synthetic responses, and the influences.

Order: the rows must be sorted by stratum and then by y. They stay in that order at any b.

Let G(t) estimate P(C >= t) in a stratum, d be the event flag, and z be (1, x), or x without an
intercept. The terms are

    z_i (d_i y_i / G(y_i) - z_i'b)                  Koul, Susarla and Van Ryzin (1981),
    z_i (integral of 1 / G up to y_i - z_i'b)       Leurgans (1987, eq. 2.4),
    z_i (y_i - z_i'b) d_i / G(y_i)                  Stute (1993).

For Stute a stratum's largest times count as events. Estimating G lowers the variance, so V is the
terms' second moment less a correction (Li and Wang 2003). The loops are branch-free in d.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.blocks cimport BLOCK, add_gram, finish_gram
from censel._core.dense cimport dot
from censel._core.equations.base cimport Equations
from censel._core.order.groups cimport Groups, at_risk, events_in, mass_at
from censel._core.order.ordering cimport Ordering

import numpy as np

from censel._core.products import combine_columns

cdef enum:  # in the order of KINDS
    KOUL
    LEURGANS
    STUTE

KINDS = ("koul", "leurgans", "stute")


cdef inline double censored_in(const Groups *groups, Py_ssize_t g) noexcept nogil:
    """Return the mass that is censored in tie group g."""
    cdef Py_ssize_t k
    cdef double censored = 0.0
    for k in range(groups.start[g], groups.start[g + 1]):
        censored += (1 - groups.event[k]) * mass_at(groups, k)
    return censored


@cython.final
cdef class SyntheticEquations(Equations):
    """The normal equations of least squares on synthetic responses, or with Stute's weights."""

    cdef int kind
    cdef bint simultaneous, intercept, by_influence
    cdef Py_ssize_t first_slope  # among the parameters
    cdef Py_ssize_t first_covariate  # among the equations; an earlier one has the covariate 1

    # Each position's synthetic response, or Stute's weight. The buffer is ordering.scratch, which
    # this kernel owns: that ordering is never sorted, and a projection writes the same values.
    cdef double[::1] synthetic_value
    cdef bint synthetic_ready

    cdef double[::1] correction  # what estimating G takes off the variance
    cdef bint correction_ready
    cdef double[::1] sums_beyond  # scratch for `update_correction`
    cdef double[::1] censoring_effect, censoring_hazard  # scratch for `add_effects`, by tie group

    def __init__(self, Ordering ordering, str kind, bint simultaneous, bint intercept,
                 bint by_influence=False, const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.first_slope = 1 if intercept else 0
        # Projected covariates already hold their share of the column of ones.
        self.first_covariate = 1 if intercept and covariates is None else 0
        self.allocate(ordering, size=self.first_slope + ordering.p,
                      width=self.first_covariate + self.covariates.shape[1])
        self.kind = KINDS.index(kind)
        self.simultaneous = simultaneous
        self.intercept = intercept
        self.by_influence = by_influence
        self.synthetic_value = ordering.scratch
        self.censoring_effect, self.censoring_hazard = np.empty((2, self.count))
        self.correction = np.empty(self.width * self.width)
        self.sums_beyond = np.empty(2 * self.width)
        if ordering.n_groups == 0:  # a projection finds the order there already
            with nogil:
                ordering.keep_row_order()

    cdef void after_move(self) noexcept nogil:
        """Keep the order of y. Only Stute's correction depends on the parameters."""
        if self.kind == STUTE:
            self.correction_ready = False

    cdef void after_resample(self) noexcept nogil:
        Equations.after_resample(self)
        self.synthetic_ready = False
        self.correction_ready = False

    cdef inline double censoring_risk(self, const Groups *groups, Py_ssize_t g) noexcept nogil:
        """Return the mass at risk of censoring in tie group g."""
        if self.simultaneous:
            return at_risk(groups, g)
        return at_risk(groups, g) - events_in(groups, g)

    cdef void update_synthetic(self) noexcept nogil:
        """Make `synthetic_value` hold the values of the current sample."""
        if self.synthetic_ready:
            return
        cdef Py_ssize_t s, g, k
        cdef Groups groups
        cdef double *out = &self.synthetic_value[0]
        cdef double inverse_g, integral = 0.0, y, previous_y = 0.0, risk
        cdef bint last
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            inverse_g = 1.0
            for g in range(groups.count):
                y = self.ordering.residual[groups.start[g]]
                if g == 0:
                    integral = y
                else:
                    integral += (y - previous_y) * inverse_g
                previous_y = y
                last = g + 1 == groups.count
                for k in range(groups.start[g], groups.start[g + 1]):
                    if self.kind == KOUL:
                        out[k] = groups.event[k] * y * inverse_g
                    elif self.kind == LEURGANS:
                        out[k] = integral
                    elif last:
                        out[k] = inverse_g
                    else:
                        out[k] = inverse_g * groups.event[k]
                if not last:
                    risk = self.censoring_risk(&groups, g)
                    inverse_g *= risk / (risk - censored_in(&groups, g))
        self.synthetic_ready = True

    cdef inline double residual(self, Py_ssize_t position) noexcept nogil:
        """Return the factor that multiplies z in a position's term."""
        cdef double fitted = dot(&self.ordering.x[self.ordering.row[position], 0],
                                 &self.parameters[self.first_slope], self.ordering.p)
        if self.intercept:
            fitted += self.parameters[0]
        if self.kind == STUTE:
            return self.synthetic_value[position] * (self.ordering.residual[position] - fitted)
        return self.synthetic_value[position] - fitted

    cdef inline double covariate(self, Py_ssize_t position, Py_ssize_t j) noexcept nogil:
        """Return entry j of a position's z."""
        if j < self.first_covariate:
            return 1.0
        return self.covariates[self.ordering.row[position], j - self.first_covariate]

    cdef inline double weighted_part(self, Py_ssize_t position) noexcept nogil:
        """Return the part of `residual` that depends on G."""
        if self.kind == STUTE:
            return self.residual(position)
        return self.synthetic_value[position]

    cdef inline double unaffected_part(self, const Groups *groups, Py_ssize_t g) noexcept nogil:
        """Return how much of a later `weighted_part` a censoring in tie group g leaves alone."""
        if self.kind == LEURGANS:  # the integral up to there
            return self.synthetic_value[groups.start[g]]
        return 0.0

    cdef int write_position_terms(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef double residual
        self.update_synthetic()
        for k in range(self.count):
            residual = self.residual(k)
            for j in range(self.width):
                self.terms[j, k] = self.covariate(k, j) * residual
        return 0

    cdef void update_correction(self) noexcept nogil:
        """Make `correction` hold the sum over censoring times of c (1 - h) H H', divided by n.

        Here c is the mass censored, h the hazard of censoring, and H the mean over the later rows
        of z * (weighted part - unaffected part).
        """
        if self.correction_ready:
            return
        cdef Py_ssize_t width = self.width, s, g, j, k, used = 0
        cdef Groups groups
        cdef double *block = &self.scratch[0]
        cdef double *parts_beyond = &self.sums_beyond[0]  # the sum of z * weighted part
        cdef double *z_beyond = parts_beyond + width
        cdef double factor, unaffected, part, censored, mass
        memset(&self.correction[0], 0, width * width * sizeof(double))
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            memset(&self.sums_beyond[0], 0, 2 * width * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                censored = censored_in(&groups, g)
                if censored != 0.0 and g + 1 < groups.count:
                    factor = sqrt(censored * (1.0 - censored / self.censoring_risk(&groups, g)))
                    factor /= at_risk(&groups, g + 1)
                    unaffected = self.unaffected_part(&groups, g)
                    for j in range(width):
                        block[j * BLOCK + used] = factor * (
                            parts_beyond[j] - unaffected * z_beyond[j])
                    used += 1
                if used == BLOCK:
                    add_gram(block, width, used, &self.correction[0])
                    used = 0
                for k in range(groups.start[g], groups.start[g + 1]):
                    mass = mass_at(&groups, k)
                    part = self.weighted_part(k)
                    for j in range(width):
                        parts_beyond[j] += mass * self.covariate(k, j) * part
                        z_beyond[j] += mass * self.covariate(k, j)
        add_gram(block, width, used, &self.correction[0])
        finish_gram(&self.correction[0], width, 1.0 / self.n)
        self.correction_ready = True

    cdef int write_variance(self, double *variance) except -1 nogil:
        cdef Py_ssize_t j
        if self.by_influence:
            self.write_influences()
            self.write_mean_square(variance)
            return 0
        Equations.write_variance(self, variance)
        self.update_correction()
        for j in range(self.width * self.width):
            variance[j] -= self.correction[j]
        return 0

    cdef void add_effects(self, const Groups *groups, Py_ssize_t j) noexcept nogil:
        """Add to one stratum's terms of equation j their effects on the others through G.

        That is the integral of a censoring's effect on the later terms against the row's martingale
        of censoring.
        """
        cdef double *effect = &self.censoring_effect[0]
        cdef double *hazard = &self.censoring_hazard[0]
        cdef Py_ssize_t g, k
        cdef double parts_beyond = 0.0, z_beyond = 0.0, expected = 0.0, risk, censored, unaffected
        for g in range(groups.count - 1, -1, -1):
            if g + 1 < groups.count:
                censored = censored_in(groups, g)
                risk = self.censoring_risk(groups, g)
                unaffected = self.unaffected_part(groups, g)
                effect[g] = (parts_beyond - unaffected * z_beyond) / (risk - censored)
                hazard[g] = censored / risk
            else:
                effect[g] = 0.0
                hazard[g] = 0.0
            for k in range(groups.start[g], groups.start[g + 1]):
                parts_beyond += mass_at(groups, k) * self.covariate(k, j) * self.weighted_part(k)
                z_beyond += mass_at(groups, k) * self.covariate(k, j)
        for g in range(groups.count):
            for k in range(groups.start[g], groups.start[g + 1]):
                self.terms[j, k] -= expected
                if not groups.event[k]:
                    self.terms[j, k] += effect[g] * (1.0 - hazard[g])
                elif self.simultaneous:
                    self.terms[j, k] -= effect[g] * hazard[g]
            expected += effect[g] * hazard[g]

    cdef int write_influences(self) except -1 nogil:
        """Overwrite `terms` with the influences."""
        cdef Py_ssize_t s, j
        cdef Groups groups
        self.update_terms()
        self.terms_ready = False
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            for j in range(self.width):
                self.add_effects(&groups, j)
        return 0

    def synthetic(self):
        """Return each row's synthetic response, or for Stute n times its weight."""
        with nogil:
            self.update_synthetic()
        return np.array(self.synthetic_value[:self.count])

    def influence(self):
        """Return the terms, plus each subject's effect on the others' terms through G."""
        self.require_parameters()
        with nogil:
            self.write_influences()
        return np.asarray(self.terms)[:, :self.count].T

    def projected(self, projection):
        """Return the kernel of projection @ U, which is this one on projected covariates."""
        projection = np.asarray(projection)
        covariates = combine_columns(self.covariates, projection[:, self.first_covariate:].copy())
        if self.first_covariate > 0:
            covariates += projection[:, 0]
        return SyntheticEquations(self.ordering, KINDS[self.kind], simultaneous=self.simultaneous,
                                  intercept=self.intercept, by_influence=self.by_influence,
                                  covariates=covariates)
