"""Likelihood ratios of bootstrap resamples, at one fixed value of the parameters.

Inputs: an `Equations` kernel at those parameters, and a seed for each resample.

Outputs: for each resample and hypothesis, the ratio for the mean of the original's terms.

Order: the kernel's ordering must be sorted, and is then overwritten by each resample in turn.

At fixed parameters every resample has the original's order. So a resample is just a number of
copies for each unit, and needs no sort. Units that were not drawn are left out of the ordering,
and the kernel computes its terms as it would for any data with copies.
"""

cimport cython
from libc.math cimport INFINITY, floor, sqrt
from libc.stdint cimport UINT32_MAX, uint32_t, uint64_t
from libc.string cimport memset

from censel._core.equations.base cimport Equations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.likelihoods.scalar cimport scalar_ratio
from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport check_interrupt

import numpy as np

cdef enum:
    # A unit with up to this many copies has a ticket for each, and tickets are drawn one by one.
    # For a unit with more, that would take time in proportion to the copies, and their number in a
    # resample is near enough to normal to be drawn at once.
    MOST_TICKETS = 8


cdef packed struct Position:  # one position of the original's order
    double residual
    uint32_t row, group
    unsigned char event

POSITION_FORMAT = "f8,u4,u4,u1"  # the same fields, for NumPy


cdef inline uint64_t next_random(uint64_t *state) noexcept nogil:
    """Return 64 random bits, from the SplitMix64 generator of Steele, Lea and Flood (2014)."""
    state[0] += <uint64_t>0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * <uint64_t>0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t index_below(uint64_t n, uint32_t bits) noexcept nogil:
    """Turn 32 random bits into a random index below n, without a division."""
    return (bits * n) >> 32


cdef inline double approximate_poisson(double mean, uint64_t bits) noexcept nogil:
    """Turn 64 random bits into a count with a Poisson distribution's mean, variance and skewness.

    The sum of four 16-bit uniforms is standardised to a nearly normal z. The Cornish-Fisher term
    (z^2 - 1) / 6 then adds the skewness.
    """
    cdef uint64_t total = (
        (bits & 0xFFFF) + ((bits >> 16) & 0xFFFF) + ((bits >> 32) & 0xFFFF) + (bits >> 48)
    )
    cdef double z = (total - 2.0 * 0xFFFF) * (sqrt(3.0) / 0x10000)
    return max(floor(mean + sqrt(mean) * z + (z * z - 1.0) / 6.0 + 0.5), 0.0)


@cython.final
cdef class Resampler:
    """One thread's bootstrap, which takes over a kernel. bootstrap.pyi describes the arguments."""

    cdef Equations equations
    cdef Ordering ordering
    cdef Likelihood solver
    cdef Py_ssize_t[::1] sizes
    cdef bint fixed

    # The original sample.
    cdef double[::1] centre  # the mean of its terms
    cdef Position[::1] original
    cdef uint32_t[::1] original_unit  # at each position
    cdef double[::1] original_factor  # at each position
    cdef double[::1] original_copies  # of each unit
    cdef Py_ssize_t[::1] stratum_end  # the position after each stratum's last
    cdef uint32_t[::1] tickets  # the units that are drawn one by one, each as often as its copies
    cdef uint32_t[::1] large_units  # the others

    # The current resample.
    cdef double[::1] drawn  # each original unit's copies in it
    cdef uint32_t[::1] new_number  # each original unit's number among those that were drawn
    cdef uint32_t[::1] kept  # the original's positions that are in it, or if `fixed` its units
    cdef double[::1] kept_copies  # if `fixed`, the copies of those units
    cdef double[:, ::1] variance  # V, for all the equations
    cdef double[:, ::1] centred_terms  # one hypothesis's terms, less `centre`

    def __init__(self, Equations equations not None, sizes, bint fixed=False):
        cdef Ordering ordering = equations.ordering
        if sum(sizes) != equations.width or (fixed and not ordering.has_units):
            raise ValueError("sizes must add up to the equations, and fixed terms need units")
        self.equations = equations
        self.ordering = ordering
        self.sizes = np.array(sizes, np.intp)
        self.fixed = fixed
        self.remember_original()
        self.issue_tickets()

        self.solver = Likelihood(max(sizes))
        self.centred_terms = np.empty((max(sizes), ordering.n_units))
        self.variance = np.empty((equations.width, equations.width))
        self.drawn, self.kept_copies = np.ones((2, ordering.n_units))
        self.kept, self.new_number = np.empty((2, ordering.n_positions + 1), np.uint32)

        if not fixed:  # from here on the ordering holds data with copies
            ordering.unit_copies = self.drawn
            ordering.has_copies = True
            ordering.sorted_at_slopes = False
            ordering.allocate_masses()

    cdef remember_original(self):
        """Copy what the resamples will overwrite."""
        cdef Ordering ordering = self.ordering
        terms = self.equations.contributions()
        copies = np.asarray(ordering.term_copies) if ordering.has_copies else None
        self.centre = np.average(terms, axis=0, weights=copies)

        rows = ordering.order()
        starts = ordering.group_starts()
        groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        fields = [ordering.residuals(), rows, groups, np.asarray(ordering.event)]
        self.original = np.rec.fromarrays(fields, formats=POSITION_FORMAT)
        self.original_unit = np.array(ordering.unit_at) if ordering.has_units else rows
        self.original_factor = ordering.factors()
        self.stratum_end = starts[ordering.first_groups()[1:]].astype(np.intp)

    cdef issue_tickets(self):
        """Decide which units are drawn one by one, and which have their copies drawn at once."""
        if self.ordering.has_copies:
            copies = np.array(self.ordering.unit_copies)
        else:
            copies = np.ones(self.ordering.n_units)
        has_tickets = (copies <= MOST_TICKETS) & (copies % 1 == 0)
        n_tickets = np.where(has_tickets, copies, 0.0).astype(int)
        self.original_copies = copies
        self.tickets = np.arange(len(copies), dtype=np.uint32).repeat(n_tickets)
        self.large_units = np.flatnonzero(~has_tickets).astype(np.uint32)

    cdef void draw(self, uint64_t seed) noexcept nogil:
        """Set `drawn`, and the ordering's total. As many tickets are drawn as there are."""
        cdef uint64_t state = seed, n = self.tickets.shape[0], bits
        cdef Py_ssize_t k, unit, _pair
        cdef double *drawn = &self.drawn[0]
        cdef const uint32_t *tickets = &self.tickets[0] if n > 0 else NULL
        memset(drawn, 0, self.drawn.shape[0] * sizeof(double))

        for _pair in range(<Py_ssize_t>(n // 2)):  # each half of the bits draws a ticket
            bits = next_random(&state)
            drawn[tickets[index_below(n, <uint32_t>(bits >> 32))]] += 1.0
            drawn[tickets[index_below(n, <uint32_t>bits)]] += 1.0
        if n % 2 == 1:
            bits = next_random(&state)
            drawn[tickets[index_below(n, <uint32_t>(bits >> 32))]] += 1.0
        self.ordering.total_units = n

        for k in range(self.large_units.shape[0]):
            unit = self.large_units[k]
            drawn[unit] = approximate_poisson(self.original_copies[unit], next_random(&state))
            self.ordering.total_units += drawn[unit]

    cdef Py_ssize_t list_units(self, uint32_t *units, double *copies) noexcept nogil:
        """List the units that were drawn and their copies, set `new_number`, and count them."""
        cdef Py_ssize_t unit, count = 0
        for unit in range(self.drawn.shape[0]):  # branch-free: an entry is kept only if drawn
            units[count] = <uint32_t>unit
            copies[count] = self.drawn[unit]
            self.new_number[unit] = <uint32_t>count
            count += self.drawn[unit] > 0.0
        return count

    cdef void write_positions(self) noexcept nogil:
        """Set `kept` to the positions that were drawn, and write them and their tie groups."""
        cdef const Position *original = &self.original[0]
        cdef const uint32_t *unit = &self.original_unit[0]
        cdef const double *drawn = &self.drawn[0]
        cdef uint32_t *kept = &self.kept[0]
        cdef uint32_t *row = &self.ordering.row[0]
        cdef double *residual = &self.ordering.residual[0]
        cdef unsigned char *event = &self.ordering.event[0]
        cdef uint32_t *group_start = &self.ordering.group_start[0]
        cdef Py_ssize_t s, i, k, first_original = 0, first_kept, n_kept = 0, n_groups = 0
        cdef uint32_t previous_group = UINT32_MAX
        cdef Position position
        for s in range(self.stratum_end.shape[0]):
            first_kept = n_kept
            for i in range(first_original, self.stratum_end[s]):  # branch-free
                kept[n_kept] = <uint32_t>i
                n_kept += drawn[unit[i]] > 0.0
            first_original = self.stratum_end[s]

            for k in range(first_kept, n_kept):  # branch-free: a start is kept only at a new group
                position = original[kept[k]]
                row[k] = position.row
                residual[k] = position.residual
                event[k] = position.event
                group_start[n_groups] = <uint32_t>k
                n_groups += position.group != previous_group
                previous_group = position.group
            self.ordering.first_group[s + 1] = n_groups
        group_start[n_groups] = <uint32_t>n_kept
        self.ordering.n_groups = n_groups
        self.ordering.n_positions = n_kept

    cdef void install(self) noexcept nogil:
        """Put the kernel on the resample in `drawn`."""
        self.write_positions()
        cdef Py_ssize_t n_kept = self.ordering.n_positions, k
        cdef const uint32_t *kept = &self.kept[0]
        cdef const uint32_t *row = &self.ordering.row[0]
        cdef const double *drawn = &self.drawn[0]
        cdef double *copies = &self.ordering.term_copies[0]
        if self.ordering.has_factors:
            for k in range(n_kept):
                self.ordering.factor[k] = self.original_factor[kept[k]]

        if self.ordering.has_units:
            self.ordering.n_units = self.list_units(&self.ordering.unit_id[0], copies)
            for k in range(n_kept):
                self.ordering.unit_at[k] = self.new_number[self.original_unit[kept[k]]]
        else:
            self.ordering.n_units = n_kept
            for k in range(n_kept):
                copies[k] = drawn[row[k]]

        self.ordering.sum_risk_sets()
        self.equations.after_resample()

    cdef Py_ssize_t update_terms(self, bint adjusted) except -1 nogil:
        """Prepare the terms of the resample in `drawn`, and return their number."""
        if self.fixed:
            return self.list_units(&self.kept[0], &self.kept_copies[0])
        self.install()
        if adjusted:
            self.equations.write_variance(&self.variance[0, 0])
        self.equations.update_terms()
        return self.equations.count

    cdef void centre_terms(self, Py_ssize_t first, Py_ssize_t width,
                           Py_ssize_t count) noexcept nogil:
        """Set `centred_terms` from `width` of the equations, from `first` on."""
        cdef Py_ssize_t j, k
        cdef const double *terms
        cdef double *centred
        cdef double centre
        for j in range(width):
            terms = &self.equations.terms[first + j, 0]
            centred = &self.centred_terms[j, 0]
            centre = self.centre[first + j]
            if self.fixed:
                for k in range(count):
                    centred[k] = terms[self.kept[k]] - centre
            else:
                for k in range(count):
                    centred[k] = terms[k] - centre

    cdef double ratio(self, Py_ssize_t first, Py_ssize_t width, Py_ssize_t count,
                      bint adjusted) except? -1 nogil:
        """Return the ratio of the hypothesis that has `width` of the equations, from `first` on."""
        cdef const double *copies = self.equations.copies()
        if self.fixed:
            copies = &self.kept_copies[0]
        if width == 1 and not (self.fixed or adjusted):  # the common case needs no copy
            return scalar_ratio(&self.equations.terms[first, 0], copies, count,
                                centre=self.centre[first], tolerance=self.solver.tolerance).ratio

        self.centre_terms(first, width, count)
        cdef double ratio = self.solver.maximise(self.centred_terms, width, count, copies)
        if not (adjusted and ratio < INFINITY):
            return ratio

        cdef Py_ssize_t i, j
        for i in range(width):
            for j in range(i + 1):
                self.solver.variance[i * width + j] = self.variance[first + i, first + j]
        return self.solver.adjust(ratio, self.equations.n)

    def resample(self, uint64_t seed):
        """Put the kernel on the resample that `seed` draws, and return each unit's copies in it."""
        self.draw(seed)
        self.install()
        return np.array(self.drawn)

    def ratios(self, const uint64_t[::1] seeds, bint adjusted, double tolerance=1e-12):
        """Return the ratios, with a row for each hypothesis and a column for each seed."""
        self.solver.tolerance = tolerance
        result = np.empty((self.sizes.shape[0], seeds.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t resample, hypothesis, first, width, count
        with nogil:
            for resample in range(seeds.shape[0]):
                self.draw(seeds[resample])
                count = self.update_terms(adjusted)
                first = 0
                for hypothesis in range(self.sizes.shape[0]):
                    width = self.sizes[hypothesis]
                    out[hypothesis, resample] = self.ratio(first, width, count, adjusted)
                    first += width
                check_interrupt(count * self.equations.width)
        return result
