"""The base of every estimating function's kernel."""

from censel._core.dense cimport BLOCK, counted_sum, finish_gram, gram_of
from censel._core.platform cimport poll

import numpy as np


cdef class Equations:
    """An estimating function on one thread's workspace: `size` parameters, `width` equations.

    `move` goes to a parameter value; the other methods answer for that value. Rows are stored
    in the order of the residuals, one run of `count` numbers for each equation.

    A subclass implements `write`. It may replace `locate` (by default, order the residuals),
    `average` (the rows' sum over n) and `spread` (V; by default, the rows' mean outer product).
    One that `merges` takes a merged ordering, and then has fewer rows than the `n` subjects.
    """

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width,
                  bint merges=False):
        if ordering is None:
            raise TypeError("an Ordering is required")
        if ordering.merged and not merges:
            raise ValueError("this kernel needs a row for each subject")
        self.ordering, self.n, self.count = ordering, ordering.subjects, ordering.n
        self.size, self.width = size, width
        self.out, self.parameters = np.empty((width, self.count)), np.zeros(size)
        self.block = np.empty(width * (BLOCK + 1))  # and one spare vector

    cdef const double *copies(self) noexcept nogil:
        """How many subjects each row stands for, or NULL for one each."""
        return &self.ordering.copies[0] if self.ordering.merged else NULL

    cdef require_located(self):
        if not self.located:
            raise RuntimeError("call move() first")

    cdef void locate(self) noexcept nogil:
        # An intercept comes first, and does not change the order.
        self.ordering.arrange(&self.parameters[self.size - self.ordering.p])

    cdef void reordered(self) noexcept nogil:
        """Forget what was derived from the ordering, which now holds a resample."""
        self.filled = False

    cdef int write(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int fill(self) except -1 nogil:
        if not self.filled:
            self.write()
            self.filled = True
            poll(self.n)
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        self.fill()
        for j in range(self.width):
            mean[j] = counted_sum(&self.out[j, 0], self.copies(), self.count) / self.n
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        self.fill()
        gram_of(self.out, self.count, &self.block[0], variance, self.copies())
        finish_gram(variance, self.width, 1.0 / self.n)
        return 0

    def move(self, const double[:] parameters):
        """Go to a parameter value."""
        if parameters.shape[0] != self.size:
            raise ValueError(f"expected {self.size} parameters, got {parameters.shape[0]}")
        cdef Py_ssize_t j
        self.filled = False
        with nogil:
            for j in range(self.size):
                self.parameters[j] = parameters[j]
            self.locate()
        self.located = True

    def mean(self):
        """U / n, the sum of the rows over the number of subjects."""
        self.require_located()
        result = np.empty(self.width)
        cdef double[::1] view = result
        with nogil:
            self.average(&view[0])
        return result

    def variance(self):
        """V, the estimated variance of U / sqrt(n)."""
        self.require_located()
        result = np.empty((self.width, self.width))
        cdef double[:, ::1] view = result
        with nogil:
            self.spread(&view[0, 0])
        return result

    def second_moment(self):
        """V1, the mean outer product of the rows."""
        self.require_located()
        result = np.empty((self.width, self.width))
        cdef double[:, ::1] view = result
        with nogil:
            Equations.spread(self, &view[0, 0])
        return result

    def contributions(self):
        """A (count, width) view of the rows, valid until the next call."""
        self.require_located()
        with nogil:
            self.fill()
        return np.asarray(self.out)[:, :self.count].T

    def influence(self):
        """Rows that are each subject's first-order effect on U, in the order of `rows`."""
        return self.contributions()
