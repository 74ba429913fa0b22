"""Likelihood ratios of resamples, at one fixed parameter value.

There every resample has the original's order, so it is a vector of counts and needs no sort.
"""

from libc.math cimport INFINITY, floor, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from censel._core.equations.base cimport Equations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.likelihoods.scalar cimport scalar_ratio
from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport poll

import numpy as np

cdef enum:
    SINGLY = 8  # a unit with more copies than this has its count drawn at once


cdef packed struct Place:  # of the original sample
    double value
    uint32_t row, group
    unsigned char event


cdef inline uint64_t next_random(uint64_t *state) noexcept nogil:
    """The SplitMix64 generator of Steele, Lea and Flood (2014)."""
    state[0] += <uint64_t>0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * <uint64_t>0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double many_copies(double mean, uint64_t bits) noexcept nogil:
    """A count with a Poisson law's mean, variance and skewness, from four 16-bit uniforms."""
    cdef double z = ((bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48)
                     - 131070.0) * (1.7320508075688772 / 65536)
    return max(floor(mean + sqrt(mean) * z + (z * z - 1.0) / 6.0 + 0.5), 0.0)


cdef class Resampler:
    """Takes over a kernel that stands at some parameters, and recomputes its terms on resamples.

    Its equations are those of several hypotheses in turn, of the given `sizes`. If `fixed`, the
    units' terms are resampled as they are.
    """

    cdef Equations equations
    cdef Ordering ordering
    cdef Likelihood solver
    cdef bint fixed
    cdef Place[::1] original
    cdef double[::1] factor, centre, drawn, means, copies
    cdef double[:, ::1] terms, variance, part
    cdef uint32_t[::1] unit, tickets, crowded, kept, number
    cdef Py_ssize_t[::1] ends, sizes

    def __init__(self, Equations equations not None, sizes, bint fixed=False):
        cdef Ordering ordering = equations.ordering
        if sum(sizes) != equations.width or fixed and not ordering.grouped:
            raise ValueError("sizes must add up to the equations, and fixed terms need units")
        self.centre = np.average(equations.contributions(), 0,
                                 np.asarray(ordering.copies) if ordering.counted else None)
        self.equations, self.ordering, self.fixed = equations, ordering, fixed
        self.solver, self.sizes = Likelihood(max(sizes)), np.array(sizes, np.intp)
        self.terms = np.empty((max(sizes), ordering.n_units))
        self.variance, self.part = np.empty((2, equations.width, equations.width))
        starts = ordering.group_starts()
        groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        columns = [ordering.residuals(), ordering.order(), groups, np.asarray(ordering.event)]
        self.original = np.rec.fromarrays(columns, formats="f8,u4,u4,u1")
        self.ends = starts[ordering.first_groups()[1:]].astype(np.intp)
        self.factor = ordering.factors()
        self.unit = np.array(ordering.unit_at) if ordering.grouped else columns[1]
        means = np.array(ordering.unit_copies) if ordering.counted else np.ones(ordering.n_units)
        singly = (means <= SINGLY) & (means % 1 == 0)
        self.tickets = np.arange(len(means), dtype=np.uint32).repeat((means * singly).astype(int))
        self.means, self.crowded = means, np.flatnonzero(~singly).astype(np.uint32)
        self.drawn, self.copies = np.ones((2, len(means)))
        self.kept, self.number = np.empty((2, ordering.places + 1), np.uint32)
        if not fixed:
            ordering.unit_copies, ordering.counted, ordering.arranged = self.drawn, True, False
            ordering.reserve_masses()

    cdef void draw(self, uint64_t state) noexcept nogil:
        """Set `drawn` to each unit's copies. Those drawn singly keep their total."""
        cdef uint64_t bits, n = self.tickets.shape[0]
        cdef Py_ssize_t k, _
        cdef double *drawn = &self.drawn[0]
        cdef const uint32_t *tickets = &self.tickets[0] if n else NULL
        memset(drawn, 0, self.drawn.shape[0] * sizeof(double))
        for _ in range(<Py_ssize_t>(n >> 1)):
            bits = next_random(&state)
            drawn[tickets[(bits >> 32) * n >> 32]] += 1.0
            drawn[tickets[(bits & 0xFFFFFFFFULL) * n >> 32]] += 1.0
        if n & 1:
            drawn[tickets[(next_random(&state) >> 32) * n >> 32]] += 1.0
        self.ordering.subjects = n
        for k in range(self.crowded.shape[0]):
            drawn[self.crowded[k]] = many_copies(self.means[self.crowded[k]], next_random(&state))
            self.ordering.subjects += drawn[self.crowded[k]]

    cdef Py_ssize_t list_units(self, uint32_t *ids, double *copies) noexcept nogil:
        """List the units that were drawn, and number them."""
        cdef Py_ssize_t u, count = 0
        for u in range(self.drawn.shape[0]):
            ids[count], copies[count], self.number[u] = <uint32_t>u, self.drawn[u], <uint32_t>count
            count += self.drawn[u] > 0.0
        return count

    cdef void install(self) noexcept nogil:
        """Write the resample into the kernel's ordering, leaving out what was not drawn."""
        cdef Py_ssize_t s, i, k, g = 0, count = 0
        cdef const Place *original = &self.original[0]
        cdef const double *drawn = &self.drawn[0]
        cdef const uint32_t *unit = &self.unit[0]
        cdef uint32_t *kept = &self.kept[0]
        cdef uint32_t *start = &self.ordering.start[0]
        cdef uint32_t *index = &self.ordering.index[0]
        cdef unsigned char *event = &self.ordering.event[0]
        cdef double *value = &self.ordering.value[0]
        cdef double *copies = &self.ordering.copies[0]
        cdef uint32_t previous = 0xFFFFFFFFU
        cdef Place place
        for s in range(self.ends.shape[0]):
            k = count
            for i in range(self.ends[s - 1] if s else 0, self.ends[s]):
                kept[count] = <uint32_t>i
                count += drawn[unit[i]] > 0.0
            for k in range(k, count):
                place = original[kept[k]]
                index[k], value[k], event[k] = place.row, place.value, place.event
                start[g] = <uint32_t>k
                g += place.group != previous
                previous = place.group
            self.ordering.first_group[s + 1] = g
        start[g], self.ordering.n_groups = <uint32_t>count, g
        self.ordering.places = self.ordering.n_units = count
        for k in range(count if self.ordering.weighted else 0):
            self.ordering.factor[k] = self.factor[kept[k]]
        if self.ordering.grouped:
            self.ordering.n_units = self.list_units(&self.ordering.unit_id[0], copies)
            for k in range(count):
                self.ordering.unit_at[k] = self.number[unit[kept[k]]]
        else:
            for k in range(count):
                copies[k] = drawn[index[k]]
        self.ordering.sum_risk_sets()
        self.equations.reordered()

    def resample(self, uint64_t seed):
        """Put the kernel on the resample that `seed` draws, and return each unit's copies."""
        self.draw(seed)
        self.install()
        return np.array(self.drawn)

    cdef double ratio(self, Py_ssize_t first, Py_ssize_t width, Py_ssize_t count,
                      bint adjusted) except? -1 nogil:
        """Of `width` equations from `first` on, less the original's mean."""
        cdef Py_ssize_t i, k
        cdef const double *column
        cdef double *centred
        cdef double centre, answer
        if width == 1 and not (self.fixed or adjusted):  # the common case needs no copy
            return scalar_ratio(&self.equations.out[first, 0], self.equations.copies(), count,
                                self.centre[first], self.solver.tolerance).ratio
        for i in range(width):
            column, centred = &self.equations.out[first + i, 0], &self.terms[i, 0]
            centre = self.centre[first + i]
            if self.fixed:
                for k in range(count):
                    centred[k] = column[self.kept[k]] - centre
            else:
                for k in range(count):
                    centred[k] = column[k] - centre
        self.solver.width = width
        self.solver.copies = &self.copies[0] if self.fixed else self.equations.copies()
        answer = self.solver.maximise(self.terms, count)
        if not adjusted or not answer < INFINITY:
            return answer
        for i in range(width):
            for k in range(i + 1):
                (&self.part[0, 0])[i * width + k] = self.variance[first + i, first + k]
        return self.solver.adjust(answer, &self.part[0, 0], self.equations.n)

    def ratios(self, const uint64_t[::1] seeds, bint adjusted, double tolerance=1e-12):
        """ratio[q, b]: that of hypothesis q in the resample that seeds[b] draws."""
        self.solver.tolerance = tolerance
        result = np.empty((self.sizes.shape[0], seeds.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t b, q, first, count
        with nogil:
            for b in range(seeds.shape[0]):
                self.draw(seeds[b])
                if self.fixed:
                    count = self.list_units(&self.kept[0], &self.copies[0])
                else:
                    self.install()
                    if adjusted:
                        self.equations.spread(&self.variance[0, 0])
                    self.equations.fill()
                    count = self.equations.count
                first = 0
                for q in range(self.sizes.shape[0]):
                    out[q, b] = self.ratio(first, self.sizes[q], count, adjusted)
                    first += self.sizes[q]
                poll(count * self.equations.width)
        return result
