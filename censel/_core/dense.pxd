cdef enum:
    NOT_A_VARIANCE = -1  # from `factorise`, in place of a rank

cdef Py_ssize_t factorise(double *matrix, Py_ssize_t width) noexcept nogil
cdef double solve(const double *factor, Py_ssize_t width, const double *right,
                  double *solution) noexcept nogil


cdef inline double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    """Return the inner product of two short vectors."""
    cdef Py_ssize_t j
    cdef double total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


cdef inline double multiply(const double[:, ::1] matrix, const double *vector,
                            double *out) noexcept nogil:
    """Set `out` to matrix @ vector, and return its squared length."""
    cdef Py_ssize_t i
    for i in range(matrix.shape[0]):
        out[i] = dot(&matrix[i, 0], vector, matrix.shape[1])
    return dot(out, out, matrix.shape[0])
