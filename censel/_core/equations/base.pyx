"""The base class of every estimating function's kernel, and projections of any such kernel.

Inputs: an `Ordering`, and parameters.

Outputs: a term W_i for each of n independent units, their mean U / n, and an estimate V of the
variance of U / sqrt(n). By default V is the terms' mean outer product, V1 = sum W_i W_i' / n.

Order: a move sorts the residuals at the new slopes. The terms are then written only on demand.

To add an estimating function, subclass `Equations`, call `allocate` from its constructor, and write
each position's term in `write_position_terms`. The base class weights those and adds them up by
unit. Replace `write_mean` if U has a cheaper form, `write_variance` if V is not V1, and
`after_move` if the order is not that of the residuals.
"""

from libc.string cimport memcmp, memcpy

from censel._core.blocks cimport BLOCK, block_length, counted_sum, finish_gram, project, set_moments
from censel._core.dense cimport dot, multiply
from censel._core.order.sums cimport sum_by_unit, sum_strata
from censel._core.platform cimport check_interrupt

import numpy as np


cdef class Equations:
    """An estimating function on one thread's workspace: `size` parameters, `width` equations."""

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width,
                  bint any_design=False):
        """Allocate the workspace. `any_design` says that the kernel supports every study design."""
        if ordering is None:
            raise TypeError("an Ordering is required")
        if (ordering.has_factors or ordering.has_units) and not any_design:
            raise ValueError("this kernel takes no weights, clusters or entry times")
        self.ordering = ordering
        self.n = ordering.total_units
        self.count = ordering.n_units
        self.size = size
        self.width = width
        self.parameters = np.zeros(size)
        self.position_terms = np.empty((width, ordering.n_positions))
        self.terms = np.empty((width, self.count)) if ordering.has_units else self.position_terms
        self.scratch = np.empty(width * (BLOCK + 1))

    cdef use_covariates(self, Ordering ordering, const double[:, ::1] covariates):
        """Set the covariates that weight the equations. None means those of the residuals."""
        if ordering is None:
            raise TypeError("an Ordering is required")
        self.covariates = ordering.x if covariates is None else covariates
        if self.covariates.shape[0] != ordering.n:
            raise ValueError("covariates needs one row for each of the ordering's")
        self.stratum_totals = np.empty((ordering.n_strata, self.covariates.shape[1]))

    cdef const double *covariate_total(self, Py_ssize_t s) noexcept nogil:
        """Return the sum of `covariates` over stratum s. This may overwrite ordering.scratch."""
        if not self.totals_ready:
            sum_strata(self.ordering, self.covariates, &self.stratum_totals[0, 0])
            self.totals_ready = True
        return &self.stratum_totals[s, 0]

    cdef void write_mean_square(self, double *out) noexcept nogil:
        """Set `out` to the mean outer product of whatever `terms` holds."""
        set_moments(self.terms, self.width, self.count, block=&self.scratch[0],
                    copies=self.copies(), total=NULL, gram=out)
        finish_gram(out, self.width, 1.0 / self.n)

    cdef void after_move(self) noexcept nogil:
        """Sort the residuals at the new slopes. An intercept does not change their order."""
        self.ordering.sort_at(&self.parameters[self.size - self.ordering.p])

    cdef int write_position_terms(self) except -1 nogil:
        """Set `position_terms` to what a mass of one at each position adds to U."""
        with gil:
            raise NotImplementedError

    cdef int collect_terms(self) except -1 nogil:
        """Turn `position_terms` into `terms`."""
        sum_by_unit(self.ordering, self.position_terms, self.terms)
        return 0

    cdef require_parameters(self):
        if not self.has_parameters:
            raise RuntimeError("call move() first")

    cdef void move_to(self, const double *parameters) noexcept nogil:
        """Go to these parameters."""
        if memcmp(&self.parameters[0], parameters, self.size * sizeof(double)) != 0:
            self.terms_ready = False
        memcpy(&self.parameters[0], parameters, self.size * sizeof(double))
        self.has_parameters = True
        self.after_move()

    cdef void after_resample(self) noexcept nogil:
        """Forget what was derived from the ordering, into which a resample has been written."""
        self.terms_ready = False
        self.totals_ready = False
        self.n = self.ordering.total_units
        self.count = self.ordering.n_units

    cdef const double *copies(self) noexcept nogil:
        """Return how many units each term stands for, or NULL for one each."""
        return &self.ordering.term_copies[0] if self.ordering.has_copies else NULL

    cdef int update_terms(self) except -1 nogil:
        """Make `terms` hold the units' terms at the current parameters."""
        if not self.terms_ready:
            self.write_position_terms()
            self.collect_terms()
            self.terms_ready = True
            check_interrupt(self.count)
        return 0

    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] out) except -1 nogil:
        """Set `out` to projection @ terms."""
        cdef Py_ssize_t i, first = 0, used
        self.update_terms()
        while first < self.count:
            used = block_length(first, self.count)
            for i in range(projection.shape[0]):
                project(self.terms, self.width, first, used, direction=&projection[i, 0], base=0.0,
                        out=&out[i, first])
            first += used
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        """Set `mean` to U / n."""
        cdef Py_ssize_t j
        self.update_terms()
        for j in range(self.width):
            mean[j] = counted_sum(&self.terms[j, 0], self.copies(), self.count) / self.n
        return 0

    cdef int write_variance(self, double *variance) except -1 nogil:
        """Set the (width, width) `variance` to V."""
        self.update_terms()
        self.write_mean_square(variance)
        return 0

    def move(self, parameters):
        """Go to these parameters."""
        cdef const double[::1] view = np.array(parameters, float)
        if view.shape[0] != self.size:
            raise ValueError(f"expected {self.size} parameters, got {view.shape[0]}")
        with nogil:
            self.move_to(&view[0])

    def mean(self):
        """Return U / n."""
        self.require_parameters()
        result = np.empty(self.width)
        cdef double[::1] view = result
        with nogil:
            self.write_mean(&view[0])
        return result

    def means(self, const double[:, ::1] points):
        """Return U / n at each row of `points`."""
        if points.shape[1] != self.size:
            raise ValueError(f"expected {self.size} parameters, got {points.shape[1]}")
        result = np.empty((points.shape[0], self.width))
        cdef double[:, ::1] view = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(points.shape[0]):
                self.move_to(&points[k, 0])
                self.write_mean(&view[k, 0])
        return result

    def variance(self):
        """Return V, the estimated variance of U / sqrt(n)."""
        self.require_parameters()
        result = np.empty((self.width, self.width))
        cdef double[:, ::1] view = result
        with nogil:
            self.write_variance(&view[0, 0])
        return result

    def second_moment(self):
        """Return V1, the mean outer product of the terms."""
        self.require_parameters()
        result = np.empty((self.width, self.width))
        cdef double[:, ::1] view = result
        with nogil:
            self.update_terms()
            self.write_mean_square(&view[0, 0])
        return result

    def contributions(self):
        """Return a (count, width) view of the terms, which is valid until the next call."""
        self.require_parameters()
        with nogil:
            self.update_terms()
        return np.asarray(self.terms)[:, :self.count].T

    def influence(self):
        """Return a view of the first-order effect on U of a mass of one at each position."""
        self.require_parameters()
        self.terms_ready = False  # `terms` may be the same array
        with nogil:
            self.write_position_terms()
        return np.asarray(self.position_terms)[:, :self.ordering.n_positions].T

    def projected(self, projection):
        """Return the kernel of the equations projection @ U, on the same ordering.

        A kernel that is linear in its covariates projects those instead, once and for all.
        """
        return Projected(self, projection)


cdef class Projected(Equations):
    """The equations projection @ U of an `inner` kernel, which it moves along with itself."""

    cdef Equations inner
    cdef const double[:, ::1] projection
    cdef double[:, ::1] inner_variance

    def __init__(self, Equations inner not None, const double[:, ::1] projection):
        if projection.shape[1] != inner.width or projection.shape[0] < 1:
            raise ValueError(f"a projection needs {inner.width} columns and at least one row")
        self.allocate(inner.ordering, size=inner.size, width=projection.shape[0], any_design=True)
        self.inner = inner
        self.projection = projection
        self.inner_variance = np.empty((inner.width, inner.width))

    cdef const double *copies(self) noexcept nogil:
        return self.inner.copies()

    cdef void after_move(self) noexcept nogil:
        self.inner.move_to(&self.parameters[0])
        if not self.inner.terms_ready:
            self.terms_ready = False

    cdef void after_resample(self) noexcept nogil:
        Equations.after_resample(self)
        self.inner.after_resample()

    cdef int update_terms(self) except -1 nogil:
        if not self.terms_ready:
            self.inner.write_projected(self.projection, self.terms)
            self.count = self.inner.count
            self.terms_ready = True
        return 0

    cdef int write_variance(self, double *variance) except -1 nogil:
        """Set `variance` to projection @ V @ projection.T."""
        cdef Py_ssize_t inner_width = self.inner.width, i, j
        cdef double *column = &self.inner.scratch[0]
        self.inner.write_variance(&self.inner_variance[0, 0])
        for i in range(self.width):
            multiply(self.inner_variance, &self.projection[i, 0], column)
            for j in range(i + 1):
                variance[i * self.width + j] = dot(&self.projection[j, 0], column, inner_width)
        finish_gram(variance, self.width, 1.0)
        return 0
