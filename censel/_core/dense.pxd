from censel._core.platform cimport prefetch

# A block holds BLOCK subjects, one run of BLOCK numbers for each coordinate.
cdef enum:
    BLOCK = 128
    LANES = 8

cdef Py_ssize_t pad_block(double *block, Py_ssize_t width, Py_ssize_t used) noexcept nogil
cdef void add_gram(double *block, Py_ssize_t width, Py_ssize_t used, double *gram) noexcept nogil
cdef void gram_of(const double[:, ::1] rows, Py_ssize_t width, Py_ssize_t count, double *block,
                  double *gram, const double *copies=*, double *total=*) noexcept nogil
cdef void add_moments(double *block, Py_ssize_t width, Py_ssize_t used, const double *copies,
                      double *total, double *gram) noexcept nogil
cdef void finish_gram(double *gram, Py_ssize_t width, double factor) noexcept nogil
cdef double sum_of(const double *values, Py_ssize_t count) noexcept nogil
cdef void add_multiple(double *out, const double *term, double factor,
                       Py_ssize_t used) noexcept nogil
cdef double counted_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil
cdef void widen(const double *values, Py_ssize_t count, double *extremes) noexcept nogil
cdef double log_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil
cdef void project(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t first, Py_ssize_t used,
                  const double *direction, double base, double *out) noexcept nogil
cdef Py_ssize_t factorise(double *matrix, Py_ssize_t width) noexcept nogil
cdef double solve(const double *factor, Py_ssize_t width, const double *right,
                  double *answer) noexcept nogil


cdef inline double across(const double *lane) noexcept nogil:
    return ((lane[0] + lane[4]) + (lane[2] + lane[6])) + ((lane[1] + lane[5]) + (lane[3] + lane[7]))


cdef inline void fetch_block(const double *values) noexcept nogil:
    """Start loading one coordinate of a block, while another block is worked on."""
    cdef Py_ssize_t k
    for k in range(0, BLOCK, 8):
        prefetch(values + k)


cdef inline double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


cdef inline double multiply(const double[:, ::1] matrix, const double *vector,
                            double *out) noexcept nogil:
    """Set out to matrix @ vector, and return its squared length."""
    cdef Py_ssize_t i
    for i in range(matrix.shape[0]):
        out[i] = dot(&matrix[i, 0], vector, matrix.shape[1])
    return dot(out, out, matrix.shape[0])
