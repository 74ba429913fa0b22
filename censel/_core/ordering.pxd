cimport cython
from libc.stdint cimport uint32_t


@cython.final
cdef class Ordering:
    cdef readonly Py_ssize_t n, p, n_groups
    cdef double slack, tolerance
    cdef const double[:, ::1] x
    cdef const double[::1] y, blur
    cdef const unsigned char[::1] observed
    cdef double[::1] value, spare
    cdef uint32_t[::1] index, start, tally
    cdef unsigned char[::1] event

    cdef void arrange(self, const double *slopes) noexcept nogil
    cdef void keep_order(self, const int[::1] stratum) noexcept nogil
    cdef void gather(self, const double[:, ::1] source, double[:, ::1] rows,
                     Py_ssize_t first) noexcept nogil
    cdef void combine(self, const double *score, double *total) noexcept nogil
    cdef void mean_remaining(self) noexcept nogil


cdef inline Py_ssize_t count_events(const unsigned char *event, Py_ssize_t first,
                                    Py_ssize_t end) noexcept nogil:
    """The number of events in one tie group."""
    cdef Py_ssize_t count = event[first]
    first += 1
    while first < end:
        count += event[first]
        first += 1
    return count
