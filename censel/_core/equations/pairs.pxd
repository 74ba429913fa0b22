from censel._core.equations.base cimport Equations


cdef class PairEquations(Equations):
    cdef bint jackknife
    cdef PairEquations within

    cdef void leave_out(self, bint jackknife) noexcept nogil
