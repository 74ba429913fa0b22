from libc.stdint cimport uint32_t

from censel._core.equations.base cimport Equations


cdef class EventEquations(Equations):
    cdef double[::1] mass
    cdef uint32_t[::1] waiting
    cdef unsigned char[::1] closes

    cdef allocate_events(self, Py_ssize_t capacity)
    cdef void weigh_events(self, const int *stratum) noexcept nogil
