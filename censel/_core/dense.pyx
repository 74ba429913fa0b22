"""Moment matrices of the covariates, and Cholesky solves with such small matrices.

Inputs: the (n, p) covariates with a response and weights, or a symmetric row-major matrix of which
only the lower triangle is read.

Outputs: means of outer products; and the solution and quadratic form b' A^-1 b, from A = L L'.

Order: any.
"""

from libc.math cimport NAN, sqrt

from censel._core.blocks cimport (
    BLOCK, add_gram, add_moments, block_length, copies_from, counted_sum, finish_gram, sum_of,
)

import numpy as np

# A coordinate is dropped if the earlier ones explain all but this share of its variance. With a
# smaller share rounding error would be inverted; with a larger one real information would be lost.
cdef double DEPENDENT_SHARE = 1e-14

# An unexplained variance may be negative by this share and still count as rounding error. A smaller
# share would reject singular variances, and a larger one would accept indefinite matrices.
cdef double NEGATIVE_SHARE = 1e-6

# A column's scale stops at these bounds, so that it stays finite and positive for any range.
cdef double SMALLEST_SCALE = 1e-300
cdef double LARGEST_SCALE = 1e300


cdef Py_ssize_t factorise(double *matrix, Py_ssize_t width) noexcept nogil:
    """Overwrite the lower triangle by its Cholesky factor, with the diagonal inverted.

    A coordinate that depends on the earlier ones is dropped. Returns the rank, or NOT_A_VARIANCE if
    the matrix is not positive semi-definite.
    """
    cdef Py_ssize_t i, j, k, rank = 0
    cdef double variance, unexplained
    cdef double *row
    cdef bint indefinite = False
    for i in range(width):
        row = matrix + i * width
        variance = row[i]
        unexplained = variance
        for j in range(i):
            for k in range(j):
                row[j] -= row[k] * matrix[j * width + k]
            row[j] *= matrix[j * width + j]
            unexplained -= row[j] * row[j]
        if unexplained > DEPENDENT_SHARE * variance and unexplained > 0.0:
            row[i] = 1.0 / sqrt(unexplained)
            rank += 1
        else:
            row[i] = 0.0
            if not unexplained >= -NEGATIVE_SHARE * variance:  # NaN fails too
                indefinite = True
    if indefinite:
        return NOT_A_VARIANCE
    return rank


cdef double solve(const double *factor, Py_ssize_t width, const double *right,
                  double *solution) noexcept nogil:
    """Solve with a factor from `factorise`, and return the quadratic form right' solution."""
    cdef Py_ssize_t i, k
    cdef double entry, form = 0.0
    for i in range(width):
        entry = right[i]
        for k in range(i):
            entry -= factor[i * width + k] * solution[k]
        solution[i] = entry * factor[i * width + i]
        form += solution[i] * solution[i]
    for i in range(width - 1, -1, -1):
        solution[i] *= factor[i * width + i]
        for k in range(i):
            solution[k] -= factor[i * width + k] * solution[i]
    return form


def quadratic_form(const double[:, :] matrix, const double[::1] vector):
    """Return vector' matrix^-1 vector within the matrix's range, or NaN if it is not a variance."""
    cdef Py_ssize_t width = vector.shape[0]
    if width < 1 or not matrix.shape[0] == matrix.shape[1] == width:
        raise ValueError("the matrix must be square, and as wide as the vector is long")
    cdef double[:, ::1] scratch = np.empty((width + 1, width))
    cdef double *factor = &scratch[0, 0]
    cdef double *solution = &scratch[width, 0]
    scratch[:width] = matrix
    if factorise(factor, width) == NOT_A_VARIANCE:
        return NAN
    return solve(factor, width, &vector[0], solution)


cdef double power_of_two_scale(double span) noexcept nogil:
    """Return the power of two that takes a positive span into (1/2, 1]. Scaling by it is exact."""
    cdef double scale = 1.0
    while span * scale > 1.0 and scale > SMALLEST_SCALE:
        scale *= 0.5
    while 0.0 < span * scale <= 0.5 and scale < LARGEST_SCALE:
        scale *= 2.0
    return scale


def standardise(double[:, ::1] x, const double[::1] y, const double[::1] mass=None):
    """Centre and scale x in place. Return the means, scales, new minima and covariance matrix."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], first = 0, used, j, k
    means = np.zeros(p)
    scales = np.empty(p)
    minima = np.array(x[0])
    covariance = np.zeros((p + 1, p + 1))
    cdef double[::1] mean = means, scale = scales, low = minima, high = minima.copy()
    cdef double[::1] block = np.empty((p + 1) * BLOCK)
    cdef double[:, ::1] gram = covariance
    cdef const double *masses = NULL
    cdef double y_mean, total_mass = n, row_mass = 1.0
    if mass is not None:
        masses = &mass[0]
    with nogil:
        if masses != NULL:
            total_mass = sum_of(masses, n)
        y_mean = counted_sum(&y[0], masses, n) / total_mass

        # Summing distances from the first row gives a constant column its exact mean.
        for k in range(n):
            if masses != NULL:
                row_mass = masses[k]
            for j in range(p):
                mean[j] += row_mass * (x[k, j] - x[0, j])
                low[j] = min(low[j], x[k, j])
                high[j] = max(high[j], x[k, j])
        for j in range(p):
            mean[j] = x[0, j] + mean[j] / total_mass
            scale[j] = power_of_two_scale(high[j] - low[j])
            low[j] = (low[j] - mean[j]) * scale[j]

        while first < n:
            used = block_length(first, n)
            for k in range(used):
                for j in range(p):
                    x[first + k, j] = (x[first + k, j] - mean[j]) * scale[j]
                    block[j * BLOCK + k] = x[first + k, j]
                block[p * BLOCK + k] = y[first + k] - y_mean
            add_moments(&block[0], p + 1, used, copies=copies_from(masses, first), total=NULL,
                        gram=&gram[0, 0])
            first += used
        finish_gram(&gram[0, 0], p + 1, 1.0 / total_mass)
    return means, scales, minima, covariance


def weighted_moments(const double[:, ::1] x, const double[::1] y, const double[::1] weight=None):
    """Return the mean of weight * v v', where v = (1, x, y). Weights must not be negative."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], used = 0, j, k
    moments = np.zeros((p + 2, p + 2))
    cdef double[:, ::1] gram = moments
    cdef double[::1] block = np.empty((p + 2) * BLOCK)
    cdef bint weighted = weight is not None
    cdef double sqrt_weight = 1.0
    with nogil:
        for k in range(n):
            if weighted:
                sqrt_weight = sqrt(weight[k])
            block[used] = sqrt_weight
            for j in range(p):
                block[(j + 1) * BLOCK + used] = sqrt_weight * x[k, j]
            block[(p + 1) * BLOCK + used] = sqrt_weight * y[k]
            used += 1
            if used == BLOCK or k == n - 1:
                add_gram(&block[0], p + 2, used, &gram[0, 0])
                used = 0
        finish_gram(&gram[0, 0], p + 2, 1.0 / n)
    return moments
