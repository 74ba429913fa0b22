from libc.stdint cimport uint32_t


cdef void subtract_fitted(const double *y, const double *x, const double *slopes, Py_ssize_t n,
                          Py_ssize_t p, double *out) noexcept nogil
cdef void add_rows(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                   Py_ssize_t p, double *total) noexcept nogil
