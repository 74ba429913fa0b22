cimport cython

from censel._core.equations.base cimport Equations


@cython.final
cdef class Likelihood:
    cdef Py_ssize_t width
    cdef readonly Py_ssize_t passes
    cdef double[::1] block, total, multiplier, trial, gradient, step, hessian
    cdef double plain_form, tolerance
    cdef Py_ssize_t sampled
    cdef const double *copies
    cdef Likelihood inner
    cdef double[:, ::1] sketch
    cdef double[::1] spare

    cdef double maximise(self, const double[:, ::1] terms, Py_ssize_t count) except? -1 nogil
    cdef double newton_step(self) noexcept nogil
    cdef double climb(self, const double[:, ::1] terms, Py_ssize_t count, double value,
                      double decrement) except? -1 nogil
    cdef Py_ssize_t sketch_terms(self, const double[:, ::1] terms, Py_ssize_t count,
                                 const double *multiplier) except -1 nogil
    cdef double start_from_sketch(self, const double[:, ::1] terms,
                                  Py_ssize_t count) except? -1 nogil
    cdef double of_equations(self, Equations equations, bint adjusted) except? -1 nogil
    cdef double adjust(self, double ratio, double *variance, double n) noexcept nogil
    cdef double sweep(self, const double[:, ::1] terms, Py_ssize_t count, const double *multiplier,
                      double *extremes) noexcept nogil
    cdef double longest_step(self, const double[:, ::1] terms, Py_ssize_t count) noexcept nogil
