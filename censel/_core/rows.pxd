from .ordering cimport Ordering


cdef class Rows:
    cdef readonly Ordering ordering
    cdef readonly Py_ssize_t n, size, width, count
    cdef bint located, filled
    cdef double[:, ::1] out
    cdef double[::1] block, parameters

    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width, bint merges=*)
    cdef const double *copies(self) noexcept nogil
    cdef require_located(self)
    cdef void locate(self) noexcept nogil
    cdef void reordered(self) noexcept nogil
    cdef int write(self) except -1 nogil
    cdef int fill(self) except -1 nogil
    cdef int average(self, double *mean) except -1 nogil
    cdef int spread(self, double *variance) except -1 nogil
