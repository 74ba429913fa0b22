cimport cython

cdef enum:
    # A sketch samples one term in this many, and keeps about as many extreme ones again. With a
    # smaller number each pass over the sketch costs more; with a larger one it is a worse stand-in.
    SKETCH_STRIDE = 64


@cython.final
cdef class Sketch:
    cdef double[:, ::1] terms  # a row for each equation: the sampled terms, then the extreme ones
    cdef Py_ssize_t count  # the columns of `terms` that are in use
    cdef Py_ssize_t n_sampled  # the sampled ones among them, padded with zeros to whole blocks
    cdef double[::1] divisors  # 1 + multiplier' term, for each sampled term

    cdef void sample(self, const double[:, ::1] source) noexcept nogil
    cdef bint add_extremes(self, const double[:, ::1] source, Py_ssize_t source_count,
                           const double *multiplier) except -1 nogil
