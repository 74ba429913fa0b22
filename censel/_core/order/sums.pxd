from censel._core.order.ordering cimport Ordering


cdef void gather(Ordering ordering, const double[:, ::1] source, double[:, ::1] terms,
                 Py_ssize_t first_equation) noexcept nogil
cdef void sum_strata(Ordering ordering, const double[:, ::1] source, double *totals) noexcept nogil
cdef void mean_of_scores(Ordering ordering, double *score, const double[:, ::1] source,
                         double *mean) noexcept nogil
cdef void sum_by_unit(Ordering ordering, double[:, ::1] position_terms,
                      double[:, ::1] terms) noexcept nogil
