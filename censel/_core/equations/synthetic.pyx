"""Least-squares rows corrected by the Kaplan-Meier law G of the censoring times.

The subjects must be sorted by stratum and then by y. G(t) estimates P(C >= t) in a stratum.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from censel._core.dense cimport BLOCK, add_gram, finish_gram, gram_of
from censel._core.order.ordering cimport Ordering, count_events
from censel._core.equations.base cimport Equations

import numpy as np

cdef enum:
    KOUL
    LEURGANS
    STUTE

KINDS = {"koul": KOUL, "leurgans": LEURGANS, "stute": STUTE}


cdef class SyntheticEquations(Equations):
    """Rows z_i (y*_i - z_i'b), with z = (1, x), or z = x without `intercept`.

    y* is d y / G(y) for "koul" (Koul, Susarla and Van Ryzin 1981), and the integral of 1 / G up
    to y for "leurgans" (Leurgans 1987, eq. 2.4). For "stute" the rows are
    z_i (y_i - z_i'b) d_i / G(y_i), with a stratum's largest times counted as events. With
    `simultaneous`, events are still at risk of the censorings that they tie with. With
    `by_influence`, V is the mean square of the influence rows, and not a difference.
    """

    cdef const int[::1] stratum
    cdef double[::1] correction, beyond, effect, hazard
    cdef int kind
    cdef bint simultaneous, intercept, by_influence, synthesised, corrected

    def __init__(self, Ordering ordering, const int[::1] stratum, str kind, bint simultaneous,
                 bint intercept, bint by_influence=False):
        self.allocate(ordering, ordering.p + intercept, ordering.p + intercept)
        if stratum.shape[0] != self.n:
            raise ValueError("stratum needs one entry for each subject")
        self.stratum, self.kind = stratum, KINDS[kind]
        self.simultaneous, self.intercept = simultaneous, intercept
        self.by_influence = by_influence
        if by_influence:
            self.effect, self.hazard = np.empty((2, self.n))
        self.correction = np.empty(self.width * self.width)
        self.beyond = np.empty(2 * self.width)
        with nogil:
            ordering.keep_order(stratum)

    cdef void locate(self) noexcept nogil:
        self.corrected &= self.kind != STUTE  # the order is that of y, whatever the parameters

    cdef void reordered(self) noexcept nogil:
        self.filled = self.synthesised = self.corrected = False

    cdef inline int stratum_at(self, Py_ssize_t place) noexcept nogil:
        return self.stratum[self.ordering.index[place]]

    cdef inline double censoring_risk(self, Py_ssize_t first, Py_ssize_t stop,
                                      Py_ssize_t events) noexcept nogil:
        """The number at risk of censoring in the group at `first`, its stratum ending at `stop`."""
        return stop - first - (0 if self.simultaneous else events)

    cdef Py_ssize_t stratum_stop(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t low = place, high = self.n, middle
        while high - low > 1:
            middle = (low + high) // 2
            if self.stratum_at(middle) == self.stratum_at(place):
                low = middle
            else:
                high = middle
        return high

    cdef void synthesise(self) noexcept nogil:
        """Set ordering.spare to each place's y*, or for Stute to its weight."""
        if self.synthesised:
            return
        cdef Py_ssize_t g, k, first, end, events, stop = 0
        cdef const unsigned char *event = &self.ordering.event[0]
        cdef double *spare = &self.ordering.spare[0]
        cdef double stretch = 1.0, integral = 0.0, y, previous = 0.0, at_risk
        for g in range(self.ordering.n_groups):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            y = self.ordering.value[first]
            if first == stop:
                stop, stretch, integral, previous = self.stratum_stop(first), 1.0, y, y
            integral += (y - previous) * stretch
            previous = y
            for k in range(first, end):
                if self.kind == KOUL:
                    spare[k] = event[k] * y * stretch
                elif self.kind == LEURGANS:
                    spare[k] = integral
                else:
                    spare[k] = stretch * (event[k] | (end == stop))
            if end < stop:
                events = count_events(event, first, end)
                at_risk = self.censoring_risk(first, stop, events)
                stretch *= at_risk / (at_risk - (end - first - events))
        self.synthesised = True

    cdef inline double residual(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t j, lead = self.intercept
        cdef const double *x = &self.ordering.x[self.ordering.index[place], 0]
        cdef double fitted = self.parameters[0] if lead else 0.0
        for j in range(self.ordering.p):
            fitted += x[j] * self.parameters[lead + j]
        if self.kind == STUTE:
            return self.ordering.spare[place] * (self.ordering.value[place] - fitted)
        return self.ordering.spare[place] - fitted

    cdef inline double covariate(self, Py_ssize_t place, Py_ssize_t j) noexcept nogil:
        if j < self.intercept:
            return 1.0
        return self.ordering.x[self.ordering.index[place], j - self.intercept]

    cdef inline double weighted_part(self, Py_ssize_t place) noexcept nogil:
        """The part of a residual that depends on G."""
        return self.residual(place) if self.kind == STUTE else self.ordering.spare[place]

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef double residual
        self.synthesise()
        for k in range(self.n):
            residual = self.residual(k)
            for j in range(self.width):
                self.out[j, k] = self.covariate(k, j) * residual
        return 0

    cdef void correct(self) noexcept nogil:
        """What estimating G takes off the variance (Li and Wang 2003): see docs/formulas.md."""
        if self.corrected:
            return
        cdef Py_ssize_t width = self.width, g, j, k, first, end, events, censored
        cdef Py_ssize_t used = 0, stop = self.n
        cdef double *responses = &self.beyond[0]
        cdef double *covariates = responses + width
        cdef double root, base, part
        memset(&self.correction[0], 0, width * width * sizeof(double))
        for g in range(self.ordering.n_groups - 1, -1, -1):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            if end == self.n or self.stratum_at(end) != self.stratum_at(first):
                stop = end
                memset(responses, 0, 2 * width * sizeof(double))
            events = count_events(&self.ordering.event[0], first, end)
            censored = end - first - events
            if censored and end < stop:
                root = sqrt(censored * (1.0 - censored / self.censoring_risk(first, stop, events)))
                root /= stop - end
                base = self.ordering.spare[first] if self.kind == LEURGANS else 0.0
                for j in range(width):
                    self.block[j * BLOCK + used] = root * (responses[j] - base * covariates[j])
                used += 1
            if used == BLOCK or g == 0:
                add_gram(&self.block[0], width, used, &self.correction[0])
                used = 0
            for k in range(first, end):
                part = self.weighted_part(k)
                for j in range(width):
                    responses[j] += self.covariate(k, j) * part
                    covariates[j] += self.covariate(k, j)
        finish_gram(&self.correction[0], width, 1.0 / self.n)
        self.corrected = True

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t j
        if self.by_influence:
            self.write_influence()
            gram_of(self.out, self.n, &self.block[0], variance)
            finish_gram(variance, self.width, 1.0 / self.n)
            return 0
        Equations.spread(self, variance)
        self.correct()
        for j in range(self.width * self.width):
            variance[j] -= self.correction[j]
        return 0

    def synthetic(self):
        """Each subject's synthetic response, or for Stute n times its weight."""
        with nogil:
            self.synthesise()
        return np.array(self.ordering.spare[:self.n])

    cdef int write_influence(self) except -1 nogil:
        cdef double *effect = &self.effect[0]
        cdef double *hazard = &self.hazard[0]
        cdef Py_ssize_t g, j, k, first, end, events, censored, stop = self.n
        cdef double responses = 0.0, covariates = 0.0, at_risk, base, expected = 0.0
        self.fill()
        self.filled = False
        for j in range(self.width):
            for g in range(self.ordering.n_groups - 1, -1, -1):
                first, end = self.ordering.start[g], self.ordering.start[g + 1]
                effect[g] = hazard[g] = 0.0
                if end == self.n or self.stratum_at(end) != self.stratum_at(first):
                    stop, responses, covariates = end, 0.0, 0.0
                else:
                    events = count_events(&self.ordering.event[0], first, end)
                    censored = end - first - events
                    at_risk = self.censoring_risk(first, stop, events)
                    base = self.ordering.spare[first] if self.kind == LEURGANS else 0.0
                    effect[g] = (responses - base * covariates) / (at_risk - censored)
                    hazard[g] = censored / at_risk
                for k in range(first, end):
                    responses += self.covariate(k, j) * self.weighted_part(k)
                    covariates += self.covariate(k, j)
            for g in range(self.ordering.n_groups):
                first = self.ordering.start[g]
                if first == 0 or self.stratum_at(first) != self.stratum_at(first - 1):
                    expected = 0.0
                for k in range(first, self.ordering.start[g + 1]):
                    self.out[j, k] -= expected
                    if not self.ordering.event[k]:
                        self.out[j, k] += effect[g] * (1.0 - hazard[g])
                    elif self.simultaneous:
                        self.out[j, k] -= effect[g] * hazard[g]
                expected += effect[g] * hazard[g]
        return 0

    def influence(self):
        """The rows, plus each subject's effect on the others' rows through G."""
        self.require_located()
        self.effect, self.hazard = np.empty((2, self.n))
        with nogil:
            self.write_influence()
        return np.asarray(self.out).T
