"""Blocked sums over subjects, and the small Cholesky solves that follow them.

Matrices are row-major. Sums use a fixed number of lanes, so they vectorise without the
compiler reordering anything.
"""

from libc.math cimport NAN, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from censel._core.platform cimport vectorised

import numpy as np


cdef Py_ssize_t pad_block(double *block, Py_ssize_t width, Py_ssize_t used) noexcept nogil:
    """Fill a block with zeros up to a whole number of lanes, and return that length."""
    cdef Py_ssize_t j, k, length = (used + LANES - 1) // LANES * LANES
    for k in range(used, length):
        for j in range(width):
            block[j * BLOCK + k] = 0.0
    return length


cdef vectorised lower_gram(const double *block, Py_ssize_t width, Py_ssize_t length,
                           double *gram) noexcept nogil:
    cdef Py_ssize_t i, j, k, m
    cdef double lane[LANES]
    cdef const double *a
    cdef const double *b
    for i in range(width):
        for j in range(i + 1):
            a = block + i * BLOCK
            b = block + j * BLOCK
            for m in range(LANES):
                lane[m] = 0.0
            for k in range(length // LANES):
                for m in range(LANES):
                    lane[m] += a[k * LANES + m] * b[k * LANES + m]
            gram[i * width + j] += across(lane)


cdef void add_gram(double *block, Py_ssize_t width, Py_ssize_t used, double *gram) noexcept nogil:
    """Add the outer products of a block's first `used` subjects to the lower triangle."""
    lower_gram(block, width, pad_block(block, width, used), gram)


cdef void gram_of(const double[:, ::1] rows, Py_ssize_t width, Py_ssize_t count, double *block,
                  double *gram, const double *copies=NULL, double *total=NULL) noexcept nogil:
    """Set the lower triangle to the sum of the first `count` rows' outer products, and `total` to
    the sum of the rows. Row k counts copies[k] times."""
    cdef Py_ssize_t first = 0, used, j
    memset(gram, 0, width * width * sizeof(double))
    if total != NULL:
        memset(total, 0, width * sizeof(double))
    while first < count:
        used = min(<Py_ssize_t>BLOCK, count - first)
        for j in range(width):
            memcpy(block + j * BLOCK, &rows[j, first], used * sizeof(double))
            if first + 2 * BLOCK <= count:
                fetch_block(&rows[j, first + BLOCK])
        add_moments(block, width, used, copies, total, gram)
        first += used
        if copies != NULL:
            copies += used


cdef void add_moments(double *block, Py_ssize_t width, Py_ssize_t used, const double *copies,
                      double *total, double *gram) noexcept nogil:
    """As `add_gram`, with row k counted copies[k] times; and add the rows to `total`, if given."""
    cdef Py_ssize_t j, k
    cdef double root[BLOCK]
    if total != NULL:
        for j in range(width):
            total[j] += counted_sum(block + j * BLOCK, copies, used)
    if copies != NULL:
        for k in range(used):
            root[k] = sqrt(copies[k])
        for j in range(width):
            for k in range(used):
                block[j * BLOCK + k] *= root[k]
    add_gram(block, width, used, gram)


cdef void finish_gram(double *gram, Py_ssize_t width, double factor) noexcept nogil:
    """Scale the lower triangle and mirror it."""
    cdef Py_ssize_t i, j
    for i in range(width):
        for j in range(i + 1):
            gram[i * width + j] *= factor
            gram[j * width + i] = gram[i * width + j]


cdef vectorised lane_sum(const double *values, Py_ssize_t count, double *answer) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    for m in range(LANES):
        lane[m] = 0.0
    for k in range(count // LANES):
        for m in range(LANES):
            lane[m] += values[k * LANES + m]
    answer[0] = across(lane)
    for k in range(count // LANES * LANES, count):
        answer[0] += values[k]


cdef double sum_of(const double *values, Py_ssize_t count) noexcept nogil:
    cdef double answer
    lane_sum(values, count, &answer)
    return answer


cdef vectorised lane_dot(const double *a, const double *b, Py_ssize_t count,
                         double *answer) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    for m in range(LANES):
        lane[m] = 0.0
    for k in range(count >> 3):
        for m in range(LANES):
            lane[m] += a[k * LANES + m] * b[k * LANES + m]
    answer[0] = across(lane)
    for k in range(count & -LANES, count):
        answer[0] += a[k] * b[k]


cdef double counted_sum(const double *values, const double *copies,
                        Py_ssize_t count) noexcept nogil:
    """The sum in which values[k] counts copies[k] times, or once if that is NULL."""
    cdef double answer
    if copies == NULL:
        return sum_of(values, count)
    lane_dot(values, copies, count, &answer)
    return answer


cdef vectorised lane_extremes(const double *values, Py_ssize_t used,
                              double *extremes) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double low[LANES]
    cdef double high[LANES]
    for m in range(LANES):
        low[m], high[m] = extremes[0], extremes[1]
    for k in range(used // LANES):
        for m in range(LANES):
            low[m] = min(low[m], values[k * LANES + m])
            high[m] = max(high[m], values[k * LANES + m])
    for k in range(used // LANES * LANES, used):
        low[0], high[0] = min(low[0], values[k]), max(high[0], values[k])
    for m in range(LANES):
        extremes[0], extremes[1] = min(extremes[0], low[m]), max(extremes[1], high[m])


cdef void widen(const double *values, Py_ssize_t count, double *extremes) noexcept nogil:
    """Lower extremes[0] and raise extremes[1] to take in the values."""
    lane_extremes(values, count, extremes)


cdef double log_product(const double *values, Py_ssize_t count) noexcept nogil:
    """The sum of the logarithms of at most BLOCK positive numbers, usually by one logarithm."""
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    cdef double answer = 1.0
    cdef bint moderate = True
    for m in range(LANES):
        lane[m] = 1.0
    for k in range(count // LANES):
        for m in range(LANES):
            lane[m] *= values[k * LANES + m]
    for k in range(count // LANES * LANES, count):
        lane[k % LANES] *= values[k]
    for m in range(LANES):
        moderate &= 1e-36 < lane[m] < 1e36
        answer *= lane[m]
    if moderate:
        return log(answer)
    answer = 0.0
    for k in range(count):
        answer += log(values[k])
    return answer


cdef inline double plain_log(double value) noexcept nogil:
    """The logarithm of a normal positive number, in operations that vectorise.

    With value = 2^k m and m near 1, it is k log 2 + 2 artanh((m - 1) / (m + 1)).
    """
    cdef uint64_t bits, mantissa, root_half = 0x3FE6A09E667F3BCDULL
    cdef double m, k, s, z
    memcpy(&bits, &value, 8)
    bits += <uint64_t>0x3FF0000000000000ULL - root_half
    mantissa = (bits & <uint64_t>0x000FFFFFFFFFFFFFULL) + root_half
    bits = bits >> 52 | <uint64_t>0x4330000000000000ULL  # 2^52 plus the biased exponent
    memcpy(&m, &mantissa, 8)
    memcpy(&k, &bits, 8)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    m = 1.0 / 11 + z * (1.0 / 13 + z * (1.0 / 15 + z * (1.0 / 17 + z * (1.0 / 19))))
    m = 1.0 + z * (1.0 / 3 + z * (1.0 / 5 + z * (1.0 / 7 + z * (1.0 / 9 + z * m))))
    return (k - 4503599627371519.0) * 0.6931471805599453 + 2.0 * s * m


cdef vectorised counted_logs(const double *values, const double *copies, Py_ssize_t count,
                             double *out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = copies[k] * plain_log(values[k])


cdef double log_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil:
    """The sum of the logarithms of at most BLOCK positive numbers, each `copies` times if given."""
    cdef double logs[BLOCK]
    if copies == NULL:
        return log_product(values, count)
    counted_logs(values, copies, count, logs)
    return sum_of(logs, count)


cdef vectorised lane_multiples(double *out, const double *term, double factor,
                               Py_ssize_t used) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(used):
        out[k] += factor * term[k]


cdef void add_multiple(double *out, const double *term, double factor,
                       Py_ssize_t used) noexcept nogil:
    lane_multiples(out, term, factor, used)


cdef void project(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t first, Py_ssize_t used,
                  const double *direction, double base, double *out) noexcept nogil:
    """Set out[k] to base + direction' term, for `used` subjects from `first` on."""
    cdef Py_ssize_t j, k
    for k in range(used):
        out[k] = base
    for j in range(width):
        add_multiple(out, &terms[j, first], direction[j], used)


cdef Py_ssize_t factorise(double *matrix, Py_ssize_t width) noexcept nogil:
    """Overwrite the lower triangle by its Cholesky factor, with the diagonal inverted.

    A coordinate that depends on the earlier ones is dropped. Returns the rank, or -1 if the
    matrix is not positive semi-definite.
    """
    cdef Py_ssize_t i, j, k, rank = 0
    cdef double entry, size
    cdef double *row
    for i in range(width):
        row = matrix + i * width
        size = entry = row[i]
        for j in range(i):
            for k in range(j):
                row[j] -= row[k] * matrix[j * width + k]
            row[j] *= matrix[j * width + j]
            entry -= row[j] * row[j]
        if entry > 1e-14 * size and entry > 0.0:
            row[i] = 1.0 / sqrt(entry)
            rank += 1
        else:
            row[i] = 0.0
            if not entry >= -1e-6 * size:
                rank = -width - 1
    return max(rank, -1)


cdef double solve(const double *factor, Py_ssize_t width, const double *right,
                  double *answer) noexcept nogil:
    """Solve with a factor from `factorise`, and return the quadratic form right' answer."""
    cdef Py_ssize_t i, k
    cdef double entry, form = 0.0
    for i in range(width):
        entry = right[i]
        for k in range(i):
            entry -= factor[i * width + k] * answer[k]
        answer[i] = entry * factor[i * width + i]
        form += answer[i] * answer[i]
    for i in range(width - 1, -1, -1):
        answer[i] *= factor[i * width + i]
        for k in range(i):
            answer[k] -= factor[i * width + k] * answer[i]
    return form


def quadratic_form(const double[:, :] matrix, const double[::1] vector):
    """vector' matrix^-1 vector, within the matrix's range; NaN if it is not a variance."""
    cdef Py_ssize_t width = vector.shape[0]
    if width < 1 or not matrix.shape[0] == matrix.shape[1] == width:
        raise ValueError("the matrix must be square, and as wide as the vector is long")
    cdef double[:, ::1] factor = np.empty((width + 1, width))
    factor[:width] = matrix
    if factorise(&factor[0, 0], width) < 0:
        return NAN
    return solve(&factor[0, 0], width, &vector[0], &factor[width, 0])


def standardise(double[:, ::1] x, const double[::1] y, const double[::1] mass=None):
    """Centre the columns of x in place, and scale each by a power of two to a range near one.

    Returns the shifts, the scales, the new minima, and the covariance matrix (divisor n)
    of the new x with y as a last column. A constant column becomes zero. Row k counts mass[k]
    times.
    """
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], first, used, j, k
    shift, scale, lowest = np.zeros(p), np.empty(p), np.array(x[0])
    covariance = np.zeros((p + 1, p + 1))
    cdef double[::1] mean = shift, factor = scale, low = lowest, high = lowest.copy()
    cdef double[::1] block = np.empty((p + 1) * BLOCK)
    cdef double[:, ::1] gram = covariance
    cdef const double *copies = NULL if mass is None else &mass[0]
    cdef double y_mean, span, total = n, times = 1.0
    with nogil:
        total = n if copies == NULL else sum_of(copies, n)
        y_mean = counted_sum(&y[0], copies, n) / total
        for k in range(n):
            times = 1.0 if copies == NULL else copies[k]
            for j in range(p):
                mean[j] += times * (x[k, j] - x[0, j])
                low[j] = min(low[j], x[k, j])
                high[j] = max(high[j], x[k, j])
        for j in range(p):
            mean[j] = x[0, j] + mean[j] / total
            span = high[j] - low[j]
            factor[j] = 1.0
            while span * factor[j] > 1.0 and factor[j] > 1e-300:
                factor[j] *= 0.5
            while 0.0 < span * factor[j] <= 0.5 and factor[j] < 1e300:
                factor[j] *= 2.0
            low[j] = (low[j] - mean[j]) * factor[j]
        first = 0
        while first < n:
            used = min(<Py_ssize_t>BLOCK, n - first)
            for k in range(used):
                for j in range(p):
                    x[first + k, j] = (x[first + k, j] - mean[j]) * factor[j]
                    block[j * BLOCK + k] = x[first + k, j]
                block[p * BLOCK + k] = y[first + k] - y_mean
            add_moments(&block[0], p + 1, used, copies if copies == NULL else copies + first, NULL,
                        &gram[0, 0])
            first += used
        finish_gram(&gram[0, 0], p + 1, 1.0 / total)
    return shift, scale, lowest, covariance


def weighted_moments(const double[:, ::1] x, const double[::1] y, const double[::1] weight=None):
    """The mean of weight * v v', where v = (1, x, y). Weights must not be negative."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], used = 0, j, k
    moments = np.zeros((p + 2, p + 2))
    cdef double[:, ::1] gram = moments
    cdef double[::1] block = np.empty((p + 2) * BLOCK)
    cdef bint weighted = weight is not None
    cdef double root = 1.0
    with nogil:
        for k in range(n):
            if weighted:
                root = sqrt(weight[k])
            block[used] = root
            for j in range(p):
                block[(j + 1) * BLOCK + used] = root * x[k, j]
            block[(p + 1) * BLOCK + used] = root * y[k]
            used += 1
            if used == BLOCK or k == n - 1:
                add_gram(&block[0], p + 2, used, &gram[0, 0])
                used = 0
        finish_gram(&gram[0, 0], p + 2, 1.0 / n)
    return moments
