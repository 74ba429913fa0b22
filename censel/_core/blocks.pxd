from censel._core.platform cimport CACHE_LINE_DOUBLES, prefetch

cdef enum:
    # A block holds this many terms: coordinate j of term k is block[j * BLOCK + k]. Larger blocks
    # would leave the fastest cache, and smaller ones spend more of their time on loop overhead.
    BLOCK = 128

    # A sum is kept as this many partial sums, which fill two AVX2 registers. The number fixes the
    # order of the additions, and `sum_lanes` is written for it.
    LANES = 8

cdef double sum_of(const double *values, Py_ssize_t count) noexcept nogil
cdef double counted_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil
cdef void update_extremes(const double *values, Py_ssize_t count, double *extremes) noexcept nogil
cdef double log_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil
cdef void add_multiple(double *out, const double *values, double factor,
                       Py_ssize_t count) noexcept nogil
cdef void project(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t first, Py_ssize_t used,
                  const double *direction, double base, double *out) noexcept nogil
cdef void add_gram(double *block, Py_ssize_t width, Py_ssize_t used, double *gram) noexcept nogil
cdef void add_moments(double *block, Py_ssize_t width, Py_ssize_t used, const double *copies,
                      double *total, double *gram) noexcept nogil
cdef void set_moments(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t count, double *block,
                      const double *copies, double *total, double *gram) noexcept nogil
cdef void finish_gram(double *gram, Py_ssize_t width, double factor) noexcept nogil


cdef inline double sum_lanes(const double *lane) noexcept nogil:
    """Add up LANES partial sums, in the order that suits vector registers."""
    return ((lane[0] + lane[4]) + (lane[2] + lane[6])) + ((lane[1] + lane[5]) + (lane[3] + lane[7]))


cdef inline Py_ssize_t whole_lanes(Py_ssize_t count) noexcept nogil:
    """Round down to a multiple of LANES."""
    return count & -LANES


cdef inline Py_ssize_t block_length(Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Return the length of the block that starts at term `first` of `count`."""
    return min(<Py_ssize_t>BLOCK, count - first)


cdef inline const double *copies_from(const double *copies, Py_ssize_t first) noexcept nogil:
    """Return the copies of the terms from `first` on. NULL, for one copy each, stays NULL."""
    if copies == NULL:
        return NULL
    return copies + first


cdef inline void prefetch_block(const double *values) noexcept nogil:
    """Start loading one coordinate of a block, while another block is worked on."""
    cdef Py_ssize_t line
    for line in range(BLOCK // CACHE_LINE_DOUBLES):
        prefetch(values + line * CACHE_LINE_DOUBLES)
