from censel._core.equations.base cimport Equations


cdef class PairEquations(Equations):
    cdef bint jackknife

    cdef int pair_sums(self, double *total) except -1 nogil
