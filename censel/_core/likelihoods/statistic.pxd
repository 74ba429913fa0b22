from censel._core.equations.base cimport Equations


cdef class Statistic:
    cdef readonly Equations equations

    cdef double compute(self) except? -1 nogil
