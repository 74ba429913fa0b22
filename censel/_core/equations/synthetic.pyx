"""Least-squares equations corrected by the Kaplan-Meier law G of the censoring times.

The rows must be sorted by stratum and then by y. G(t) estimates P(C >= t) in a stratum.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.dense cimport BLOCK, add_gram, dot, finish_gram, gram_of
from censel._core.equations.base cimport Equations
from censel._core.order.ordering cimport Groups, Ordering, at_risk, events_in, mass_at

import numpy as np

from censel._core.products import combine_columns

cdef enum:
    KOUL
    LEURGANS
    STUTE

KINDS = ("koul", "leurgans", "stute")


cdef inline double censored_in(const Groups *groups, Py_ssize_t g) noexcept nogil:
    cdef Py_ssize_t k
    cdef double censored = 0.0
    for k in range(groups.start[g], groups.start[g + 1]):
        censored += (1 - groups.event[k]) * mass_at(groups, k)
    return censored


cdef class SyntheticEquations(Equations):
    """Terms z_i (y*_i - z_i'b), with z = (1, x), or z = x without `intercept`.

    y* is d y / G(y) for "koul" (Koul, Susarla and Van Ryzin 1981), and the integral of 1 / G up
    to y for "leurgans" (Leurgans 1987, eq. 2.4). For "stute" the terms are
    z_i (y_i - z_i'b) d_i / G(y_i), with a stratum's largest times counted as events. With
    `simultaneous`, events are still at risk of the censorings that they tie with. With
    `by_influence`, V is the mean square of the influences, and not a difference.
    """

    cdef double[::1] correction, beyond, effect, hazard
    cdef int kind
    cdef Py_ssize_t ones  # 1 if the first equation is weighed by one, and not by `covariates`
    cdef bint simultaneous, intercept, by_influence, synthesised, corrected

    def __init__(self, Ordering ordering, str kind, bint simultaneous, bint intercept,
                 bint by_influence=False, const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.ones = intercept and covariates is None
        self.allocate(ordering, ordering.p + intercept, self.covariates.shape[1] + self.ones)
        self.kind, self.simultaneous, self.intercept = KINDS.index(kind), simultaneous, intercept
        self.by_influence = by_influence
        self.effect, self.hazard = np.empty((2, self.count))
        self.correction, self.beyond = np.empty(self.width * self.width), np.empty(2 * self.width)
        if ordering.n_groups == 0:
            with nogil:
                ordering.keep_order()

    cdef void locate(self) noexcept nogil:
        self.corrected &= self.kind != STUTE  # the order is that of y, whatever the parameters

    cdef void reordered(self) noexcept nogil:
        Equations.reordered(self)
        self.synthesised = self.corrected = False

    cdef inline double censoring_risk(self, const Groups *groups, Py_ssize_t g) noexcept nogil:
        """The mass at risk of censoring in tie group g."""
        return at_risk(groups, g) - (0.0 if self.simultaneous else events_in(groups, g))

    cdef void synthesise(self) noexcept nogil:
        """Set ordering.spare to each place's y*, or for Stute to its weight."""
        cdef Py_ssize_t s, g, k
        cdef Groups groups
        cdef double *spare = &self.ordering.spare[0]
        cdef double stretch, integral = 0.0, y, previous = 0.0, risk
        for s in range(0 if self.synthesised else self.ordering.n_strata):
            groups, stretch = self.ordering.groups(s), 1.0
            for g in range(groups.count):
                y = self.ordering.value[groups.start[g]]
                integral = integral + (y - previous) * stretch if g else y
                previous = y
                for k in range(groups.start[g], groups.start[g + 1]):
                    if self.kind == KOUL:
                        spare[k] = groups.event[k] * y * stretch
                    elif self.kind == LEURGANS:
                        spare[k] = integral
                    else:
                        spare[k] = stretch * (groups.event[k] | (g + 1 == groups.count))
                if g + 1 < groups.count:
                    risk = self.censoring_risk(&groups, g)
                    stretch *= risk / (risk - censored_in(&groups, g))
        self.synthesised = True

    cdef inline double residual(self, Py_ssize_t place) noexcept nogil:
        cdef double fitted = dot(&self.ordering.x[self.ordering.index[place], 0],
                                 &self.parameters[self.intercept], self.ordering.p)
        fitted += self.parameters[0] if self.intercept else 0.0
        if self.kind == STUTE:
            return self.ordering.spare[place] * (self.ordering.value[place] - fitted)
        return self.ordering.spare[place] - fitted

    cdef inline double covariate(self, Py_ssize_t place, Py_ssize_t j) noexcept nogil:
        return 1.0 if j < self.ones else self.covariates[self.ordering.index[place], j - self.ones]

    cdef inline double weighted_part(self, Py_ssize_t place) noexcept nogil:
        """The part of a residual that depends on G."""
        return self.residual(place) if self.kind == STUTE else self.ordering.spare[place]

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef double residual
        self.synthesise()
        for k in range(self.count):
            residual = self.residual(k)
            for j in range(self.width):
                self.out[j, k] = self.covariate(k, j) * residual
        return 0

    cdef void correct(self) noexcept nogil:
        """What estimating G takes off the variance (Li and Wang 2003): see docs/formulas.md."""
        if self.corrected:
            return
        cdef Py_ssize_t width = self.width, s, g, j, k, used = 0
        cdef Groups groups
        cdef double *responses = &self.beyond[0]
        cdef double *covariates = responses + width
        cdef double root, base, part, censored, mass
        memset(&self.correction[0], 0, width * width * sizeof(double))
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            memset(responses, 0, 2 * width * sizeof(double))
            for g in range(groups.count - 1, -1, -1):
                censored = censored_in(&groups, g)
                if censored and g + 1 < groups.count:
                    root = sqrt(censored * (1.0 - censored / self.censoring_risk(&groups, g)))
                    root /= at_risk(&groups, g + 1)
                    base = self.ordering.spare[groups.start[g]] if self.kind == LEURGANS else 0.0
                    for j in range(width):
                        self.block[j * BLOCK + used] = root * (responses[j] - base * covariates[j])
                    used += 1
                if used == BLOCK:
                    add_gram(&self.block[0], width, used, &self.correction[0])
                    used = 0
                for k in range(groups.start[g], groups.start[g + 1]):
                    mass, part = mass_at(&groups, k), self.weighted_part(k)
                    for j in range(width):
                        responses[j] += mass * self.covariate(k, j) * part
                        covariates[j] += mass * self.covariate(k, j)
        add_gram(&self.block[0], width, used, &self.correction[0])
        finish_gram(&self.correction[0], width, 1.0 / self.n)
        self.corrected = True

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t j
        if self.by_influence:
            self.write_influence()
            gram_of(self.out, self.width, self.count, &self.block[0], variance, self.copies())
            finish_gram(variance, self.width, 1.0 / self.n)
            return 0
        Equations.spread(self, variance)
        self.correct()
        for j in range(self.width * self.width):
            variance[j] -= self.correction[j]
        return 0

    cdef void add_effects(self, const Groups *groups, Py_ssize_t j) noexcept nogil:
        """Add to one stratum's terms of equation j their effects on the others through G."""
        cdef double *effect = &self.effect[0]
        cdef double *hazard = &self.hazard[0]
        cdef Py_ssize_t g, k
        cdef double responses = 0.0, covariates = 0.0, expected = 0.0, risk, censored, base
        for g in range(groups.count - 1, -1, -1):
            effect[g] = hazard[g] = 0.0
            if g + 1 < groups.count:
                censored, risk = censored_in(groups, g), self.censoring_risk(groups, g)
                base = self.ordering.spare[groups.start[g]] if self.kind == LEURGANS else 0.0
                effect[g] = (responses - base * covariates) / (risk - censored)
                hazard[g] = censored / risk
            for k in range(groups.start[g], groups.start[g + 1]):
                responses += mass_at(groups, k) * self.covariate(k, j) * self.weighted_part(k)
                covariates += mass_at(groups, k) * self.covariate(k, j)
        for g in range(groups.count):
            for k in range(groups.start[g], groups.start[g + 1]):
                self.out[j, k] -= expected
                if not groups.event[k]:
                    self.out[j, k] += effect[g] * (1.0 - hazard[g])
                elif self.simultaneous:
                    self.out[j, k] -= effect[g] * hazard[g]
            expected += effect[g] * hazard[g]

    cdef int write_influence(self) except -1 nogil:
        cdef Py_ssize_t s, j
        cdef Groups groups
        self.fill()
        self.filled = False
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            for j in range(self.width):
                self.add_effects(&groups, j)
        return 0

    def synthetic(self):
        """Each row's synthetic response, or for Stute n times its weight."""
        with nogil:
            self.synthesise()
        return np.array(self.ordering.spare[:self.count])

    def influence(self):
        """The terms, plus each subject's effect on the others' terms through G."""
        self.require_located()
        with nogil:
            self.write_influence()
        return np.asarray(self.out)[:, :self.count].T

    def projected(self, projection):
        projection = np.asarray(projection)
        covariates = combine_columns(self.covariates, projection[:, self.ones:].copy())
        if self.ones:
            covariates += projection[:, 0]
        return SyntheticEquations(self.ordering, KINDS[self.kind], self.simultaneous,
                                  self.intercept, self.by_influence, covariates)
