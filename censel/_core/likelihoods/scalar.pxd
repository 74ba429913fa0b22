cdef double scalar_ratio(const double *terms, const double *copies, Py_ssize_t count,
                         double *multiplier, double *total, double *form) noexcept nogil
