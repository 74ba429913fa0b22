"""Estimating functions as Kaplan-Meier integrals, for the censored-data likelihood.

Inputs: an `Ordering` without weights, units or entry times, and parameters.

Outputs: a term for each distinct event, with its Kaplan-Meier mass (see events.pxd).

Order: the residuals are sorted at each move. Stute's rows must come sorted by stratum, then by y.

Each class gives its formula. Each event has its own term and its own mass, so nothing depends on
the order within ties. The largest residuals of a stratum all count as events.

The loops that write the terms are branch-free. Every position writes to the next event's column,
and only an event moves on from it, so a censored position's term is overwritten.
"""

from censel._core.blocks cimport counted_sum
from censel._core.equations.base cimport Equations
from censel._core.order.groups cimport Groups, at_risk, events_in, mass_at
from censel._core.order.ordering cimport Ordering
from censel._core.order.sums cimport gather

import numpy as np


cdef class EventEquations(Equations):
    """An estimating function with one term for each of `count` distinct events, in order."""

    cdef allocate_events(self):
        self.km_mass, self.event_copies, self.censored_before = np.empty((3, self.count))
        self.ends_stratum = np.empty(self.count, np.uint8)

    cdef const double *copies(self) noexcept nogil:
        return &self.event_copies[0] if self.ordering.has_copies else NULL

    cdef const double *list_events(self) noexcept nogil:
        """Mark the largest residuals as events, and set `count` and the fields of events.pxd.

        Returns the survival beyond each tie group but the last, in ordering.scratch. That is valid
        only if there is one stratum.
        """
        cdef Py_ssize_t s, g, k, n_events = 0
        cdef Groups groups
        cdef double *survival = &self.ordering.scratch[0]
        cdef double probability  # that each subject still at risk holds
        cdef double censored, not_failed
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            for k in range(groups.start[groups.count - 1], groups.end):
                self.ordering.event[k] = 1
            probability = 1.0 / self.n
            censored = 0.0
            for g in range(groups.count):
                for k in range(groups.start[g], groups.start[g + 1]):
                    if groups.event[k]:
                        self.event_copies[n_events] = mass_at(&groups, k)
                        self.km_mass[n_events] = probability * self.event_copies[n_events]
                        self.censored_before[n_events] = censored
                        self.ends_stratum[n_events] = False
                        censored = 0.0
                        n_events += 1
                if g + 1 < groups.count:  # the censored hand their probability to those beyond
                    not_failed = at_risk(&groups, g) - events_in(&groups, g)
                    censored += max(not_failed - at_risk(&groups, g + 1), 0.0)
                    survival[g] = probability * not_failed
                    probability *= not_failed / at_risk(&groups, g + 1)
            self.ends_stratum[n_events - 1] = True
        self.count = n_events
        return survival


cdef class RankEventEquations(EventEquations):
    """The rank functions of Zhou (2005), whose term is weight * (x - mean x at risk).

    The weight is 1 for log-rank, and 2 * (number at risk) / (n - 1) for Gehan.
    """

    cdef bint gehan

    def __init__(self, Ordering ordering, bint gehan):
        self.allocate(ordering, size=ordering.p, width=ordering.p)
        self.allocate_events()
        self.gehan = gehan

    cdef int write_position_terms(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef Py_ssize_t g, j, k, next_event
        cdef double *column  # x at each position, overwritten from the start by the events' terms
        cdef double x_at_risk, mean, weight = 1.0, x
        self.list_events()
        gather(self.ordering, self.ordering.x, self.terms, first_equation=0)
        for j in range(self.width):
            column = &self.terms[j, 0]
            x_at_risk = counted_sum(column, groups.mass, groups.end)
            next_event = 0
            for g in range(groups.count):
                mean = x_at_risk / at_risk(&groups, g)
                if self.gehan:
                    weight = 2.0 * at_risk(&groups, g) / (self.n - 1)
                for k in range(groups.start[g], groups.start[g + 1]):
                    x = column[k]
                    x_at_risk -= mass_at(&groups, k) * x
                    column[next_event] = weight * (x - mean)
                    next_event += groups.event[k]
        return 0


cdef class ImputedEventEquations(EventEquations):
    """Buckley and James's function, with the intercept first (Zhou and Li 2008).

    With z = (1, x) and S the residuals' survival, event k has the term

        e_k (z_k + its probability * the sum over the censored i before k of z_i / S(e_i)).
    """

    def __init__(self, Ordering ordering):
        self.allocate(ordering, size=ordering.p + 1, width=ordering.p + 1)
        self.allocate_events()

    cdef int write_position_terms(self) except -1 nogil:
        cdef Groups groups = self.ordering.groups(0)
        cdef const double *survival = self.list_events()
        cdef Py_ssize_t g, j, k, next_event
        cdef double *column  # z at each position, overwritten from the start by the events' terms
        cdef double handed_on, z_censored, residual, probability, z
        gather(self.ordering, self.ordering.x, self.terms, first_equation=1)
        for k in range(groups.end):
            self.terms[0, k] = 1.0
        for j in range(self.width):
            column = &self.terms[j, 0]
            next_event = 0
            handed_on = 0.0
            for g in range(groups.count):
                residual = self.ordering.residual[groups.start[g]] - self.parameters[0]
                probability = self.km_mass[next_event] / self.event_copies[next_event]
                z_censored = 0.0
                for k in range(groups.start[g], groups.start[g + 1]):
                    z = column[k]
                    column[next_event] = residual * (z + probability * handed_on)
                    next_event += groups.event[k]
                    z_censored += (1 - groups.event[k]) * mass_at(&groups, k) * z
                if g + 1 < groups.count:
                    handed_on += z_censored / survival[g]
        return 0


cdef class WeightedEventEquations(EventEquations):
    """The normal equations of Stute (1993), whose term is weight * z (y - z'b) with z = (1, x)."""

    cdef const double[::1] weight

    def __init__(self, Ordering ordering, const double[::1] weight):
        self.allocate(ordering, size=ordering.p + 1, width=ordering.p + 1)
        if weight.shape[0] != self.count:
            raise ValueError("weight needs one entry for each row")
        self.allocate_events()
        self.weight = weight
        with nogil:
            ordering.keep_row_order()
            self.list_events()
        ordering.release_order()  # the events and their masses are the same at any parameters

    cdef void after_move(self) noexcept nogil:
        pass  # the order is that of y

    cdef int write_position_terms(self) except -1 nogil:
        cdef Py_ssize_t p = self.size - 1, i, j, next_event = 0
        cdef const double *x
        cdef double residual
        for i in range(self.ordering.n):
            x = &self.ordering.x[i, 0]
            residual = self.ordering.y[i] - self.parameters[0]
            for j in range(p):
                residual -= x[j] * self.parameters[j + 1]
            residual *= self.weight[i]
            self.terms[0, next_event] = residual
            for j in range(p):
                self.terms[j + 1, next_event] = residual * x[j]
            next_event += self.ordering.event[i]
        return 0
