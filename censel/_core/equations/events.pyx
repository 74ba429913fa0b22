"""Estimating functions as Kaplan-Meier integrals, for the censored-data likelihood.

Each event has its own term and its own mass, so nothing depends on the order within ties. The
largest residuals of a stratum all count as events.
"""

from censel._core.dense cimport counted_sum
from censel._core.equations.base cimport Equations
from censel._core.order.ordering cimport Groups, Ordering, at_risk, events_in, mass_at

import numpy as np


cdef class EventEquations(Equations):
    """One term for each of `count` distinct events, in order.

    Event k is times[k] identical ones, with Kaplan-Meier mass mass[k] in all. For waiting[k]
    censored subjects it is the first event beyond them. closes[k] marks a stratum's last event.
    """

    cdef allocate_events(self):
        self.mass, self.times, self.waiting = np.empty((3, self.count))
        self.closes = np.empty(self.count, np.uint8)

    cdef const double *copies(self) noexcept nogil:
        return &self.times[0] if self.ordering.counted else NULL

    cdef void weigh_events(self) noexcept nogil:
        """Reclassify the largest residuals, and set count, mass, times, waiting and closes.

        Without strata, ordering.spare[g] is left as the survival beyond tie group g.
        """
        cdef Py_ssize_t s, g, k, m = 0
        cdef Groups groups
        cdef double share, waiting = 0.0, surviving
        for s in range(self.ordering.n_strata):
            groups, share = self.ordering.groups(s), 1.0 / self.n
            for k in range(groups.start[groups.count - 1], groups.end):
                self.ordering.event[k] = 1
            for g in range(groups.count):
                for k in range(groups.start[g], groups.start[g + 1]):
                    if groups.event[k]:
                        self.times[m], self.waiting[m] = mass_at(&groups, k), waiting
                        self.mass[m], self.closes[m], waiting = share * self.times[m], 0, 0.0
                        m += 1
                if g + 1 < groups.count:  # the censored hand their mass on to those beyond them
                    surviving = at_risk(&groups, g) - events_in(&groups, g)
                    waiting += max(surviving - at_risk(&groups, g + 1), 0.0)
                    self.ordering.spare[g] = share * surviving
                    share *= surviving / at_risk(&groups, g + 1)
            self.closes[m - 1], waiting = 1, 0.0
        self.count = m


cdef class RankEventEquations(EventEquations):
    """Terms x_k - mean x at risk (Zhou 2005); for Gehan's, times 2 / (n - 1) * number at risk."""

    cdef bint gehan

    def __init__(self, Ordering ordering, bint gehan):
        self.allocate(ordering, ordering.p, ordering.p)
        self.allocate_events()
        self.gehan = gehan

    cdef int write(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t g, j, k, m
        cdef double *column
        cdef double left, mean, weight, x
        self.weigh_events()
        self.ordering.gather(self.ordering.x, self.out, 0)
        for j in range(self.width):
            column, m = &self.out[j, 0], 0
            left = counted_sum(column, groups.mass, groups.end)
            for g in range(groups.count):
                mean = left / at_risk(&groups, g)
                weight = 2.0 * at_risk(&groups, g) / (self.n - 1) if self.gehan else 1.0
                for k in range(groups.start[g], groups.start[g + 1]):
                    x = column[k]
                    left -= mass_at(&groups, k) * x
                    column[m] = weight * (x - mean)
                    m += groups.event[k]
        return 0


cdef class ImputedEventEquations(EventEquations):
    """Buckley and James's function, the intercept first (Zhou and Li 2008).

    Term k is e_k (z_k + its share of mass * the sum over censored i before k of z_i / S(e_i)).
    """

    def __init__(self, Ordering ordering):
        self.allocate(ordering, ordering.p + 1, ordering.p + 1)
        self.allocate_events()

    cdef int write(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t g, j, k, m
        cdef double *column
        cdef double handed_on, censored, residual, share, z
        self.weigh_events()
        self.ordering.gather(self.ordering.x, self.out, 1)
        for k in range(groups.end):
            self.out[0, k] = 1.0
        for j in range(self.width):
            column, m, handed_on = &self.out[j, 0], 0, 0.0
            for g in range(groups.count):
                residual = self.ordering.value[groups.start[g]] - self.parameters[0]
                censored, share = 0.0, self.mass[m] / self.times[m]
                for k in range(groups.start[g], groups.start[g + 1]):
                    z = column[k]
                    column[m] = residual * (z + share * handed_on)
                    m += groups.event[k]
                    censored += (1 - groups.event[k]) * mass_at(&groups, k) * z
                if g + 1 < groups.count:
                    handed_on += censored / self.ordering.spare[g]
        return 0


cdef class WeightedEventEquations(EventEquations):
    """Stute's terms weight_k z_k (y_k - z_k'b), for rows sorted by stratum and then by y."""

    cdef const double[::1] weight

    def __init__(self, Ordering ordering, const double[::1] weight):
        self.allocate(ordering, ordering.p + 1, ordering.p + 1)
        if weight.shape[0] != self.count:
            raise ValueError("weight needs one entry for each row")
        self.allocate_events()
        self.weight = weight
        with nogil:
            ordering.keep_order()
            self.weigh_events()
        ordering.value = ordering.spare = ordering.index = ordering.start = None  # not needed again
        ordering.n_groups = 0

    cdef void locate(self) noexcept nogil:
        pass  # the order is that of y

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t p = self.size - 1, i, j, m = 0
        cdef const double *x
        cdef double residual
        for i in range(self.ordering.n):  # a censored row's term is overwritten by the next event's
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
