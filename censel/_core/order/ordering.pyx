"""Residuals in increasing order, with their tie groups, risk sets and Kaplan-Meier law."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t
from libc.string cimport memcmp, memcpy, memset

from censel._core.order.episodes cimport Episodes
from censel._core.order.sorting cimport sort_into, tally_size
from censel._core.platform cimport prefetch
from censel._core.products cimport add_rows, subtract_fitted

import numpy as np


@cython.final
cdef class Ordering:
    """One thread's workspace for ordering the residuals y - x @ slopes, within strata.

    After `arrange`, place k holds row index[k], with residual value[k] and flag event[k]. Tie
    group g is the places from start[g] up to start[g + 1], and stratum s has the groups from
    first_group[s] up to first_group[s + 1]. `spare` is scratch space for the kernels.

    Neighbours tie when they differ by no more than rounding, which is roundoff[p] plus
    roundoff[j] * |slopes[j]| over j, plus `slack`. So log 6 - log 3 ties with log 4 - log 2, in any
    unit of time.

    The study's design is all here, so that kernels see only places with masses:

    - Stratum s has the rows from bounds[s] up to bounds[s + 1]. Its pairs count scale[s] times.
    - Row i belongs to the independent unit[i], by default its own. There are copies[u] of unit u,
      and `subjects` in all. If `isolated`, no stratum holds two units.
    - A row has the mass weight[i] times its unit's copies.
    - A row with a finite `entry` has a second, censored place just above its entry residual, with
      the opposite mass. Every sum over a risk set then leaves it out until it has entered.
    """

    def __init__(self, const double[:, ::1] x, const double[::1] y,
                 const unsigned char[::1] event, const double[::1] roundoff, double slack=0.0, *,
                 const double[::1] copies=None, const double[::1] weight=None,
                 const Py_ssize_t[::1] bounds=None, const double[::1] scale=None,
                 const int[::1] unit=None, bint isolated=False, const double[::1] entry=None,
                 Episodes episodes=None):
        cdef Py_ssize_t n = x.shape[0], places = n
        self.truncated, self.counted = entry is not None, copies is not None
        if not 0 < n < 2 ** (31 - self.truncated) or y.shape[0] != n or event.shape[0] != n:
            raise ValueError("x, y and event need one length, below 2**31, or 2**30 with entry")
        if x.shape[1] < 1 or roundoff.shape[0] != x.shape[1] + 1:
            raise ValueError("roundoff needs one entry for each column of x, and one for y")
        self.n, self.p, self.slack, self.slopes = n, x.shape[1], slack, np.zeros(x.shape[1])
        self.x, self.y, self.observed, self.roundoff = x, y, event, roundoff
        self.entry, self.episodes, self.weight, self.isolated = entry, episodes, weight, isolated
        self.bounds = np.array([0, n], np.intp) if bounds is None else bounds
        self.n_strata = self.bounds.shape[0] - 1
        self.scale = np.ones(self.n_strata) if scale is None else scale
        if self.truncated:
            places += np.count_nonzero(np.isfinite(entry))
            self.entered = np.empty(n)
            unit = np.arange(n, dtype=np.int32) if unit is None else unit
        self.places, self.unit, self.unit_copies = places, unit, copies
        self.grouped, self.weighted = unit is not None, self.truncated or weight is not None
        self.n_units = np.max(unit) + 1 if self.grouped else n
        if (self.counted and copies.shape[0] != self.n_units or self.grouped and unit.shape[0] != n
                or self.truncated and entry.shape[0] != n or self.bounds[self.n_strata] != n
                or weight is not None and weight.shape[0] != n
                or self.scale.shape[0] != self.n_strata):
            raise ValueError("the design's arrays do not match the rows")
        self.subjects = np.sum(copies) if self.counted else self.n_units
        self.value, self.spare = np.empty(places), np.empty(places)
        self.index = np.zeros(places + AHEAD, np.uint32)
        self.start = np.empty(places + 1, np.uint32)
        self.event, self.tally = np.empty(places, np.uint8), np.empty(tally_size(places), np.uint32)
        self.first_group = np.zeros(self.n_strata + 1, np.intp)
        if self.grouped:
            self.unit_at = np.empty(places, np.uint32)
            self.unit_id = np.arange(self.n_units, dtype=np.uint32)
        if self.counted or self.weighted:
            self.reserve_masses()

    cdef reserve_masses(self):
        self.massive = True
        self.mass, self.risk = np.empty(self.places), np.empty(self.places + self.n_strata)
        self.factor = np.empty(self.places) if self.weighted else None
        if self.counted:
            self.copies = np.array(self.unit_copies) if self.grouped else np.empty(self.n)

    cdef void arrange(self, const double *slopes) noexcept nogil:
        cdef Py_ssize_t p = self.p, i, s
        if self.arranged and memcmp(&self.slopes[0], slopes, p * sizeof(double)) == 0:
            return  # as when only an intercept has moved
        memcpy(&self.slopes[0], slopes, p * sizeof(double))
        self.arranged, self.tolerance = True, self.slack + self.roundoff[p]
        for i in range(p):
            self.tolerance += self.roundoff[i] * fabs(slopes[i])
        subtract_fitted(&self.y[0], &self.x[0, 0], slopes, self.n, p, &self.spare[0])
        if self.truncated:
            for i in range(self.n):
                self.entered[i] = self.entry[i] - (self.y[i] - self.spare[i])
            if self.episodes is not None:
                self.episodes.accumulate(&self.y[0], &self.spare[0], &self.entered[0])
            memcpy(&self.mass[0], &self.spare[0], self.n * sizeof(double))
        self.start[0] = 0
        for s in range(self.n_strata):
            self.sort_stratum(s)
        self.n_groups = self.first_group[self.n_strata]
        self.weigh_places()

    cdef void sort_stratum(self, Py_ssize_t s) noexcept nogil:
        """A label holds the row, then whether this is its entry, then the event flag."""
        cdef Py_ssize_t first = self.start[self.first_group[s]], end = first, i
        cdef const unsigned char *observed = &self.observed[0]
        cdef double *key = &self.spare[0]
        cdef uint32_t *label = &self.start[1]  # free, since there are no more groups than places
        cdef double nudge = 3.0 * self.tolerance + 1e-300, entered
        if self.truncated:
            for i in range(self.bounds[s], self.bounds[s + 1]):
                key[end], label[end] = self.mass[i], <uint32_t>i << 2 | observed[i]
                end += 1
                if self.entry[i] > -INFINITY:
                    entered = self.entered[i] + (nudge + 4e-16 * fabs(self.entered[i]))
                    key[end], label[end] = min(entered, self.mass[i]), <uint32_t>i << 2 | 2
                    end += 1
        else:
            end = self.bounds[s + 1]
            for i in range(first, end):
                label[i] = <uint32_t>i << 1 | observed[i]
        sort_into(key + first, label + first, &self.value[first], &self.index[first], end - first,
                  &self.tally[0])
        self.find_ties(s, end)

    cdef void find_ties(self, Py_ssize_t s, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t g = self.first_group[s], k
        cdef const double *value = &self.value[0]
        cdef uint32_t *start = &self.start[0]
        cdef double tolerance = self.tolerance
        for k in range(start[g] + 1, end):
            start[g + 1] = <uint32_t>k
            g += value[k] - value[k - 1] > tolerance
        start[g + 1], self.first_group[s + 1] = <uint32_t>end, g + 1

    cdef void weigh_places(self) noexcept nogil:
        """Unpack the labels, and look up each place's unit and mass."""
        cdef Py_ssize_t places = self.places, k
        cdef uint32_t *index = &self.index[0]
        cdef unsigned char *event = &self.event[0]
        cdef int shift = 1 + self.truncated
        if self.truncated:
            for k in range(places):
                self.factor[k] = 1.0 - (index[k] & 2)
        for k in range(places):
            event[k] = index[k] & 1
            index[k] >>= shift
        if self.weight is not None:
            for k in range(places):
                self.factor[k] = self.weight[index[k]] * (self.factor[k] if self.truncated else 1.0)
        if self.grouped:
            for k in range(places):
                self.unit_at[k] = self.unit[index[k]]
        elif self.counted:
            for k in range(places):
                self.copies[k] = self.unit_copies[index[k]]
        if self.massive:
            self.sum_risk_sets()

    cdef void sum_risk_sets(self) noexcept nogil:
        """Set `mass` and `risk`. A risk set is never lighter than its events, nor quite empty."""
        cdef Py_ssize_t places = self.places, s, g, k
        cdef double *mass = &self.mass[0]
        cdef double *risk
        cdef double above
        cdef Groups groups
        if not self.counted:
            memcpy(mass, &self.factor[0], places * sizeof(double))
        elif not self.grouped:
            memcpy(mass, &self.copies[0], places * sizeof(double))
        else:
            for k in range(places):
                mass[k] = self.copies[self.unit_at[k]]
        if self.counted and self.weighted:
            for k in range(places):
                mass[k] *= self.factor[k]
        for s in range(self.n_strata):
            groups, risk = self.groups(s), &self.risk[self.first_group[s] + s]
            above = 0.0
            for k in range(groups.end - groups.first - 1, -1, -1):
                above += mass[groups.first + k]
                risk[k] = above
            if groups.count < groups.end - groups.first:  # keep each tie group's first place
                for g in range(groups.count):
                    risk[g] = risk[groups.start[g] - groups.first]
            risk[groups.count] = 0.0
            for g in range(groups.count if self.truncated else 0):
                risk[g] = max(risk[g], events_in(&groups, g), 1e-200)

    cdef Groups groups(self, Py_ssize_t s) noexcept nogil:
        cdef Groups groups
        groups.count = self.first_group[s + 1] - self.first_group[s]
        groups.start = &self.start[self.first_group[s]]
        groups.first, groups.end = groups.start[0], groups.start[groups.count]
        groups.index, groups.event = &self.index[0], &self.event[0]
        groups.mass = &self.mass[0] if self.massive else NULL
        groups.risk = &self.risk[self.first_group[s] + s] if self.massive else NULL
        return groups

    cdef void keep_order(self) noexcept nogil:
        """Order by y alone, by which the rows of each stratum must be sorted."""
        cdef Py_ssize_t i, s
        self.arranged, self.tolerance, self.start[0] = False, 0.0, 0
        for i in range(self.n):
            self.index[i], self.value[i] = <uint32_t>i << 1 | self.observed[i], self.y[i]
        for s in range(self.n_strata):
            self.find_ties(s, self.bounds[s + 1])
        self.n_groups = self.first_group[self.n_strata]
        self.weigh_places()

    cdef void gather(self, const double[:, ::1] source, double[:, ::1] terms,
                     Py_ssize_t first) noexcept nogil:
        """Copy column j of `source`, in order, to terms[first + j]."""
        cdef Py_ssize_t n = self.places, width = source.shape[1], i, j, k
        cdef const uint32_t *index = &self.index[0]
        for k in range(n):
            if k + AHEAD < n:
                prefetch(&source[index[k + AHEAD], 0])
                prefetch(&source[index[k + AHEAD], width - 1])
            i = index[k]
            for j in range(width):
                terms[first + j, k] = source[i, j]

    cdef void sum_strata(self, const double[:, ::1] source, double *totals) noexcept nogil:
        """Set totals[s] to the sum of mass times `source` over a stratum's places.

        It is summed in the order of the rows, and so is the same at any slopes.
        """
        cdef Py_ssize_t width = source.shape[1], i, s, first
        cdef double *mass = &self.spare[0]
        if self.counted and not self.grouped:
            memcpy(mass, &self.unit_copies[0], self.n * sizeof(double))
        elif self.massive:
            for i in range(self.n):
                mass[i] = self.unit_copies[self.unit[i]] if self.counted else 1.0
        for i in range(self.n if self.weight is not None else 0):
            mass[i] *= self.weight[i]
        for i in range(self.n if self.truncated else 0):
            mass[i] *= self.entry[i] == -INFINITY
        for s in range(self.n_strata):
            first = self.bounds[s]
            add_rows(&source[first, 0], NULL, mass + first if self.massive else NULL,
                     self.bounds[s + 1] - first, width, totals + s * width)

    cdef void combine(self, double *score, const double[:, ::1] source,
                      double *total) noexcept nogil:
        """Set `total` to the sum of mass times score times `source`, over `subjects`."""
        cdef Py_ssize_t k
        cdef const uint32_t *index = &self.index[0]
        cdef double *by_row
        for k in range(self.places if self.massive else 0):
            score[k] *= self.mass[k]
        if self.truncated:  # entries are far from the rows' order, so each row is read just once
            by_row = &self.entered[0]
            memset(by_row, 0, self.n * sizeof(double))
            for k in range(self.places):
                prefetch(by_row + index[k + AHEAD])
                by_row[index[k]] += score[k]
            add_rows(&source[0, 0], NULL, by_row, self.n, source.shape[1], total)
        else:
            add_rows(&source[0, 0], index, score, self.places, source.shape[1], total)
        for k in range(source.shape[1]):
            total[k] /= self.subjects

    cdef void collect(self, double[:, ::1] placed, double[:, ::1] terms) noexcept nogil:
        """Weigh each place's terms, and add them up in its unit. Without units, work in place."""
        cdef Py_ssize_t places = self.places, j, k
        cdef double *column
        cdef double *total
        for j in range(placed.shape[0]):
            column, total = &placed[j, 0], &terms[j, 0]
            for k in range(places if self.weighted else 0):
                column[k] *= self.factor[k]
            if self.grouped:
                memset(total, 0, self.n_units * sizeof(double))
                for k in range(places):
                    total[self.unit_at[k]] += column[k]

    cdef double *mean_remaining(self, const Groups *groups) noexcept nogil:
        """For each group, E[e - u | e > u] at its residual u, under the Kaplan-Meier law.

        The largest residuals count as events, and there the answer is 0. It is written in `spare`,
        from the stratum's first place on.
        """
        cdef Py_ssize_t g
        cdef const double *value = &self.value[0]
        cdef double *out = &self.spare[0] + groups.first
        cdef double remaining = 0.0
        if groups.count:
            out[groups.count - 1] = 0.0
        for g in range(groups.count - 1, 0, -1):
            remaining *= 1.0 - events_in(groups, g) / at_risk(groups, g)
            remaining += value[groups.start[g]] - value[groups.start[g - 1]]
            out[g - 1] = remaining
        return out

    def sort(self, slopes):
        """Order the residuals at `slopes`."""
        cdef const double[::1] view = np.ascontiguousarray(slopes, float)
        if view.shape[0] != self.p:
            raise ValueError(f"expected {self.p} slopes, got {view.shape[0]}")
        with nogil:
            self.arrange(&view[0])

    def order(self):
        """The row at each place."""
        self.require_sorted()
        return np.array(self.index[:self.places])

    def residuals(self):
        """The residual at each place."""
        self.require_sorted()
        return np.array(self.value[:self.places])

    def factors(self):
        """Each place's weight, negative at an entry; None if all are one."""
        self.require_sorted()
        return np.array(self.factor[:self.places]) if self.weighted else None

    def by_row(self, values):
        """For each row, a value at its exit's place less any at its entry's."""
        self.require_sorted()
        cdef const double[:, :] source = np.reshape(values, (self.places, -1))
        result = np.zeros((self.n, source.shape[1]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k, j
        cdef double sign
        with nogil:
            for k in range(self.places):
                sign = -1.0 if self.truncated and self.factor[k] < 0 else 1.0
                for j in range(source.shape[1]):
                    out[self.index[k], j] += sign * source[k, j]
        return result.reshape(self.n, *np.shape(values)[1:])

    def exits(self):
        """Each row's residual. The places hold those of the entries too."""
        values, factors = self.residuals(), self.factors()
        return self.by_row(values if factors is None else values * (factors > 0))

    def group_starts(self):
        """The first place of each tie group, and then the number of places."""
        self.require_sorted()
        return np.array(self.start[:self.n_groups + 1])

    def first_groups(self):
        """The first tie group of each stratum, and then the number of groups."""
        self.require_sorted()
        return np.array(self.first_group)

    def mean(self):
        """The mean of the Kaplan-Meier law, with the largest residuals counted as events.

        The strata's means are averaged in proportion to their events.
        """
        self.require_sorted()
        cdef Py_ssize_t s, g
        cdef Groups groups
        cdef double total = 0.0, weights = 0.0, events, surviving
        with nogil:
            for s in range(self.n_strata):
                groups, events = self.groups(s), 1e-100
                for g in range(groups.count if self.n_strata > 1 else 0):
                    events += events_in(&groups, g)
                surviving = 1.0 - events_in(&groups, 0) / at_risk(&groups, 0)
                total += events * (self.value[groups.first]
                                   + surviving * self.mean_remaining(&groups)[0])
                weights += events
        return total / weights

    def risk_table(self):
        """For each tie group: its residual, the mass at risk there, and that of its events."""
        self.require_sorted()
        table = np.empty((3, self.n_groups))
        cdef double[:, ::1] out = table
        cdef Py_ssize_t s, g, row
        cdef Groups groups
        with nogil:
            for s in range(self.n_strata):
                groups = self.groups(s)
                for g in range(groups.count):
                    row = self.first_group[s] + g
                    out[0, row] = self.value[groups.start[g]]
                    out[1, row], out[2, row] = at_risk(&groups, g), events_in(&groups, g)
        return table[0], table[1], table[2]

    def kaplan_meier(self):
        """For each tie group: its residual, and its stratum's survival beyond it and Nelson-Aalen
        sum up to it."""
        table = self.risk_table()
        cdef double[::1] first = table[1], second = table[2]
        cdef Py_ssize_t s, g
        cdef double hazard, survival, cumulative
        with nogil:
            for s in range(self.n_strata):
                survival, cumulative = 1.0, 0.0
                for g in range(self.first_group[s], self.first_group[s + 1]):
                    hazard = second[g] / first[g]
                    survival *= 1.0 - hazard
                    cumulative += hazard
                    first[g], second[g] = survival, cumulative
        return table

    def require_sorted(self):
        """Refuse to read a workspace that holds no order yet."""
        if self.n_groups == 0:
            raise RuntimeError("the residuals have not been sorted yet")
