"""A small stand-in for many terms, on which the likelihood's multiplier can be sought cheaply.

Inputs: terms with a row for each equation, each counting once; and a guess at the multiplier.

Outputs: the fields of sketch.pxd.

Order: any.

The likelihood gives a term the weight 1 / (n (1 + multiplier' term)). Far from the estimate a few
extreme terms take most of the weight, and a sample would miss them. So a sketch holds all of those,
each counting once, and a systematic sample of the others, each counting SKETCH_STRIDE times.
"""

cimport cython

from censel._core.blocks cimport BLOCK, block_length, project

import numpy as np

cdef enum:
    # A sketch has room for this many times its sample. It needs about twice, but the number of
    # extreme terms is only estimated from the sample.
    ROOM = 4


@cython.final
cdef class Sketch:
    """The workspace for a sketch of `source_count` terms of `width` equations."""

    def __init__(self, Py_ssize_t width, Py_ssize_t source_count):
        cdef Py_ssize_t sample_size = source_count // SKETCH_STRIDE
        self.divisors = np.empty(sample_size)
        self.n_sampled = (sample_size + BLOCK - 1) // BLOCK * BLOCK
        self.terms = np.empty((width, ROOM * source_count // SKETCH_STRIDE + 2 * BLOCK))

    cdef void sample(self, const double[:, ::1] source) noexcept nogil:
        """Start afresh, with the middle term of every SKETCH_STRIDE."""
        cdef Py_ssize_t sample_size = self.divisors.shape[0], j, k
        for j in range(self.terms.shape[0]):
            for k in range(sample_size):
                self.terms[j, k] = source[j, k * SKETCH_STRIDE + SKETCH_STRIDE // 2]
            for k in range(sample_size, self.n_sampled):
                self.terms[j, k] = 0.0
        self.count = self.n_sampled

    cdef bint add_extremes(self, const double[:, ::1] source, Py_ssize_t source_count,
                           const double *multiplier) except -1 nogil:
        """Add the terms to which `multiplier` gives the largest weights. Returns whether they fit.

        About one term in SKETCH_STRIDE counts as extreme.
        """
        cdef Py_ssize_t width = self.terms.shape[0], sample_size = self.divisors.shape[0]
        cdef Py_ssize_t rank = sample_size // SKETCH_STRIDE, first = 0, used, j, k
        cdef double divisor[BLOCK]
        cdef double threshold
        project(self.terms, width, first=0, used=sample_size, direction=multiplier, base=1.0,
                out=&self.divisors[0])
        with gil:
            threshold = np.partition(self.divisors, rank)[rank]

        # An extreme term leaves the sample, or it would count twice. A zero term adds nothing.
        for k in range(sample_size):
            if self.divisors[k] < threshold:
                for j in range(width):
                    self.terms[j, k] = 0.0

        while first < source_count:
            used = block_length(first, source_count)
            if self.count + used > self.terms.shape[1]:
                return False
            project(source, width, first, used, direction=multiplier, base=1.0, out=divisor)
            for k in range(used):
                if divisor[k] < threshold:
                    for j in range(width):
                        self.terms[j, self.count] = source[j, first + k]
                    self.count += 1
            first += used
        return True
