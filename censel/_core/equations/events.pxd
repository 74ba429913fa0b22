from censel._core.equations.base cimport Equations


cdef class EventEquations(Equations):
    cdef double[::1] mass, times, waiting
    cdef unsigned char[::1] closes

    cdef allocate_events(self)
    cdef void weigh_events(self) noexcept nogil
