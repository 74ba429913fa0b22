cdef struct ScalarRatio:
    double ratio  # infinite unless zero is inside the terms' range, and NaN if the solver fails
    double multiplier
    double total  # the sum of the terms
    double score  # total^2 / (the terms' sum of squares), which is the ratio to first order


cdef ScalarRatio scalar_ratio(const double *terms, const double *copies, Py_ssize_t count,
                              double centre, double tolerance) noexcept nogil
