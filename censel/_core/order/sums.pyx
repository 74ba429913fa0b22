"""Moving values between the rows, positions and units of an ordering.

Inputs: an `Ordering`, and either a `source` with a row for each of its rows, or terms with a row
for each equation and a column for each position.

Outputs: the source in sorted order, its sums by mass, or the terms summed within each unit.

Order: the ordering must be sorted, except for `sum_strata`.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport PREFETCH_AHEAD, prefetch, prefetch_row
from censel._core.products cimport add_rows


cdef void gather(Ordering ordering, const double[:, ::1] source, double[:, ::1] terms,
                 Py_ssize_t first_equation) noexcept nogil:
    """Copy column j of `source`, in sorted order, to terms[first_equation + j]."""
    cdef Py_ssize_t n_positions = ordering.n_positions, width = source.shape[1], i, j, k
    cdef const uint32_t *row = &ordering.row[0]
    for k in range(n_positions):
        if k + PREFETCH_AHEAD < n_positions:
            prefetch_row(&source[row[k + PREFETCH_AHEAD], 0], width)
        i = row[k]
        for j in range(width):
            terms[first_equation + j, k] = source[i, j]


cdef void write_row_masses(Ordering ordering, double *mass) noexcept nogil:
    """Set mass[i] to the total over row i's positions, which is zero if it enters late."""
    cdef Py_ssize_t n = ordering.n, i
    if not ordering.has_copies:
        for i in range(n):
            mass[i] = 1.0
    elif ordering.has_units:
        for i in range(n):
            mass[i] = ordering.unit_copies[ordering.unit[i]]
    else:
        memcpy(mass, &ordering.unit_copies[0], n * sizeof(double))
    if ordering.weight is not None:
        for i in range(n):
            mass[i] *= ordering.weight[i]
    if ordering.has_entry:
        for i in range(n):  # branch-free, since late rows come in no pattern
            mass[i] *= ordering.entry[i] == -INFINITY


cdef void sum_strata(Ordering ordering, const double[:, ::1] source, double *totals) noexcept nogil:
    """Set row s of `totals` to the sum of mass * source over the positions of stratum s.

    It is summed in the order of the rows, and so is the same at any slopes. This overwrites
    ordering.scratch.
    """
    cdef Py_ssize_t width = source.shape[1], s, first
    cdef const double *mass = NULL
    if ordering.has_masses:
        write_row_masses(ordering, &ordering.scratch[0])
    for s in range(ordering.n_strata):
        first = ordering.bounds[s]
        if ordering.has_masses:
            mass = &ordering.scratch[first]
        add_rows(&source[first, 0], index=NULL, score=mass, n=ordering.bounds[s + 1] - first,
                 p=width, total=totals + s * width)


cdef void mean_of_scores(Ordering ordering, double *score, const double[:, ::1] source,
                         double *mean) noexcept nogil:
    """Set `mean` to the sum of mass * score * source over the positions, divided by the units.

    This overwrites `score` and ordering.row_scratch.
    """
    cdef Py_ssize_t n_positions = ordering.n_positions, width = source.shape[1], j, k
    cdef const uint32_t *row = &ordering.row[0]
    cdef double *row_score
    if ordering.has_masses:
        for k in range(n_positions):
            score[k] *= ordering.mass[k]
    if ordering.has_entry:  # entries lie far from the rows' order, so read each row only once
        row_score = &ordering.row_scratch[0]
        memset(row_score, 0, ordering.n * sizeof(double))
        for k in range(n_positions):
            prefetch(row_score + row[k + PREFETCH_AHEAD])
            row_score[row[k]] += score[k]
        add_rows(&source[0, 0], index=NULL, score=row_score, n=ordering.n, p=width, total=mean)
    else:
        add_rows(&source[0, 0], index=row, score=score, n=n_positions, p=width, total=mean)
    for j in range(width):
        mean[j] /= ordering.total_units


cdef void sum_by_unit(Ordering ordering, double[:, ::1] position_terms,
                      double[:, ::1] terms) noexcept nogil:
    """Multiply each position's terms by its factor in place, and add them up by unit in `terms`.

    If each position is a unit, the two arguments must be one array.
    """
    cdef Py_ssize_t n_positions = ordering.n_positions, j, k
    cdef double *by_position
    cdef double *by_unit
    for j in range(position_terms.shape[0]):
        by_position = &position_terms[j, 0]
        if ordering.has_factors:
            for k in range(n_positions):
                by_position[k] *= ordering.factor[k]
        if ordering.has_units:
            by_unit = &terms[j, 0]
            memset(by_unit, 0, ordering.n_units * sizeof(double))
            for k in range(n_positions):
                by_unit[ordering.unit_at[k]] += by_position[k]
