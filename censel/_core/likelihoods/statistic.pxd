from censel._core.equations.base cimport Equations


cdef class Statistic:
    cdef readonly Equations equations  # move these, and then call `compute`

    cdef double compute(self) except? -1 nogil
