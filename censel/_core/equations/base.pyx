"""The base of every estimating function's kernel."""

from libc.string cimport memcmp, memcpy

from censel._core.dense cimport BLOCK, counted_sum, dot, finish_gram, gram_of, multiply, project
from censel._core.platform cimport poll

import numpy as np


cdef class Equations:
    """An estimating function on one thread's workspace: `size` parameters, `width` equations.

    `move` goes to a parameter value; the other methods answer for that value. U is a sum over `n`
    independent units, `count` of them distinct. Their terms are stored in `out`, as one run for
    each equation.

    A subclass's `write` fills `placed` with each place's terms, which are then weighed and added
    up by unit. It may replace `locate` (by default, order the residuals), `average` (U / n) and
    `spread` (V; by default, the terms' mean outer product).
    """

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width, bint designs=False):
        if ordering is None:
            raise TypeError("an Ordering is required")
        if (ordering.weighted or ordering.grouped) and not designs:
            raise ValueError("this kernel takes no weights, clusters or entry times")
        self.ordering, self.n, self.count = ordering, ordering.subjects, ordering.n_units
        self.size, self.width, self.parameters = size, width, np.zeros(size)
        self.placed = np.empty((width, ordering.places))
        self.out = np.empty((width, self.count)) if ordering.grouped else self.placed
        self.block = np.empty(width * (BLOCK + 1))  # and one spare vector

    cdef use_covariates(self, Ordering ordering, const double[:, ::1] covariates):
        """The covariates that weigh the equations; by default those of the residuals."""
        if ordering is None:
            raise TypeError("an Ordering is required")
        self.covariates = ordering.x if covariates is None else covariates
        if self.covariates.shape[0] != ordering.n:
            raise ValueError("covariates needs one row for each of the ordering's")
        self.totals = np.empty((ordering.n_strata, self.covariates.shape[1]))

    cdef const double *total_of(self, Py_ssize_t s) noexcept nogil:
        """The sum of `covariates` over stratum s. The first call overwrites ordering.spare."""
        if not self.summed:
            self.ordering.sum_strata(self.covariates, &self.totals[0, 0])
            self.summed = True
        return &self.totals[s, 0]

    cdef const double *copies(self) noexcept nogil:
        """How many units each term stands for, or NULL for one each."""
        return &self.ordering.copies[0] if self.ordering.counted else NULL

    cdef require_located(self):
        if not self.located:
            raise RuntimeError("call move() first")

    cdef void go(self, const double *parameters) noexcept nogil:
        self.filled &= memcmp(&self.parameters[0], parameters, self.size * sizeof(double)) == 0
        memcpy(&self.parameters[0], parameters, self.size * sizeof(double))
        self.located = True
        self.locate()

    cdef void locate(self) noexcept nogil:
        # An intercept comes first, and does not change the order.
        self.ordering.arrange(&self.parameters[self.size - self.ordering.p])

    cdef void reordered(self) noexcept nogil:
        """Forget what was derived from the ordering, which now holds a resample."""
        self.filled = self.summed = False
        self.n, self.count = self.ordering.subjects, self.ordering.n_units

    cdef int write(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int collect(self) except -1 nogil:
        self.ordering.collect(self.placed, self.out)
        return 0

    cdef int fill(self) except -1 nogil:
        if not self.filled:
            self.write()
            self.collect()
            self.filled = True
            poll(self.count)
        return 0

    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] terms) except -1 nogil:
        """Set `terms` to some linear combinations of the units' terms."""
        cdef Py_ssize_t i, first = 0
        self.fill()
        while first < self.count:
            for i in range(projection.shape[0]):
                project(self.out, self.width, first, min(<Py_ssize_t>BLOCK, self.count - first),
                        &projection[i, 0], 0.0, &terms[i, first])
            first += BLOCK
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        self.fill()
        for j in range(self.width):
            mean[j] = counted_sum(&self.out[j, 0], self.copies(), self.count) / self.n
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        self.fill()
        gram_of(self.out, self.width, self.count, &self.block[0], variance, self.copies())
        finish_gram(variance, self.width, 1.0 / self.n)
        return 0

    def move(self, parameters):
        """Go to a parameter value."""
        cdef const double[::1] view = np.array(parameters, float)
        if view.shape[0] != self.size:
            raise ValueError(f"expected {self.size} parameters, got {view.shape[0]}")
        with nogil:
            self.go(&view[0])

    def mean(self):
        """U / n."""
        self.require_located()
        result = np.empty(self.width)
        cdef double[::1] view = result
        with nogil:
            self.average(&view[0])
        return result

    def means(self, const double[:, ::1] points):
        """U / n at each of some parameter values."""
        if points.shape[1] != self.size:
            raise ValueError(f"expected {self.size} parameters, got {points.shape[1]}")
        result = np.empty((points.shape[0], self.width))
        cdef double[:, ::1] view = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(points.shape[0]):
                self.go(&points[k, 0])
                self.average(&view[k, 0])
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
        """V1, the mean outer product of the terms."""
        self.require_located()
        result = np.empty((self.width, self.width))
        cdef double[:, ::1] view = result
        with nogil:
            Equations.spread(self, &view[0, 0])
        return result

    def contributions(self):
        """A (count, width) view of the units' terms, valid until the next call.

        Without units they are in the order of the places.
        """
        self.require_located()
        with nogil:
            self.fill()
        return np.asarray(self.out)[:, :self.count].T

    def influence(self):
        """A (places, width) view of the first-order effect on U of a mass of one at each place."""
        self.require_located()
        self.filled = False
        with nogil:
            self.write()
        return np.asarray(self.placed)[:, :self.ordering.places].T

    def projected(self, projection):
        """The equations projection @ U, on the same ordering.

        A kernel that is linear in its covariates projects those instead, once and for all.
        """
        return Projected(self, projection)


cdef class Projected(Equations):
    """Some linear combinations of another kernel's equations."""

    cdef Equations inner
    cdef const double[:, ::1] projection
    cdef double[:, ::1] work

    def __init__(self, Equations inner not None, const double[:, ::1] projection):
        if projection.shape[1] != inner.width or projection.shape[0] < 1:
            raise ValueError(f"a projection needs {inner.width} columns and at least one row")
        self.allocate(inner.ordering, inner.size, projection.shape[0], True)
        self.inner, self.projection = inner, projection
        self.work = np.empty((inner.width + 1, inner.width))

    cdef const double *copies(self) noexcept nogil:
        return self.inner.copies()

    cdef void locate(self) noexcept nogil:
        self.inner.go(&self.parameters[0])
        self.filled &= self.inner.filled

    cdef void reordered(self) noexcept nogil:
        Equations.reordered(self)
        self.inner.reordered()

    cdef int fill(self) except -1 nogil:
        if not self.filled:
            self.inner.write_projected(self.projection, self.out)
            self.count, self.filled = self.inner.count, True
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        cdef Py_ssize_t wide = self.inner.width, i, j
        self.inner.spread(&self.work[0, 0])
        for i in range(self.width):
            multiply(self.work[:wide], &self.projection[i, 0], &self.work[wide, 0])
            for j in range(i + 1):
                variance[i * self.width + j] = dot(&self.projection[j, 0], &self.work[wide, 0],
                                                   wide)
        finish_gram(variance, self.width, 1.0)
        return 0
