from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport prefetch


cdef class Equations:
    cdef readonly Ordering ordering
    cdef readonly Py_ssize_t n, size, width, count
    cdef bint located, filled
    cdef double[:, ::1] out
    cdef double[::1] block, parameters

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width, bint merges=*)
    cdef const double *copies(self) noexcept nogil
    cdef require_located(self)
    cdef void locate(self) noexcept nogil
    cdef void reordered(self) noexcept nogil
    cdef int write(self) except -1 nogil
    cdef int fill(self) except -1 nogil
    cdef int average(self, double *mean) except -1 nogil
    cdef int spread(self, double *variance) except -1 nogil


cdef inline void store(double *entry, double value) noexcept nogil:
    """Write into one of several runs, fetching ahead: a store that misses holds up all others."""
    prefetch(<const void *>(<size_t>entry + 512))
    entry[0] = value
