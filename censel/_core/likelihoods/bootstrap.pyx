"""Likelihood ratios of resamples, at one fixed parameter value.

There every resample has the original's order, so it is a vector of counts and needs no sort.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from censel._core.dense cimport BLOCK
from censel._core.likelihoods.likelihood cimport Likelihood, project
from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport poll
from censel._core.equations.base cimport Equations

import numpy as np


cdef inline uint64_t next_random(uint64_t *state) noexcept nogil:
    """The SplitMix64 generator of Steele, Lea and Flood (2014)."""
    state[0] += <uint64_t>0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * <uint64_t>0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef class Resampler:
    """Takes over a kernel that stands at the estimate, and recomputes its rows on resamples."""

    cdef Equations equations
    cdef Ordering ordering
    cdef Py_ssize_t n
    cdef double[::1] value, centre
    cdef uint32_t[::1] index, group, copies, drawn
    cdef unsigned char[::1] event

    def __init__(self, Equations equations not None):
        if equations.ordering.merged:
            raise ValueError("resampling needs a row for each subject")
        self.centre = equations.mean()
        self.equations, self.ordering, self.n = equations, equations.ordering, equations.n
        sizes = np.diff(self.ordering.group_starts())
        group = np.repeat(np.arange(sizes.size, dtype=np.uint32), sizes)
        # Rounding can decide the order within a tie group; the subjects' own order cannot.
        tidy = np.lexsort((self.ordering.index, group))
        self.group, self.index = group, np.asarray(self.ordering.index)[tidy]
        self.value = np.asarray(self.ordering.value)[tidy]
        self.event = np.asarray(self.ordering.event)[tidy]
        self.copies, self.drawn = np.empty(self.n, np.uint32), np.empty(self.n + 4, np.uint32)

    cdef void draw(self, uint64_t state) noexcept nogil:
        cdef uint64_t bits, n = self.n
        cdef Py_ssize_t _k
        memset(&self.copies[0], 0, self.n * sizeof(uint32_t))
        for _k in range(self.n):  # the top of bits * n, from two 32-bit halves
            bits = next_random(&state)
            self.copies[((bits >> 32) * n + ((bits & 0xFFFFFFFFULL) * n >> 32)) >> 32] += 1

    cdef void install(self) noexcept nogil:
        """Write the resample that `copies` describes into the kernel's ordering."""
        cdef Py_ssize_t n = self.n, i, k = 0, g = 0, c
        cdef uint32_t *drawn = &self.drawn[0]
        cdef uint32_t previous = <uint32_t>n
        for i in range(n):
            drawn[k] = drawn[k + 1] = drawn[k + 2] = drawn[k + 3] = <uint32_t>i
            for c in range(4, self.copies[i]):
                drawn[k + c] = <uint32_t>i
            k += self.copies[i]
        for k in range(n):
            i = drawn[k]
            self.ordering.index[k], self.ordering.value[k] = self.index[i], self.value[i]
            self.ordering.event[k] = self.event[i]
            self.ordering.start[g] = <uint32_t>k
            g += self.group[i] != previous
            previous = self.group[i]
        self.ordering.start[g] = <uint32_t>n
        self.ordering.n_groups = g
        self.ordering.resum()
        self.equations.reordered()

    def resample(self, uint64_t seed):
        """Put the kernel on the resample that `seed` draws, and return its subjects."""
        with nogil:
            self.draw(seed)
            self.install()
        return self.ordering.order()

    def ratios(self, const double[:, :, ::1] projections, const uint64_t[::1] seeds,
               bint adjusted):
        """ratio[q, b]: that of resample b's rows, less the original mean, times projections[q]."""
        cdef Py_ssize_t n = self.n, width = self.equations.width, k = projections.shape[1]
        if projections.shape[2] != width or k < 1:
            raise ValueError(f"each projection needs {width} columns and at least one row")
        result = np.empty((projections.shape[0], seeds.shape[0]))
        cdef double[:, ::1] out = result, projected = np.empty((k, n))
        cdef double[:, ::1] offset = -(np.asarray(projections) @ np.asarray(self.centre))
        cdef double[:, ::1] variance = np.empty((width, width)), reduced = np.empty((k, k))
        cdef Likelihood solver = Likelihood(k)
        cdef Py_ssize_t b, q, i, first
        with nogil:
            for b in range(seeds.shape[0]):
                self.draw(seeds[b])
                self.install()
                if adjusted:
                    self.equations.spread(&variance[0, 0])
                self.equations.fill()
                for q in range(projections.shape[0]):
                    for i in range(k):
                        first = 0
                        while first < n:
                            project(self.equations.out, first, min(<Py_ssize_t>BLOCK, n - first),
                                    &projections[q, i, 0], offset[q, i], &projected[i, first])
                            first += BLOCK
                    out[q, b] = solver.maximise(projected, n)
                    if adjusted and out[q, b] < INFINITY:
                        sandwich(&projections[q, 0, 0], variance, reduced)
                        out[q, b] = solver.adjust(out[q, b], &reduced[0, 0], n)
                poll(n * width)
        return result


cdef void sandwich(const double *outer, const double[:, ::1] inner,
                   double[:, ::1] out) noexcept nogil:
    cdef Py_ssize_t width = inner.shape[0], i, j, a, b
    cdef double entry
    memset(&out[0, 0], 0, out.shape[0] * out.shape[0] * sizeof(double))
    for i in range(out.shape[0]):
        for b in range(width):
            entry = 0.0
            for a in range(width):
                entry += outer[i * width + a] * inner[a, b]
            for j in range(i + 1):
                out[i, j] += entry * outer[j * width + b]
