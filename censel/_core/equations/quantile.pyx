"""The equations of Yang's censored quantile regression."""

from libc.math cimport log1p
from libc.string cimport memcpy, memset

from censel._core.dense cimport finish_gram
from censel._core.order.ordering cimport AHEAD, Groups, Ordering, mass_at, events_in, fetch
from censel._core.platform cimport poll, prefetch
from censel._core.equations.base cimport Equations, store

import numpy as np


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

    cdef inline void add_hazards(self, double *hazard, double *out) noexcept nogil:
        """Set `hazard` to the weighted hazards up to 0, and if asked write those terms."""
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t n = self.out.shape[1], p = self.ordering.p, g, j, k
        cdef const double *covariates = &self.ordering.x[0, 0]
        cdef const double *lowest = &self.lowest[0]
        cdef const double *x
        cdef double *left = &self.block[0]  # K from this place on; `risk` is K for its tie group
        cdef double *risk
        cdef double subjects = self.n, target = self.target, copies, flag, weight, part
        cdef bint tied
        memset(hazard, 0, self.width * sizeof(double))
        left[0] = subjects
        for j in range(p):
            left[j + 1] = self.total_of(0)[j] - subjects * lowest[j]
        for g in range(self.groups_below()):
            tied = groups.start[g + 1] > groups.start[g] + 1
            risk = left + self.width if tied else left
            if tied:
                memcpy(risk, left, self.width * sizeof(double))
            for k in range(groups.start[g], groups.start[g + 1]):
                x, copies = fetch(&groups, covariates, p, k), mass_at(&groups, k)
                flag = groups.event[k]
                for j in range(p + 1):
                    weight = x[j - 1] - lowest[j - 1] if j else 1.0
                    part = flag * weight / max(risk[j], weight + 1e-300)
                    left[j] -= copies * weight
                    hazard[j] += copies * part
                    if out != NULL:
                        store(out + j * n + k, subjects * part - target)

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j, k, above = self.ordering.start[self.groups_below()]
        cdef double *row
        cdef double value = -self.target
        self.add_hazards(&self.sums[0], &self.out[0, 0])
        for j in range(self.width):
            row = &self.out[j, 0]
            for k in range(above, self.count):
                row[k] = value
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        self.add_hazards(mean, NULL)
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
