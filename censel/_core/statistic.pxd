from .rows cimport Rows


cdef class Statistic:
    cdef readonly Rows rows
    cdef double[::1] mean

    cdef attach(self, Rows rows)
    cdef double compute(self) except? -1 nogil
