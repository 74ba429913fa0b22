cdef struct Scalar:
    double ratio, multiplier
    double total  # of the terms
    double form  # the total's square over the terms' sum of squares


cdef Scalar scalar_ratio(const double *terms, const double *copies, Py_ssize_t count, double centre,
                         double tolerance) noexcept nogil
