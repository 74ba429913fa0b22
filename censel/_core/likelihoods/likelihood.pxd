cimport cython

from censel._core.equations.base cimport Equations
from censel._core.likelihoods.sketch cimport Sketch


@cython.final
cdef class Likelihood:
    cdef Py_ssize_t max_width  # the most equations that the workspace has room for
    cdef double tolerance  # the relative error that is allowed in a ratio

    # The problem that is being solved, apart from the terms themselves.
    cdef Py_ssize_t width, count
    cdef const double *copies  # how many times each term counts, or NULL for once
    cdef Py_ssize_t n_sampled  # in a sketch, the first terms, which count SKETCH_STRIDE times

    # What `maximise` leaves behind.
    cdef double[::1] multiplier
    cdef double[::1] total  # U, the sum of the terms
    cdef double score  # U' (sum of term term')^-1 U, which is the ratio to first order
    cdef readonly Py_ssize_t passes  # over the terms

    # Newton's method. `evaluate` sets the last four.
    cdef double[::1] block  # the terms over their divisors, a block at a time
    cdef double[::1] step
    cdef double[::1] trial  # the last multiplier that was tried
    cdef double[::1] gradient
    cdef double[::1] hessian  # negated; `set_step` overwrites it with its Cholesky factor
    cdef double lowest_divisor, highest_divisor  # the extremes of 1 + multiplier' term

    # For `adjust`.
    cdef double[::1] variance  # V, row by row; overwritten with its Cholesky factor
    cdef double[::1] solution  # V^-1 U

    # Allocated only when a sketch is needed.
    cdef Sketch sketch
    cdef Likelihood sketch_solver

    # For other kernels to call.
    cdef double maximise(self, const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t count,
                         const double *copies) except? -1 nogil
    cdef double adjust(self, double ratio, double n) noexcept nogil
    cdef double ratio_of(self, Equations equations, bint adjusted) except? -1 nogil

    # The solver's own steps.
    cdef double evaluate(self, const double[:, ::1] terms, const double *multiplier) noexcept nogil
    cdef double set_step(self) noexcept nogil
    cdef double safe_length(self, const double[:, ::1] terms) noexcept nogil
    cdef bint has_converged(self, double objective, double decrement,
                            double lost_weight) noexcept nogil
    cdef bint separates(self) noexcept nogil
    cdef double newton(self, const double[:, ::1] terms, double objective,
                       double decrement) except? -1 nogil
    cdef double maximise_sketch(self, Sketch sketch) except? -1 nogil
    cdef double start_from_sketch(self, const double[:, ::1] terms) except? -1 nogil
