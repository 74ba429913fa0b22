"""The estimating function of Yang's (1999) censored quantile regression.

Inputs: an `Ordering` with one stratum and no weights, units or entry times; the covariates' minima;
the quantile; and the parameters, with the intercept first.

Outputs: the terms, U / n and V (see `Equations`), and the influences.

Order: the residuals are sorted at each move of the slopes.

Let e be the residuals less the intercept, d the event flags, and a = (1, x - lowest) the weights,
which are never negative. With K_j and K_jl a risk set's sums of a_j and a_j a_l, and 0/0 = 0,

    W_ij = n a_ij d_i 1(e_i <= 0) / K_j(e_i) + log(1 - quantile),
    V_jl = n sum_i d_i 1(e_i <= 0) K_jl(e_i) / (K_j(e_i) K_l(e_i) K_0(e_i))

(Zhao and Yang 2008, eqs. 9 and 10). So U_j / n is a weighted cumulative hazard less its target.
"""

cimport cython
from libc.math cimport log1p
from libc.string cimport memcpy, memset

from censel._core.blocks cimport finish_gram, sum_of
from censel._core.dense cimport dot
from censel._core.equations.base cimport Equations
from censel._core.order.groups cimport Groups, covariates_at, events_in, mass_at
from censel._core.order.ordering cimport Ordering
from censel._core.order.sums cimport gather
from censel._core.platform cimport PREFETCH_AHEAD, TINY, check_interrupt, prefetch, vectorised

import numpy as np

cdef enum:
    # A projection with up to this many rows is applied to each event as it is reached, which saves
    # writing all the terms. With more rows, the vectorised product with those terms is used.
    MAX_DIRECT_PROJECTION = 2

    # V costs p^2 operations a position, so its loop checks for Ctrl-C after this many tie groups.
    # Fewer would take the GIL more often, and more would delay the interrupt.
    GROUPS_BETWEEN_CHECKS = 65536


cdef vectorised fill(double *values, Py_ssize_t count, double value) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        values[k] = value


cdef vectorised leave_risk_set(const double *x, const double *lowest, Py_ssize_t p, double mass,
                               bint event, const double *risk, double *remaining, double *share,
                               double *hazard) noexcept nogil:
    """Take a row's weights from `remaining`. For an event, first add its `share` to `hazard`.

    The share is a / K, where K is `risk`. That may be the same buffer as `remaining`.
    """
    cdef Py_ssize_t j
    if event:
        # K is found by subtraction, and rounding must not take it below the row's own weight.
        share[0] = 1.0 / max(risk[0], 1.0)
        for j in range(p):
            share[j + 1] = (x[j] - lowest[j]) / max(risk[j + 1], x[j] - lowest[j] + TINY)
        for j in range(p + 1):
            hazard[j] += mass * share[j]
    remaining[0] -= mass
    for j in range(p):
        remaining[j + 1] -= mass * (x[j] - lowest[j])


@cython.final
cdef class QuantileEquations(Equations):
    """Weighted cumulative hazards of the residuals at zero, each set to -log(1 - quantile)."""

    cdef const double[::1] lowest
    cdef double target_hazard
    cdef double[::1] hazard  # the weighted cumulative hazards, a by-product of writing the terms
    cdef double[::1] risk_sums  # K_jl, while V is computed

    def __init__(self, Ordering ordering, const double[::1] lowest, double quantile):
        self.use_covariates(ordering, None)
        self.allocate(ordering, size=ordering.p + 1, width=ordering.p + 1)
        if lowest.shape[0] != ordering.p:
            raise ValueError("lowest needs one entry for each column")
        self.lowest = lowest
        self.target_hazard = -log1p(-quantile)
        self.hazard = np.empty(self.width)
        self.risk_sums = np.empty(self.width * self.width)

    cdef Py_ssize_t groups_up_to_zero(self) noexcept nogil:
        """Return the number of tie groups whose residual, less the intercept, is at most 0."""
        cdef Py_ssize_t low = 0, high = self.ordering.n_groups, middle
        cdef double limit = self.parameters[0] + self.ordering.tolerance
        while low < high:
            middle = (low + high) // 2
            if self.ordering.residual[self.ordering.group_start[middle]] <= limit:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void write_hazards(self, double *hazard, const double[:, ::1] projection,
                            double[:, ::1] out) noexcept nogil:
        """Set `hazard` to the weighted cumulative hazards at 0.

        Unless `out` is None, also set it to the terms, or to their `projection` if one is given.
        """
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t width = self.width, p = width - 1, g, i, j, k
        cdef Py_ssize_t n_out = 0 if out is None else out.shape[0]
        cdef bint projecting = projection is not None
        cdef const double *x
        cdef const double *risk  # K for the current tie group
        cdef double *remaining = &self.scratch[0]  # K from the current position on
        cdef double *tied_risk = remaining + width
        cdef double *share = tied_risk + width
        cdef double *constant = share + width  # the term of a row without an event up to 0
        cdef double jump
        memset(hazard, 0, width * sizeof(double))
        remaining[0] = self.n
        for j in range(p):
            remaining[j + 1] = self.covariate_total(0)[j] - self.n * self.lowest[j]
        for i in range(n_out):
            constant[i] = -self.target_hazard
            if projecting:
                constant[i] *= sum_of(&projection[i, 0], width)
            fill(&out[i, 0], self.count, constant[i])
        for g in range(self.groups_up_to_zero()):
            if groups.start[g + 1] > groups.start[g] + 1:  # tied rows share the group's first K
                memcpy(tied_risk, remaining, width * sizeof(double))
                risk = tied_risk
            else:
                risk = remaining
            for k in range(groups.start[g], groups.start[g + 1]):
                x = covariates_at(&groups, &self.ordering.x[0, 0], p, k)
                leave_risk_set(x, &self.lowest[0], p, mass=mass_at(&groups, k),
                               event=groups.event[k], risk=risk, remaining=remaining, share=share,
                               hazard=hazard)
                if n_out > 0 and groups.event[k]:
                    for i in range(n_out):
                        jump = dot(&projection[i, 0], share, width) if projecting else share[i]
                        out[i, k] = constant[i] + self.n * jump

    cdef int write_position_terms(self) except -1 nogil:
        self.write_hazards(&self.hazard[0], projection=None, out=self.terms)
        return 0

    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] out) except -1 nogil:
        if projection.shape[0] > MAX_DIRECT_PROJECTION:
            return Equations.write_projected(self, projection, out)
        self.write_hazards(&self.hazard[0], projection=projection, out=out)
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        self.write_hazards(mean, projection=None, out=None)
        for j in range(self.width):
            mean[j] -= self.target_hazard
        return 0

    cdef int write_variance(self, double *variance) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t width = self.width, n_below = self.groups_up_to_zero(), g, i, j, k
        cdef double *sums = &self.risk_sums[0]  # the lower triangle, whose first column is K_j
        cdef double *weight = &self.scratch[0]
        cdef double *inverse = weight + width  # of K_j
        cdef double factor, events
        memset(sums, 0, width * width * sizeof(double))
        memset(variance, 0, width * width * sizeof(double))
        weight[0] = 1.0
        for g in range(groups.count - 1, -1, -1):
            for k in range(groups.start[g], groups.start[g + 1]):
                if k >= PREFETCH_AHEAD:
                    prefetch(&self.ordering.x[groups.row[k - PREFETCH_AHEAD], 0])
                for j in range(1, width):
                    weight[j] = self.ordering.x[groups.row[k], j - 1] - self.lowest[j - 1]
                for i in range(width):
                    factor = mass_at(&groups, k) * weight[i]
                    for j in range(i + 1):
                        sums[i * width + j] += factor * weight[j]
            events = events_in(&groups, g) if g < n_below else 0.0
            if events != 0.0:
                for i in range(width):
                    inverse[i] = 1.0 / sums[i * width] if sums[i * width] > 0.0 else 0.0
                    factor = events * inverse[0] * inverse[i]
                    for j in range(i + 1):
                        variance[i * width + j] += factor * inverse[j] * sums[i * width + j]
            if g % GROUPS_BETWEEN_CHECKS == 0:
                check_interrupt(self.count)
        finish_gram(variance, width, self.n)
        return 0

    cdef void weights_to_influences(self, double *weight) noexcept nogil:
        """Overwrite one equation's weights a_i with n a_i times the integral of dM_i / K up to 0.

        M_i is the row's martingale under the weighted hazard. The loops are branch-free in d.
        """
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t n_below = self.groups_up_to_zero(), g, k
        cdef double *inverse = &self.ordering.scratch[0]  # of each tie group's K, or 0 beyond 0
        cdef double risk = 0.0, expected = 0.0
        for g in range(groups.count - 1, -1, -1):
            for k in range(groups.start[g], groups.start[g + 1]):
                risk += mass_at(&groups, k) * weight[k]
            inverse[g] = 1.0 / risk if g < n_below and risk > 0.0 else 0.0
        for g in range(groups.count):
            for k in range(groups.start[g], groups.start[g + 1]):
                expected += groups.event[k] * mass_at(&groups, k) * weight[k] * inverse[g] ** 2
            for k in range(groups.start[g], groups.start[g + 1]):
                weight[k] *= self.n * (groups.event[k] * inverse[g] - expected)

    def influence(self):
        """Return the derivatives of U with respect to each position's mass."""
        self.require_parameters()
        cdef Py_ssize_t j, k
        cdef double *weight
        self.terms_ready = False
        with nogil:
            fill(&self.terms[0, 0], self.count, 1.0)
            self.weights_to_influences(&self.terms[0, 0])
            gather(self.ordering, self.ordering.x, self.terms, first_equation=1)
            for j in range(self.ordering.p):
                weight = &self.terms[j + 1, 0]
                for k in range(self.count):
                    weight[k] -= self.lowest[j]
                self.weights_to_influences(weight)
        return np.asarray(self.terms).T
