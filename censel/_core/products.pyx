"""Products of the covariate matrix with a vector, from either side.

Inputs: the row-major (n, p) matrix x, and p slopes or n scores.

Outputs: y - x @ slopes, score @ x[index], and x @ combinations.T. Unlike BLAS, these give identical
rows identical results, on any processor and number of threads.

Order: any.

Each `..._unrolled` function calls its inline worker with p as a literal, so that the compiler makes
a copy without loops over the columns for each small p.
"""

from libc.stdint cimport uint32_t
from libc.string cimport memset

from censel._core.blocks cimport LANES, sum_lanes, whole_lanes
from censel._core.platform cimport PREFETCH_AHEAD, check_interrupt, prefetch_row, vectorised

import numpy as np

cdef enum:
    # The `..._unrolled` functions have a case for each p up to this. Each case adds machine code,
    # and saves less the longer the rows are.
    WIDEST_UNROLLED = 6


cdef inline double inner(const double *a, const double *b, Py_ssize_t p) noexcept nogil:
    """Return the inner product of two rows, in lanes if they are long enough."""
    cdef Py_ssize_t j, m
    cdef double lane[LANES]
    cdef double total = 0.0
    if p >= LANES:
        for m in range(LANES):
            lane[m] = a[m] * b[m]
        for j in range(1, p // LANES):
            for m in range(LANES):
                lane[m] += a[LANES * j + m] * b[LANES * j + m]
        total = sum_lanes(lane)
    for j in range(whole_lanes(p), p):
        total += a[j] * b[j]
    return total


cdef inline void subtract(const double *y, const double *x, const double *slopes, Py_ssize_t n,
                          Py_ssize_t p, double *out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double response
    for i in range(n):
        response = 0.0 if y == NULL else y[i]
        out[i] = response - inner(x + i * p, slopes, p)


cdef vectorised subtract_unrolled(const double *y, const double *x, const double *slopes,
                                  Py_ssize_t n, Py_ssize_t p, double *out) noexcept nogil:
    if p == 1:
        subtract(y, x, slopes, n, 1, out)
    elif p == 2:
        subtract(y, x, slopes, n, 2, out)
    elif p == 3:
        subtract(y, x, slopes, n, 3, out)
    elif p == 4:
        subtract(y, x, slopes, n, 4, out)
    elif p == 5:
        subtract(y, x, slopes, n, 5, out)
    elif p == 6:
        subtract(y, x, slopes, n, 6, out)
    else:
        subtract(y, x, slopes, n, p, out)


cdef void subtract_fitted(const double *y, const double *x, const double *slopes, Py_ssize_t n,
                          Py_ssize_t p, double *out) noexcept nogil:
    """Set `out` to y - x @ slopes. A NULL y stands for zeros."""
    subtract_unrolled(y, x, slopes, n, p, out)


cdef inline const double *row_at(const double *x, const uint32_t *index, Py_ssize_t k,
                                 Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    """Return x[index[k]] and prefetch a later row, or return x[k] if there is no index."""
    if index == NULL:
        return x + k * p
    if k + PREFETCH_AHEAD < n:
        prefetch_row(x + index[k + PREFETCH_AHEAD] * p, p)
    return x + index[k] * p


cdef inline void add(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                     Py_ssize_t p, double *total) noexcept nogil:
    """Add score @ x[index] to `total`, four rows at a time so that the additions overlap."""
    cdef Py_ssize_t j, k = 0
    cdef const double *a
    cdef const double *b
    cdef const double *c
    cdef const double *d
    cdef double score_a = 1.0, score_b = 1.0, score_c = 1.0, score_d = 1.0
    while k + 4 <= n:
        a = row_at(x, index, k, n, p)
        b = row_at(x, index, k + 1, n, p)
        c = row_at(x, index, k + 2, n, p)
        d = row_at(x, index, k + 3, n, p)
        if score != NULL:
            score_a = score[k]
            score_b = score[k + 1]
            score_c = score[k + 2]
            score_d = score[k + 3]
        for j in range(p):
            total[j] += (a[j] * score_a + b[j] * score_b) + (c[j] * score_c + d[j] * score_d)
        k += 4
    while k < n:
        a = row_at(x, index, k, n, p)
        if score != NULL:
            score_a = score[k]
        for j in range(p):
            total[j] += a[j] * score_a
        k += 1


cdef inline void add_narrow(const double *x, const uint32_t *index, const double *score,
                            Py_ssize_t n, Py_ssize_t p, double *total) noexcept nogil:
    """Set `total` through local sums, which the compiler keeps in registers."""
    cdef Py_ssize_t j
    cdef double sums[WIDEST_UNROLLED]
    memset(sums, 0, sizeof(sums))
    add(x, index, score, n, p, sums)
    for j in range(p):
        total[j] = sums[j]


cdef vectorised add_unrolled(const double *x, const uint32_t *index, const double *score,
                             Py_ssize_t n, Py_ssize_t p, double *total) noexcept nogil:
    if p == 1:
        add_narrow(x, index, score, n, 1, total)
    elif p == 2:
        add_narrow(x, index, score, n, 2, total)
    elif p == 3:
        add_narrow(x, index, score, n, 3, total)
    elif p == 4:
        add_narrow(x, index, score, n, 4, total)
    elif p == 5:
        add_narrow(x, index, score, n, 5, total)
    elif p == 6:
        add_narrow(x, index, score, n, 6, total)
    else:
        memset(total, 0, p * sizeof(double))
        add(x, index, score, n, p, total)


cdef void add_rows(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                   Py_ssize_t p, double *total) noexcept nogil:
    """Set `total` to score @ x[index]. NULL stands for the rows in order, or for scores of one."""
    add_unrolled(x, index, score, n, p, total)


cdef vectorised combine_rows(const double *x, const double *combinations, Py_ssize_t n,
                             Py_ssize_t p, Py_ssize_t width, double *out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(width):
            out[i * width + j] = inner(x + i * p, combinations + j * p, p)


def combine_columns(const double[:, ::1] x, const double[:, ::1] combinations):
    """Return x @ combinations.T."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], width = combinations.shape[0]
    if combinations.shape[1] != p or n == 0 or width == 0:
        raise ValueError(f"expected one or more rows, and combinations of {p} columns")
    result = np.empty((n, width))
    cdef double[:, ::1] out = result
    cdef const double[::1] negated = np.negative(combinations[0])
    with nogil:
        if width == 1:  # 0 - x @ (-combination) can use the unrolled loops
            subtract_unrolled(NULL, &x[0, 0], &negated[0], n, p, &out[0, 0])
        else:
            combine_rows(&x[0, 0], &combinations[0, 0], n, p, width, &out[0, 0])
        check_interrupt(n * p * width)
    return result
