"""The equations of Yang's censored quantile regression."""

from libc.math cimport log1p
from libc.string cimport memcpy, memset

from censel._core.dense cimport dot, finish_gram, sum_of
from censel._core.order.ordering cimport AHEAD, Groups, Ordering, mass_at, events_in, fetch
from censel._core.platform cimport poll, prefetch, vectorised
from censel._core.equations.base cimport Equations

import numpy as np


cdef vectorised fill_run(double *run, Py_ssize_t count, double value) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        run[k] = value


cdef vectorised leave(const double *x, const double *lowest, Py_ssize_t p, double copies,
                      bint event, const double *risk, double *left, double *part,
                      double *hazard) noexcept nogil:
    """Take a row from the risk sets. For an event, set `part` to its share of each."""
    cdef Py_ssize_t j
    if event:
        part[0] = 1.0 / max(risk[0], 1.0)
        for j in range(p):
            part[j + 1] = (x[j] - lowest[j]) / max(risk[j + 1], x[j] - lowest[j] + 1e-300)
        for j in range(p + 1):
            hazard[j] += copies * part[j]
    left[0] -= copies
    for j in range(p):
        left[j + 1] -= copies * (x[j] - lowest[j])


cdef class QuantileEquations(Equations):
    """Yang's weighted hazards (Zhao and Yang 2008, eqs. 9 and 10); the intercept comes first.

    With weights a = (1, x - lowest) and K their risk-set sums, term i is
    n a_i d_i 1(e_i <= 0) / K(e_i) + log(1 - quantile), and 0/0 is 0.
    """

    cdef const double[::1] lowest
    cdef double[::1] sums
    cdef double target

    def __init__(self, Ordering ordering, const double[::1] lowest, double quantile):
        self.use_covariates(ordering, None)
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

    cdef void add_hazards(self, double *hazard, const double[:, ::1] projection,
                          double[:, ::1] terms) noexcept nogil:
        """Set `hazard` to the weighted hazards up to 0. If there are `terms`, write them, or a
        `projection` of them."""
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t width = self.width, below = self.groups_below(), g, i, j, k
        cdef Py_ssize_t rows = 0 if terms is None else terms.shape[0]
        cdef const double *x
        cdef double *left = &self.block[0]  # K from this place on; `risk` is K for its tie group
        cdef double *risk = left + width
        cdef double *part = risk + width
        cdef double *level = part + width  # of the terms without an event up to 0
        memset(hazard, 0, width * sizeof(double))
        left[0] = self.n
        for j in range(1, width):
            left[j] = self.total_of(0)[j - 1] - self.n * self.lowest[j - 1]
        for i in range(rows):
            level[i] = -self.target * (1.0 if projection is None
                                       else sum_of(&projection[i, 0], width))
            fill_run(&terms[i, 0], self.count, level[i])
        for g in range(below):
            risk = left + width * (groups.start[g + 1] > groups.start[g] + 1)
            if risk != left:
                memcpy(risk, left, width * sizeof(double))
            for k in range(groups.start[g], groups.start[g + 1]):
                x = fetch(&groups, &self.ordering.x[0, 0], width - 1, k)
                leave(x, &self.lowest[0], width - 1, mass_at(&groups, k), groups.event[k], risk,
                      left, part, hazard)
                for i in range(rows * groups.event[k]):
                    terms[i, k] = level[i] + self.n * (part[i] if projection is None
                                                       else dot(&projection[i, 0], part, width))

    cdef int write(self) except -1 nogil:
        self.add_hazards(&self.sums[0], None, self.out)
        return 0

    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] terms) except -1 nogil:
        if projection.shape[0] > 2:
            return Equations.write_projected(self, projection, terms)
        self.add_hazards(&self.sums[0], projection, terms)
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        self.add_hazards(mean, None, None)
        for j in range(self.width):
            mean[j] -= self.target
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t width = self.width, below = self.groups_below(), g, i, j, k
        cdef double *sums = &self.sums[0]
        cdef double *weight = &self.block[0]
        cdef double *share = weight + width
        cdef double factor, events
        memset(sums, 0, width * width * sizeof(double))
        memset(variance, 0, width * width * sizeof(double))
        weight[0] = 1.0
        for g in range(groups.count - 1, -1, -1):
            for k in range(groups.start[g], groups.start[g + 1]):
                if k >= AHEAD:
                    prefetch(&self.ordering.x[groups.index[k - AHEAD], 0])
                for j in range(1, width):
                    weight[j] = self.ordering.x[groups.index[k], j - 1] - self.lowest[j - 1]
                for i in range(width):
                    factor = mass_at(&groups, k) * weight[i]
                    for j in range(i + 1):
                        sums[i * width + j] += factor * weight[j]
            events = events_in(&groups, g) if g < below else 0.0
            if events:
                for i in range(width):
                    share[i] = 1.0 / sums[i * width] if sums[i * width] > 0.0 else 0.0
                    factor = events * share[0] * share[i]
                    for j in range(i + 1):
                        variance[i * width + j] += factor * share[j] * sums[i * width + j]
            if g % 65536 == 0:
                poll(self.count)
        finish_gram(variance, width, self.n)
        return 0

    def influence(self):
        """The derivatives of the weighted hazards with respect to each subject's weight."""
        self.require_located()
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t below = self.groups_below(), g, j, k
        cdef double *share = &self.ordering.spare[0]
        cdef double *weight
        cdef double at_risk, hazard
        with nogil:
            self.filled = False
            self.ordering.gather(self.ordering.x, self.out, 1)
            for j in range(self.width):
                weight = &self.out[j, 0]
                for k in range(self.count):
                    weight[k] = weight[k] - self.lowest[j - 1] if j else 1.0
                at_risk = hazard = 0.0
                for g in range(groups.count - 1, -1, -1):
                    for k in range(groups.start[g], groups.start[g + 1]):
                        at_risk += mass_at(&groups, k) * weight[k]
                    share[g] = 1.0 / at_risk if g < below and at_risk > 0.0 else 0.0
                for g in range(groups.count):
                    for k in range(groups.start[g], groups.start[g + 1]):
                        hazard += groups.event[k] * mass_at(&groups, k) * weight[k] * share[g] ** 2
                    for k in range(groups.start[g], groups.start[g + 1]):
                        weight[k] *= self.n * (groups.event[k] * share[g] - hazard)
        return np.asarray(self.out).T
