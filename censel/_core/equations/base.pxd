from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport Four, prefetch

cdef enum:
    # `store` prefetches this far ahead of each write. With less the write still waits for memory;
    # with more, the lines of many equations push each other out of the cache.
    STORE_AHEAD_BYTES = 512


cdef class Equations:
    # base.pyi describes the fields that Python can read.
    cdef readonly Ordering ordering
    cdef readonly Py_ssize_t size, width, count
    cdef readonly double n

    cdef bint has_parameters  # whether the kernel has moved anywhere yet
    cdef double[::1] parameters

    # Both have a row for each equation. If each position is a unit, they are one array.
    cdef double[:, ::1] position_terms  # a column for each position
    cdef double[:, ::1] terms  # a column for each unit
    cdef bint terms_ready  # whether `terms` belongs to the current parameters and sample

    cdef const double[:, ::1] covariates  # those that weight the equations
    cdef double[:, ::1] stratum_totals  # their sums by mass; read them through `covariate_total`
    cdef bint totals_ready

    cdef double[::1] scratch  # room for one block of terms, and one more term

    # For a subclass to call.
    cdef allocate(self, Ordering ordering, Py_ssize_t size, Py_ssize_t width, bint any_design=*)
    cdef use_covariates(self, Ordering ordering, const double[:, ::1] covariates)
    cdef const double *covariate_total(self, Py_ssize_t s) noexcept nogil
    cdef void write_mean_square(self, double *out) noexcept nogil

    # For a subclass to replace. Only `write_position_terms` has no default.
    cdef void after_move(self) noexcept nogil
    cdef int write_position_terms(self) except -1 nogil
    cdef int collect_terms(self) except -1 nogil

    # For the statistics to call. A subclass may replace any but the first two.
    cdef require_parameters(self)
    cdef void move_to(self, const double *parameters) noexcept nogil
    cdef void after_resample(self) noexcept nogil
    cdef const double *copies(self) noexcept nogil
    cdef int update_terms(self) except -1 nogil
    cdef int write_projected(self, const double[:, ::1] projection,
                             double[:, ::1] out) except -1 nogil
    cdef int write_mean(self, double *mean) except -1 nogil
    cdef int write_variance(self, double *variance) except -1 nogil


cdef inline void store(double *entry, double value) noexcept nogil:
    """Write one equation's term and prefetch, since a write that misses holds up all the others."""
    prefetch(<const void *>(<size_t>entry + STORE_AHEAD_BYTES))
    entry[0] = value


cdef inline void store_across(double *entry, Py_ssize_t stride, Four values) noexcept nogil:
    """Write one term of four neighbouring equations, whose rows are `stride` apart."""
    cdef int m
    for m in range(4):
        entry[m * stride] = values.lane[m]
