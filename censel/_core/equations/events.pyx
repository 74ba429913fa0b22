"""Estimating functions as Kaplan-Meier integrals, for the censored-data likelihood.

Each event has its own row and its own mass, so nothing depends on the order within ties. The
largest residuals of a stratum all count as events.
"""

from libc.stdint cimport uint32_t

from censel._core.dense cimport sum_of
from censel._core.order.ordering cimport Ordering, count_events
from censel._core.equations.base cimport Equations

import numpy as np


cdef class EventEquations(Equations):
    """One row for each of `count` events, in order; the rows add up to U.

    Event k has Kaplan-Meier mass mass[k]. For waiting[k] censored subjects it is the first
    event beyond them. closes[k] marks the last event of a stratum.
    """

    cdef allocate_events(self, Py_ssize_t capacity):
        self.mass = np.empty(capacity)
        self.waiting, self.closes = np.empty(capacity, np.uint32), np.empty(capacity, np.uint8)

    cdef void weigh_events(self, const int *stratum) noexcept nogil:
        """Reclassify the largest residuals, and set count, mass, waiting and closes.

        Without strata, ordering.spare[g] is left as the survival beyond tie group g.
        """
        cdef Py_ssize_t n = self.n, g, k, first, end, events, stop = 0, m = 0, waiting = 0
        cdef unsigned char *event = &self.ordering.event[0]
        cdef double mass = 0.0
        for g in range(self.ordering.n_groups):
            first, end = self.ordering.start[g], self.ordering.start[g + 1]
            if first == stop:
                stop = n if stratum == NULL else end
                while stop < n and stratum[stop] == stratum[first]:
                    stop += 1
                mass = 1.0 / n
            if end == stop:
                for k in range(first, end):
                    event[k] = 1
            events = count_events(event, first, end)
            for k in range(m, m + events):
                self.mass[k], self.waiting[k], self.closes[k] = mass, <uint32_t>waiting, 0
                waiting = 0
            m += events
            if end == stop:
                self.closes[m - 1] = 1
            else:  # the censored hand their mass on to those beyond them
                waiting += end - first - events
                mass *= (stop - first - events) / <double>(stop - end)
                if stratum == NULL:
                    self.ordering.spare[g] = mass * (stop - end)
        self.count = m


cdef class RankEventEquations(EventEquations):
    """Rows x_k - mean x at risk (Zhou 2005); for Gehan's, times 2 / (n - 1) * number at risk."""

    cdef bint gehan

    def __init__(self, Ordering ordering, bint gehan):
        self.allocate(ordering, ordering.p, ordering.p)
        self.allocate_events(self.n)
        self.gehan = gehan

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t n = self.n, g, j, k, m, first
        cdef double *row
        cdef double at_risk, mean, weight, x
        self.weigh_events(NULL)
        self.ordering.gather(self.ordering.x, self.out, 0)
        for j in range(self.width):
            row, m = &self.out[j, 0], 0
            at_risk = sum_of(row, n)
            for g in range(self.ordering.n_groups):
                first = self.ordering.start[g]
                mean = at_risk / (n - first)
                weight = 2.0 * (n - first) / (n - 1) if self.gehan else 1.0
                for k in range(first, self.ordering.start[g + 1]):
                    x = row[k]
                    at_risk -= x
                    row[m] = weight * (x - mean)
                    m += self.ordering.event[k]
        return 0


cdef class ImputedEventEquations(EventEquations):
    """Buckley and James's function, the intercept first (Zhou and Li 2008).

    Row k is e_k (z_k + mass_k * the sum over censored i before k of z_i / S(e_i)).
    """

    def __init__(self, Ordering ordering):
        self.allocate(ordering, ordering.p + 1, ordering.p + 1)
        self.allocate_events(self.n)

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t n = self.n, g, j, k, m, first, end
        cdef double *row
        cdef double handed_on, censored, residual, mass, z
        self.weigh_events(NULL)
        self.ordering.gather(self.ordering.x, self.out, 1)
        for k in range(n):
            self.out[0, k] = 1.0
        for j in range(self.width):
            row, m, handed_on = &self.out[j, 0], 0, 0.0
            for g in range(self.ordering.n_groups):
                first, end = self.ordering.start[g], self.ordering.start[g + 1]
                residual = self.ordering.value[first] - self.parameters[0]
                censored, mass = 0.0, self.mass[m]
                for k in range(first, end):
                    z = row[k]
                    row[m] = residual * (z + mass * handed_on)
                    m += self.ordering.event[k]
                    censored += (1 - self.ordering.event[k]) * z
                if end < n:
                    handed_on += censored / self.ordering.spare[g]
        return 0


cdef class WeightedEventEquations(EventEquations):
    """Stute's rows weight_k z_k (y_k - z_k'b), for subjects sorted by stratum and then by y."""

    cdef const double[::1] weight

    def __init__(self, Ordering ordering, const int[::1] stratum, const double[::1] weight):
        self.allocate(ordering, ordering.p + 1, ordering.p + 1)
        if stratum.shape[0] != self.n or weight.shape[0] != self.n:
            raise ValueError("stratum and weight need one entry for each subject")
        self.allocate_events(self.n)
        self.weight = weight
        with nogil:
            ordering.keep_order(stratum)
            self.weigh_events(&stratum[0])
        ordering.forget()

    cdef void locate(self) noexcept nogil:
        pass  # the order is that of y

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t p = self.size - 1, i, j, m = 0
        cdef const double *x
        cdef double residual
        for i in range(self.n):  # a censored subject's row is overwritten by the next event's
            x = &self.ordering.x[i, 0]
            residual = self.ordering.y[i] - self.parameters[0]
            for j in range(p):
                residual -= x[j] * self.parameters[j + 1]
            residual *= self.weight[i]
            self.out[0, m] = residual
            for j in range(p):
                self.out[j + 1, m] = residual * x[j]
            m += self.ordering.event[i]
        return 0
