cimport cython
from libc.stdint cimport uint32_t

from censel._core.order.episodes cimport Episodes
from censel._core.order.groups cimport Groups

cdef double SMALLEST_RISK_SET
cdef double SMALLEST_STRATUM_WEIGHT


@cython.final
cdef class Ordering:
    # Sizes. A bootstrap resample changes n_positions, n_groups, n_units and total_units.
    cdef readonly Py_ssize_t n, p  # the rows and columns of x
    cdef readonly Py_ssize_t n_positions, n_strata
    cdef readonly Py_ssize_t n_groups  # 0 until the first sort
    cdef readonly Py_ssize_t n_units  # the distinct ones
    cdef readonly double total_units  # counting their copies

    # The data and their layout, which ordering.pyi describes. These are never written to.
    cdef const double[:, ::1] x
    cdef const double[::1] y, entry, weight, unit_copies, roundoff, pair_scale
    cdef const unsigned char[::1] row_event
    cdef const int[::1] unit
    cdef const Py_ssize_t[::1] bounds
    cdef Episodes episodes
    cdef double slack
    cdef readonly bint isolated

    # Which of the optional arrays exist.
    cdef bint has_entry
    cdef bint has_copies  # `unit_copies` and `term_copies`
    cdef bint has_units  # `unit`, `unit_at` and `unit_id`; otherwise each position is a unit
    cdef bint has_factors  # `factor`, for weights or entry times
    cdef bint has_masses  # `mass` and `risk`, for copies or factors

    # The last sort.
    cdef bint sorted_at_slopes  # whether the arrays below hold the data's order at `slopes`
    cdef double[::1] slopes
    cdef double tolerance  # neighbours that differ by no more than this are tied

    # For each position.
    cdef uint32_t[::1] row, unit_at
    cdef double[::1] residual
    cdef unsigned char[::1] event
    cdef double[::1] factor  # the row's weight, negated at an entry
    cdef double[::1] mass  # the factor times the unit's copies

    # For each tie group. Stratum s has the groups from first_group[s] up to first_group[s + 1].
    cdef Py_ssize_t[::1] first_group
    cdef uint32_t[::1] group_start  # its first position; a last entry holds n_positions
    cdef double[::1] risk  # the mass at risk; a zero follows each stratum's last group

    # For each unit, in the order of an estimating function's terms.
    cdef double[::1] term_copies
    cdef uint32_t[::1] unit_id  # its number in the data, since a resample renumbers the units

    # Scratch space. A sort overwrites all of it; between sorts a kernel may use the first two.
    cdef double[::1] scratch  # for each position
    cdef double[::1] row_scratch  # for each row, only with entry times
    cdef uint32_t[::1] tally  # the sort's counters

    cdef allocate_masses(self)
    cdef release_order(self)
    cdef void sort_at(self, const double *slopes) noexcept nogil
    cdef void keep_row_order(self) noexcept nogil
    cdef void sum_risk_sets(self) noexcept nogil
    cdef Groups groups(self, Py_ssize_t s) noexcept nogil
