"""Sums over many terms, a block at a time: totals, extremes, logarithms and outer products.

Inputs: `terms` has a row for each of `width` coordinates and a column for each term. A `block` is
scratch space for BLOCK terms in the same layout. Term k counts copies[k] times, or once if `copies`
is NULL.

Outputs: numbers, and Gram matrices sum_k copies_k term_k term_k'. These are row-major, and only
their lower triangle is valid until `finish_gram`.

Order: any. Each sum uses LANES partial sums, so it vectorises without the compiler reordering
anything, and comes out the same on every processor.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from censel._core.platform cimport vectorised

# The product of LANES numbers between these bounds can neither overflow nor underflow.
cdef double SMALLEST_LANE_PRODUCT = 1e-36
cdef double LARGEST_LANE_PRODUCT = 1e36


cdef vectorised lane_sum(const double *values, Py_ssize_t count, double *total) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    for m in range(LANES):
        lane[m] = 0.0
    for k in range(count // LANES):
        for m in range(LANES):
            lane[m] += values[k * LANES + m]
    total[0] = sum_lanes(lane)
    for k in range(count // LANES * LANES, count):
        total[0] += values[k]


cdef double sum_of(const double *values, Py_ssize_t count) noexcept nogil:
    """Return the sum of the values."""
    cdef double total
    lane_sum(values, count, &total)
    return total


cdef vectorised lane_dot(const double *a, const double *b, Py_ssize_t count,
                         double *total) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    for m in range(LANES):
        lane[m] = 0.0
    for k in range(whole_lanes(count) // LANES):
        for m in range(LANES):
            lane[m] += a[k * LANES + m] * b[k * LANES + m]
    total[0] = sum_lanes(lane)
    for k in range(whole_lanes(count), count):
        total[0] += a[k] * b[k]


cdef double counted_sum(const double *values, const double *copies,
                        Py_ssize_t count) noexcept nogil:
    """Return the sum in which values[k] counts copies[k] times."""
    cdef double total
    if copies == NULL:
        return sum_of(values, count)
    lane_dot(values, copies, count, &total)
    return total


cdef vectorised lane_extremes(const double *values, Py_ssize_t count,
                              double *extremes) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double low[LANES]
    cdef double high[LANES]
    for m in range(LANES):
        low[m] = extremes[0]
        high[m] = extremes[1]
    for k in range(count // LANES):
        for m in range(LANES):
            low[m] = min(low[m], values[k * LANES + m])
            high[m] = max(high[m], values[k * LANES + m])
    for k in range(count // LANES * LANES, count):
        low[0] = min(low[0], values[k])
        high[0] = max(high[0], values[k])
    for m in range(LANES):
        extremes[0] = min(extremes[0], low[m])
        extremes[1] = max(extremes[1], high[m])


cdef void update_extremes(const double *values, Py_ssize_t count, double *extremes) noexcept nogil:
    """Lower extremes[0] and raise extremes[1] to take in the values."""
    lane_extremes(values, count, extremes)


cdef double log_product(const double *values, Py_ssize_t count) noexcept nogil:
    """Return the sum of the logarithms, as the logarithm of the product where that is safe."""
    cdef Py_ssize_t k, m
    cdef double lane[LANES]
    cdef double product = 1.0, total = 0.0
    cdef bint safe = True
    for m in range(LANES):
        lane[m] = 1.0
    for k in range(count // LANES):
        for m in range(LANES):
            lane[m] *= values[k * LANES + m]
    for k in range(count // LANES * LANES, count):
        lane[k % LANES] *= values[k]
    for m in range(LANES):
        if not SMALLEST_LANE_PRODUCT < lane[m] < LARGEST_LANE_PRODUCT:
            safe = False
        product *= lane[m]
    if safe:
        return log(product)
    for k in range(count):
        total += log(values[k])
    return total


cdef inline double branch_free_log(double value) noexcept nogil:
    """Return the logarithm of a normal positive number, in operations that vectorise.

    Write the value as 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2). Its
    logarithm is exponent * log 2 + 2 artanh(ratio), where ratio = (mantissa - 1) / (mantissa + 1).
    Ten terms of the series of artanh reach double precision.
    """
    cdef uint64_t bits_of_one = 0x3FF0000000000000ULL
    cdef uint64_t bits_of_sqrt_half = 0x3FE6A09E667F3BCDULL
    cdef uint64_t bits_of_two_to_52 = 0x4330000000000000ULL
    cdef uint64_t fraction_mask = 0x000FFFFFFFFFFFFFULL
    cdef double two_to_52_plus_bias = 4503599627371519.0
    cdef double log_two = 0.6931471805599453
    cdef uint64_t bits, mantissa_bits, exponent_bits
    cdef double mantissa, exponent, ratio, z, series

    memcpy(&bits, &value, sizeof(double))
    bits += bits_of_one - bits_of_sqrt_half
    mantissa_bits = (bits & fraction_mask) + bits_of_sqrt_half
    # AVX2 cannot convert a 64-bit integer, so the biased exponent is read as the last bits of 2^52.
    exponent_bits = (bits >> 52) | bits_of_two_to_52
    memcpy(&mantissa, &mantissa_bits, sizeof(double))
    memcpy(&exponent, &exponent_bits, sizeof(double))
    exponent -= two_to_52_plus_bias

    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    z = ratio * ratio
    series = 1.0 / 11 + z * (1.0 / 13 + z * (1.0 / 15 + z * (1.0 / 17 + z * (1.0 / 19))))
    series = 1.0 + z * (1.0 / 3 + z * (1.0 / 5 + z * (1.0 / 7 + z * (1.0 / 9 + z * series))))
    return exponent * log_two + 2.0 * ratio * series


cdef vectorised counted_logs(const double *values, const double *copies, Py_ssize_t count,
                             double *out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = copies[k] * branch_free_log(values[k])


cdef double log_sum(const double *values, const double *copies, Py_ssize_t count) noexcept nogil:
    """Return the sum of copies[k] * log(values[k]), over at most BLOCK positive values."""
    cdef double logs[BLOCK]
    if copies == NULL:
        return log_product(values, count)
    counted_logs(values, copies, count, logs)
    return sum_of(logs, count)


cdef vectorised lane_multiples(double *out, const double *values, double factor,
                               Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k] += factor * values[k]


cdef void add_multiple(double *out, const double *values, double factor,
                       Py_ssize_t count) noexcept nogil:
    """Add factor * values to `out`."""
    lane_multiples(out, values, factor, count)


cdef void project(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t first, Py_ssize_t used,
                  const double *direction, double base, double *out) noexcept nogil:
    """Set out[k] to base + direction' term, for `used` terms from `first` on."""
    cdef Py_ssize_t j, k
    for k in range(used):
        out[k] = base
    for j in range(width):
        add_multiple(out, &terms[j, first], direction[j], used)


cdef Py_ssize_t pad_block(double *block, Py_ssize_t width, Py_ssize_t used) noexcept nogil:
    """Fill a block with zeros up to a whole number of lanes, and return that length."""
    cdef Py_ssize_t j, k, length = (used + LANES - 1) // LANES * LANES
    for k in range(used, length):
        for j in range(width):
            block[j * BLOCK + k] = 0.0
    return length


cdef vectorised lane_gram(const double *block, Py_ssize_t width, Py_ssize_t length,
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
            gram[i * width + j] += sum_lanes(lane)


cdef void add_gram(double *block, Py_ssize_t width, Py_ssize_t used, double *gram) noexcept nogil:
    """Add the outer products of a block's first `used` terms to the lower triangle of `gram`."""
    lane_gram(block, width, pad_block(block, width, used), gram)


cdef void add_moments(double *block, Py_ssize_t width, Py_ssize_t used, const double *copies,
                      double *total, double *gram) noexcept nogil:
    """Add a block's counted terms to `total`, unless that is NULL, and their products to `gram`.

    The block is overwritten.
    """
    cdef Py_ssize_t j, k
    cdef double sqrt_copies[BLOCK]
    if total != NULL:
        for j in range(width):
            total[j] += counted_sum(block + j * BLOCK, copies, used)
    if copies != NULL:
        for k in range(used):
            sqrt_copies[k] = sqrt(copies[k])
        for j in range(width):
            for k in range(used):
                block[j * BLOCK + k] *= sqrt_copies[k]
    add_gram(block, width, used, gram)


cdef void set_moments(const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t count, double *block,
                      const double *copies, double *total, double *gram) noexcept nogil:
    """Set `total`, unless it is NULL, and `gram` from the first `count` terms."""
    cdef Py_ssize_t first = 0, used, j
    memset(gram, 0, width * width * sizeof(double))
    if total != NULL:
        memset(total, 0, width * sizeof(double))
    while first < count:
        used = block_length(first, count)
        for j in range(width):
            memcpy(block + j * BLOCK, &terms[j, first], used * sizeof(double))
            if first + 2 * BLOCK <= count:
                prefetch_block(&terms[j, first + BLOCK])
        add_moments(block, width, used, copies_from(copies, first), total, gram)
        first += used


cdef void finish_gram(double *gram, Py_ssize_t width, double factor) noexcept nogil:
    """Multiply the lower triangle by `factor`, and mirror it into the upper one."""
    cdef Py_ssize_t i, j
    for i in range(width):
        for j in range(i + 1):
            gram[i * width + j] *= factor
            gram[j * width + i] = gram[i * width + j]
