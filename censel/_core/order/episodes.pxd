cimport cython
from libc.stdint cimport uint32_t


@cython.final
cdef class Episodes:
    # episodes.pyi describes the fields.
    cdef const uint32_t[::1] chain
    cdef const unsigned char[::1] opens
    cdef const double[::1] duration, gap
    cdef double log_base

    cdef void accumulate(self, const double *y, double *at_exit, double *at_entry) noexcept nogil
