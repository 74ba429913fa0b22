"""Residuals in increasing order, with their tie groups, risk sets and Kaplan-Meier curves.

Inputs: the covariates, transformed times, event flags and study's layout (see ordering.pyi), and
slopes.

Outputs: for each position its row, residual, event flag and mass, and for each tie group its first
position and mass at risk (see ordering.pxd). Other kernels read them through `Ordering.groups`.

Order: each stratum's rows must be together. `keep_row_order` also needs them sorted by y.

The residuals are e = y - x @ slopes. Neighbours tie when they differ by no more than rounding
error, so log 6 - log 3 ties with log 4 - log 2 in any unit of time. The mass at risk at u is that
of the positions with e >= u. A row that enters late has a second, censored position just above its
entry residual, with the opposite mass, so every such sum leaves the row out until it has entered.
Other kernels therefore need no case for weights, copies or delayed entry. Survival is the product
of 1 - events / at risk over the tie groups (Kaplan and Meier 1958).
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t
from libc.string cimport memcmp, memcpy

from censel._core.order.bucket_sort cimport sort_into, tally_size
from censel._core.order.episodes cimport Episodes
from censel._core.order.groups cimport Groups, at_risk, events_in, kaplan_meier_mean
from censel._core.order.keys cimport (
    LABEL_BITS, PLAIN_SHIFT, label_shift, unpack_labels, unsorted_labels, write_keys,
    write_keys_with_entries,
)
from censel._core.platform cimport PREFETCH_AHEAD

import numpy as np

# A floor for a mass at risk that may be zero and is divided by. It is far below any real mass, and
# leaves room for the quotient to be multiplied without overflow.
SMALLEST_RISK_SET = 1e-200

# Each stratum has at least this weight in an average, so that the average exists without events.
SMALLEST_STRATUM_WEIGHT = 1e-100


cdef Py_ssize_t count_positions(Ordering ordering, Py_ssize_t s) noexcept nogil:
    """Return the number of positions in stratum s."""
    cdef Py_ssize_t count = ordering.bounds[s + 1] - ordering.bounds[s], i
    if not ordering.has_entry:
        return count
    if ordering.n_strata == 1:
        return ordering.n_positions
    for i in range(ordering.bounds[s], ordering.bounds[s + 1]):
        if ordering.entry[i] > -INFINITY:
            count += 1
    return count


cdef void find_ties(Ordering ordering, Py_ssize_t s, Py_ssize_t end) noexcept nogil:
    """Find the tie groups of stratum s, whose sorted positions stop before `end`."""
    cdef Py_ssize_t g = ordering.first_group[s], k
    cdef const double *residual = &ordering.residual[0]
    cdef uint32_t *start = &ordering.group_start[0]
    cdef double tolerance = ordering.tolerance
    for k in range(start[g] + 1, end):  # branch-free: a start is kept only after a gap
        start[g + 1] = <uint32_t>k
        g += residual[k] - residual[k - 1] > tolerance
    start[g + 1] = <uint32_t>end
    ordering.first_group[s + 1] = g + 1


cdef void write_masses(Ordering ordering) noexcept nogil:
    """Set each position's mass to its unit's copies times its factor."""
    cdef Py_ssize_t n_positions = ordering.n_positions, k
    cdef double *mass = &ordering.mass[0]
    if not ordering.has_copies:
        memcpy(mass, &ordering.factor[0], n_positions * sizeof(double))
        return
    if ordering.has_units:
        for k in range(n_positions):
            mass[k] = ordering.term_copies[ordering.unit_at[k]]
    else:
        memcpy(mass, &ordering.term_copies[0], n_positions * sizeof(double))
    if ordering.has_factors:
        for k in range(n_positions):
            mass[k] *= ordering.factor[k]


cdef check_layout(Ordering ordering):
    """Refuse optional arrays of the wrong length."""
    cdef Py_ssize_t n = ordering.n
    if (
        (ordering.has_copies and ordering.unit_copies.shape[0] != ordering.n_units)
        or (ordering.has_units and ordering.unit.shape[0] != n)
        or (ordering.has_entry and ordering.entry.shape[0] != n)
        or (ordering.weight is not None and ordering.weight.shape[0] != n)
        or ordering.bounds[ordering.n_strata] != n
        or ordering.pair_scale.shape[0] != ordering.n_strata
    ):
        raise ValueError("the design's arrays do not match the rows")


cdef allocate_order(Ordering ordering):
    """Allocate everything that a sort writes to."""
    cdef Py_ssize_t n_positions = ordering.n_positions
    ordering.slopes = np.zeros(ordering.p)
    ordering.residual = np.empty(n_positions)
    ordering.scratch = np.empty(n_positions)
    ordering.row = np.zeros(n_positions + PREFETCH_AHEAD, np.uint32)
    ordering.group_start = np.empty(n_positions + 1, np.uint32)
    ordering.event = np.empty(n_positions, np.uint8)
    ordering.tally = np.empty(tally_size(n_positions), np.uint32)
    ordering.first_group = np.zeros(ordering.n_strata + 1, np.intp)
    if ordering.has_entry:
        ordering.row_scratch = np.empty(ordering.n)
    if ordering.has_units:
        ordering.unit_at = np.empty(n_positions, np.uint32)
        ordering.unit_id = np.arange(ordering.n_units, dtype=np.uint32)
    if ordering.has_copies or ordering.has_factors:
        ordering.allocate_masses()


@cython.final
cdef class Ordering:
    """One thread's workspace for sorting the residuals y - x @ slopes within strata."""

    def __init__(self, const double[:, ::1] x, const double[::1] y,
                 const unsigned char[::1] event, const double[::1] roundoff, double slack=0.0, *,
                 const double[::1] copies=None, const double[::1] weight=None,
                 const Py_ssize_t[::1] bounds=None, const double[::1] scale=None,
                 const int[::1] unit=None, bint isolated=False, const double[::1] entry=None,
                 Episodes episodes=None):
        cdef Py_ssize_t n = x.shape[0]
        self.has_entry = entry is not None
        cdef long long row_limit = 1LL << (LABEL_BITS - label_shift(self))
        if not 0 < n < row_limit or y.shape[0] != n or event.shape[0] != n:
            raise ValueError("x, y and event need one length, below 2**31, or 2**30 with entry")
        if x.shape[1] < 1 or roundoff.shape[0] != x.shape[1] + 1:
            raise ValueError("roundoff needs one entry for each column of x, and one for y")
        self.n = n
        self.p = x.shape[1]
        self.x = x
        self.y = y
        self.row_event = event
        self.roundoff = roundoff
        self.slack = slack
        self.weight = weight
        self.entry = entry
        self.episodes = episodes
        self.isolated = isolated

        self.bounds = np.array([0, n], np.intp) if bounds is None else bounds
        self.n_strata = self.bounds.shape[0] - 1
        self.pair_scale = np.ones(self.n_strata) if scale is None else scale

        self.n_positions = n
        if self.has_entry:
            self.n_positions += np.count_nonzero(np.greater(entry, -INFINITY))
            if unit is None:  # a row's two positions add up to one term
                unit = np.arange(n, dtype=np.int32)
        self.unit = unit
        self.unit_copies = copies
        self.has_units = unit is not None
        self.has_copies = copies is not None
        self.has_factors = self.has_entry or weight is not None
        self.n_units = np.max(unit) + 1 if self.has_units else n
        check_layout(self)
        self.total_units = np.sum(copies) if self.has_copies else self.n_units
        allocate_order(self)

    cdef allocate_masses(self):
        """Allocate the arrays that are needed only if some mass is not one."""
        self.has_masses = True
        self.mass = np.empty(self.n_positions)
        self.risk = np.empty(self.n_positions + self.n_strata)
        self.factor = np.empty(self.n_positions) if self.has_factors else None
        if self.has_copies:
            self.term_copies = np.array(self.unit_copies) if self.has_units else np.empty(self.n)

    cdef release_order(self):
        """Free the order, for a kernel that owns the ordering and will not use it again."""
        self.residual = None
        self.scratch = None
        self.row = None
        self.group_start = None
        self.n_groups = 0

    cdef void sort_at(self, const double *slopes) noexcept nogil:
        """Sort the residuals at `slopes`, unless that is the order already."""
        cdef Py_ssize_t p = self.p, first = 0, count, j, s
        if self.sorted_at_slopes and memcmp(&self.slopes[0], slopes, p * sizeof(double)) == 0:
            return  # as when only an intercept has moved
        memcpy(&self.slopes[0], slopes, p * sizeof(double))
        self.sorted_at_slopes = True
        self.tolerance = self.slack + self.roundoff[p]
        for j in range(p):
            self.tolerance += self.roundoff[j] * fabs(slopes[j])
        if self.has_entry:
            write_keys_with_entries(self, slopes)
        else:
            write_keys(self, slopes)
        self.group_start[0] = 0
        for s in range(self.n_strata):
            count = count_positions(self, s)
            sort_into(key=&self.scratch[first], label=unsorted_labels(self) + first,
                      sorted_key=&self.residual[first], sorted_label=&self.row[first], n=count,
                      tally=&self.tally[0])
            first += count
            find_ties(self, s, end=first)
        self.n_groups = self.first_group[self.n_strata]
        unpack_labels(self)

    cdef void keep_row_order(self) noexcept nogil:
        """Take y as the residuals, without a sort. Only equal values tie, and none enters late."""
        cdef Py_ssize_t i, s
        self.sorted_at_slopes = False
        self.tolerance = 0.0
        for i in range(self.n):
            self.row[i] = (<uint32_t>i << PLAIN_SHIFT) | self.row_event[i]
            self.residual[i] = self.y[i]
        self.group_start[0] = 0
        for s in range(self.n_strata):
            find_ties(self, s, end=self.bounds[s + 1])
        self.n_groups = self.first_group[self.n_strata]
        unpack_labels(self)

    cdef void sum_risk_sets(self) noexcept nogil:
        """Set each position's mass, and each tie group's mass at risk."""
        cdef Py_ssize_t s, g, k
        cdef const double *mass = &self.mass[0]
        cdef double *risk
        cdef double above
        cdef Groups groups
        write_masses(self)
        for s in range(self.n_strata):
            groups = self.groups(s)
            risk = &self.risk[self.first_group[s] + s]
            above = 0.0
            for k in range(groups.end - groups.first - 1, -1, -1):
                above += mass[groups.first + k]
                risk[k] = above
            if groups.count < groups.end - groups.first:  # keep the sum at each group's start
                for g in range(groups.count):
                    risk[g] = risk[groups.start[g] - groups.first]
            risk[groups.count] = 0.0
            if self.has_entry:  # masses cancel, and could round to less than the events, or to 0
                for g in range(groups.count):
                    risk[g] = max(risk[g], events_in(&groups, g), SMALLEST_RISK_SET)

    cdef Groups groups(self, Py_ssize_t s) noexcept nogil:
        """Return a view of stratum s, which is valid until the next sort."""
        cdef Groups groups
        groups.count = self.first_group[s + 1] - self.first_group[s]
        groups.start = &self.group_start[self.first_group[s]]
        groups.first = groups.start[0]
        groups.end = groups.start[groups.count]
        groups.row = &self.row[0]
        groups.event = &self.event[0]
        groups.mass = &self.mass[0] if self.has_masses else NULL
        groups.risk = &self.risk[self.first_group[s] + s] if self.has_masses else NULL
        return groups

    def sort(self, slopes):
        """Sort the residuals at `slopes`."""
        cdef const double[::1] view = np.ascontiguousarray(slopes, float)
        if view.shape[0] != self.p:
            raise ValueError(f"expected {self.p} slopes, got {view.shape[0]}")
        with nogil:
            self.sort_at(&view[0])

    def order(self):
        """Return the row at each position."""
        self.require_sorted()
        return np.array(self.row[:self.n_positions])

    def residuals(self):
        """Return the residual at each position."""
        self.require_sorted()
        return np.array(self.residual[:self.n_positions])

    def factors(self):
        """Return each position's weight, negated at an entry; None without weights or entries."""
        self.require_sorted()
        if not self.has_factors:
            return None
        return np.array(self.factor[:self.n_positions])

    def by_row(self, values):
        """Return, for each row, the value at its exit's position less any at its entry's."""
        self.require_sorted()
        cdef const double[:, :] source = np.reshape(values, (self.n_positions, -1))
        result = np.zeros((self.n, source.shape[1]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k, j
        cdef double sign
        with nogil:
            for k in range(self.n_positions):
                sign = -1.0 if self.has_entry and self.factor[k] < 0 else 1.0
                for j in range(source.shape[1]):
                    out[self.row[k], j] += sign * source[k, j]
        return result.reshape(self.n, *np.shape(values)[1:])

    def exits(self):
        """Return each row's residual at its exit."""
        residuals = self.residuals()
        if self.has_factors:
            residuals *= self.factors() > 0  # a vectorised mask, which takes the entries out
        return self.by_row(residuals)

    def group_starts(self):
        """Return the first position of each tie group, and then the number of positions."""
        self.require_sorted()
        return np.array(self.group_start[:self.n_groups + 1])

    def first_groups(self):
        """Return the first tie group of each stratum, and then the number of groups."""
        self.require_sorted()
        return np.array(self.first_group)

    def mean(self):
        """Return the strata's Kaplan-Meier means, averaged in proportion to their events."""
        self.require_sorted()
        cdef Py_ssize_t s, g
        cdef Groups groups
        cdef double total = 0.0, total_weight = 0.0, weight
        with nogil:
            for s in range(self.n_strata):
                groups = self.groups(s)
                weight = SMALLEST_STRATUM_WEIGHT
                if self.n_strata > 1:  # a single stratum's weight cancels
                    for g in range(groups.count):
                        weight += events_in(&groups, g)
                total += weight * kaplan_meier_mean(&groups, &self.residual[0], &self.scratch[0])
                total_weight += weight
        return total / total_weight

    def risk_table(self):
        """Return each tie group's residual, the mass at risk there, and the mass of its events."""
        self.require_sorted()
        table = np.empty((3, self.n_groups))
        cdef double[:, ::1] out = table
        cdef Py_ssize_t s, g, column
        cdef Groups groups
        with nogil:
            for s in range(self.n_strata):
                groups = self.groups(s)
                for g in range(groups.count):
                    column = self.first_group[s] + g
                    out[0, column] = self.residual[groups.start[g]]
                    out[1, column] = at_risk(&groups, g)
                    out[2, column] = events_in(&groups, g)
        return table[0], table[1], table[2]

    def kaplan_meier(self):
        """Return each tie group's residual, the survival beyond it, and the hazard up to it."""
        self.require_sorted()
        table = np.empty((3, self.n_groups))
        cdef double[:, ::1] out = table
        cdef Py_ssize_t s, g, column
        cdef double hazard, survival, cumulative_hazard
        cdef Groups groups
        with nogil:
            for s in range(self.n_strata):
                groups = self.groups(s)
                survival = 1.0
                cumulative_hazard = 0.0
                for g in range(groups.count):
                    hazard = events_in(&groups, g) / at_risk(&groups, g)
                    survival *= 1.0 - hazard
                    cumulative_hazard += hazard
                    column = self.first_group[s] + g
                    out[0, column] = self.residual[groups.start[g]]
                    out[1, column] = survival
                    out[2, column] = cumulative_hazard
        return table[0], table[1], table[2]

    def require_sorted(self):
        """Refuse to read a workspace that holds no order yet."""
        if self.n_groups == 0:
            raise RuntimeError("the residuals have not been sorted yet")
