from .rows cimport Rows


cdef class PairRows(Rows):
    cdef bint jackknife

    cdef int pair_sums(self, double *total) except -1 nogil
