"""Products of the covariate matrix with a vector, from either side.

Unlike BLAS, these give identical rows identical results, on any processor and number of threads.
"""

from libc.stdint cimport uint32_t
from libc.string cimport memset

from censel._core.platform cimport poll, prefetch, vectorised

import numpy as np

cdef enum:
    AHEAD = 24  # rows fetched before they are needed


cdef inline double inner(const double *a, const double *b, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j, m
    cdef double lane[8]
    cdef double total = 0.0
    if p >= 8:
        for m in range(8):
            lane[m] = a[m] * b[m]
        for j in range(1, p >> 3):
            for m in range(8):
                lane[m] += a[8 * j + m] * b[8 * j + m]
        total = (((lane[0] + lane[4]) + (lane[2] + lane[6]))
                 + ((lane[1] + lane[5]) + (lane[3] + lane[7])))
    for j in range(p & ~7, p):
        total += a[j] * b[j]
    return total


cdef inline void subtract(const double *y, const double *x, const double *slopes, Py_ssize_t n,
                          Py_ssize_t p, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = (0.0 if y == NULL else y[i]) - inner(x + i * p, slopes, p)


cdef vectorised subtract_unrolled(const double *y, const double *x, const double *slopes,
                                  Py_ssize_t n, Py_ssize_t p, double *out) noexcept nogil:
    """A constant width lets the compiler unroll the short loops."""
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
    """Set out to y - x @ slopes."""
    subtract_unrolled(y, x, slopes, n, p, out)


cdef inline const double *row_at(const double *x, const uint32_t *index, Py_ssize_t k,
                                 Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    if index == NULL:
        return x + k * p
    if k + AHEAD < n:
        prefetch(x + index[k + AHEAD] * p)
        prefetch(x + index[k + AHEAD] * p + p - 1)
    return x + index[k] * p


cdef inline void add(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                     Py_ssize_t p, double *total) noexcept nogil:
    cdef Py_ssize_t j, k = 0
    cdef const double *a
    cdef const double *b
    cdef const double *c
    cdef const double *d
    cdef double sa = 1.0, sb = 1.0, sc = 1.0, sd = 1.0
    while k + 4 <= n:
        a, b = row_at(x, index, k, n, p), row_at(x, index, k + 1, n, p)
        c, d = row_at(x, index, k + 2, n, p), row_at(x, index, k + 3, n, p)
        if score != NULL:
            sa, sb, sc, sd = score[k], score[k + 1], score[k + 2], score[k + 3]
        for j in range(p):
            total[j] += (a[j] * sa + b[j] * sb) + (c[j] * sc + d[j] * sd)
        k += 4
    for k in range(k, n):
        a = row_at(x, index, k, n, p)
        for j in range(p):
            total[j] += a[j] * (1.0 if score == NULL else score[k])


cdef inline void add_few(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                         Py_ssize_t p, double *total) noexcept nogil:
    cdef Py_ssize_t j
    cdef double held[6]  # in registers
    memset(held, 0, sizeof(held))
    add(x, index, score, n, p, held)
    for j in range(p):
        total[j] = held[j]


cdef vectorised add_unrolled(const double *x, const uint32_t *index, const double *score,
                             Py_ssize_t n, Py_ssize_t p, double *total) noexcept nogil:
    if p == 1:
        add_few(x, index, score, n, 1, total)
    elif p == 2:
        add_few(x, index, score, n, 2, total)
    elif p == 3:
        add_few(x, index, score, n, 3, total)
    elif p == 4:
        add_few(x, index, score, n, 4, total)
    elif p == 5:
        add_few(x, index, score, n, 5, total)
    elif p == 6:
        add_few(x, index, score, n, 6, total)
    else:
        memset(total, 0, p * sizeof(double))
        add(x, index, score, n, p, total)


cdef void add_rows(const double *x, const uint32_t *index, const double *score, Py_ssize_t n,
                   Py_ssize_t p, double *total) noexcept nogil:
    """Set `total` to score @ x[index]. NULL stands for the rows in order, or for scores of one."""
    add_unrolled(x, index, score, n, p, total)


cdef vectorised combine_rows(const double *x, const double *combinations, Py_ssize_t n,
                             Py_ssize_t p, Py_ssize_t k, double *out) noexcept nogil:
    cdef Py_ssize_t i, q
    for i in range(n):
        for q in range(k):
            out[i * k + q] = inner(x + i * p, combinations + q * p, p)


def combine_columns(const double[:, ::1] x, const double[:, ::1] combinations):
    """x @ combinations.T."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], k = combinations.shape[0]
    if combinations.shape[1] != p or not n or not k:
        raise ValueError(f"expected one or more rows, and combinations of {p} columns")
    result = np.empty((n, k))
    cdef double[:, ::1] out = result
    cdef const double[::1] opposite = np.negative(combinations[0])
    with nogil:
        if k == 1:
            subtract_unrolled(NULL, &x[0, 0], &opposite[0], n, p, &out[0, 0])
        else:
            combine_rows(&x[0, 0], &combinations[0, 0], n, p, k, &out[0, 0])
        poll(n * p * k)
    return result
