# A block holds BLOCK subjects, one run of BLOCK numbers for each coordinate.
cdef enum:
    BLOCK = 128
    LANES = 8

cdef Py_ssize_t pad_block(double *block, Py_ssize_t width, Py_ssize_t used) noexcept nogil
cdef void add_gram(double *block, Py_ssize_t width, Py_ssize_t used, double *gram) noexcept nogil
cdef void gram_of(const double[:, ::1] rows, Py_ssize_t count, double *block,
                  double *gram) noexcept nogil
cdef void finish_gram(double *gram, Py_ssize_t width, double factor) noexcept nogil
cdef double sum_of(const double *values, Py_ssize_t count) noexcept nogil
cdef double log_product(const double *values, Py_ssize_t count) noexcept nogil
cdef Py_ssize_t factorise(double *matrix, Py_ssize_t width) noexcept nogil
cdef double solve(const double *factor, Py_ssize_t width, const double *right,
                  double *answer) noexcept nogil
