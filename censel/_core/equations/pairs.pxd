from censel._core.equations.base cimport Equations


cdef class PairEquations(Equations):
    cdef bint jackknife  # whether the terms are the pseudo-values
    cdef PairEquations within  # the kernel of the pairs within each unit, or None if there are none

    cdef void leave_units_out(self, bint pseudo_values) noexcept nogil
