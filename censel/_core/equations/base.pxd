from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport Four, prefetch


cdef class Equations:
    cdef readonly Ordering ordering
    cdef readonly Py_ssize_t size, width, count
    cdef readonly double n
    cdef bint located, filled, summed
    cdef const double[:, ::1] covariates
    cdef double[:, ::1] placed, out, totals
    cdef double[::1] block, parameters

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width, bint designs=*)
    cdef use_covariates(self, Ordering ordering, const double[:, ::1] covariates)
    cdef const double *total_of(self, Py_ssize_t s) noexcept nogil
    cdef const double *copies(self) noexcept nogil
    cdef require_located(self)
    cdef void go(self, const double *parameters) noexcept nogil
    cdef void locate(self) noexcept nogil
    cdef void reordered(self) noexcept nogil
    cdef int write(self) except -1 nogil
    cdef int collect(self) except -1 nogil
    cdef int fill(self) except -1 nogil
    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] terms) except -1 nogil
    cdef int average(self, double *mean) except -1 nogil
    cdef int spread(self, double *variance) except -1 nogil


cdef inline void store(double *entry, double value) noexcept nogil:
    """Write into one of several runs, fetching ahead: a store that misses holds up all others."""
    prefetch(<const void *>(<size_t>entry + 512))
    entry[0] = value


cdef inline void store_across(double *entry, Py_ssize_t stride, Four values) noexcept nogil:
    """Write one entry in each of four neighbouring runs."""
    cdef int m
    for m in range(4):
        entry[m * stride] = values.lane[m]
