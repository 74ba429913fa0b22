"""The empirical likelihood ratio of one equation, which every interval and resample needs.

The multiplier is the root of a decreasing function between two known poles, so Halley's method can
be kept in a bracket, and logarithms are taken only once.
"""

from libc.math cimport INFINITY, NAN

from censel._core.dense cimport BLOCK, LANES, across, log_sum, widen
from censel._core.platform cimport vectorised


cdef inline void add_powers(const double *terms, const double *copies, Py_ssize_t count,
                            double multiplier, bint counted, bint tilted,
                            double *sums) noexcept nogil:
    cdef Py_ssize_t k, m
    cdef double first[LANES]
    cdef double second[LANES]
    cdef double third[LANES]
    cdef double value, power
    for m in range(LANES):
        first[m] = second[m] = third[m] = 0.0
    for k in range(count >> 3):
        for m in range(LANES):
            value = terms[k * LANES + m]
            if tilted:
                value /= 1.0 + multiplier * value
            power = value * copies[k * LANES + m] if counted else value
            first[m] += power
            second[m] += power * value
            third[m] += power * value * value
    sums[0], sums[1], sums[2] = across(first), across(second), across(third)
    for k in range(count & -LANES, count):
        value = terms[k] / (1.0 + multiplier * terms[k])
        power = value * copies[k] if counted else value
        sums[0] += power
        sums[1] += power * value
        sums[2] += power * value * value


cdef vectorised power_sums(const double *terms, const double *copies, Py_ssize_t count,
                           double multiplier, double *sums) noexcept nogil:
    """The sums of the first three powers of term / (1 + multiplier * term)."""
    if copies == NULL:
        add_powers(terms, copies, count, multiplier, False, True, sums)
    elif multiplier == 0.0:
        add_powers(terms, copies, count, multiplier, True, False, sums)
    else:
        add_powers(terms, copies, count, multiplier, True, True, sums)


cdef vectorised log_likelihood(const double *terms, const double *copies, Py_ssize_t count,
                               double multiplier, double *answer) noexcept nogil:
    cdef Py_ssize_t first = 0, used, k
    cdef double divisor[BLOCK]
    answer[0] = 0.0
    while first < count:
        used = min(<Py_ssize_t>BLOCK, count - first)
        for k in range(used):
            divisor[k] = 1.0 + multiplier * terms[first + k]
        answer[0] += log_sum(divisor, copies if copies == NULL else copies + first, used)
        first += used


cdef double scalar_ratio(const double *terms, const double *copies, Py_ssize_t count,
                         double *multiplier, double *total, double *form) noexcept nogil:
    """The ratio; also sets the multiplier, the terms' sum, and its square over their squares."""
    cdef double sums[3]
    cdef double extremes[2]
    cdef double low, high, step, decrement, value, at = 0.0
    cdef int _iteration
    power_sums(terms, copies, count, 0.0, sums)
    multiplier[0], total[0] = 0.0, sums[0]
    form[0] = sums[0] * sums[0] / sums[1] if sums[1] != 0.0 else 0.0
    if not 0.0 < form[0] < INFINITY:
        return 0.0 if form[0] == 0.0 else NAN
    extremes[0] = extremes[1] = 0.0
    widen(terms, count, extremes)
    if min(-extremes[0], extremes[1]) <= 1e-14 * (extremes[1] - extremes[0]):
        return INFINITY  # zero is not inside the terms' range
    low, high = -1.0 / extremes[1], -1.0 / extremes[0]
    for _iteration in range(200):
        low, high = (at, high) if sums[0] > 0.0 else (low, at)
        step = sums[0] / sums[1]
        decrement = step * sums[0]
        step /= max(1.0 - step * sums[2] / sums[1], 0.25)
        if not low <= at + step <= high or at + step in (-1.0 / extremes[0], -1.0 / extremes[1]):
            step, decrement = (0.9 * (high - at) if step > 0.0 else 0.9 * (low - at)), INFINITY
        at += step
        # Halley's step leaves about the cube of the decrement to be gained.
        if decrement * decrement * decrement <= 1e-12 * min(form[0], 1.0):
            multiplier[0] = at
            log_likelihood(terms, copies, count, at, &value)
            return max(2.0 * value, 0.0) if form[0] > 1e-8 else form[0]
        power_sums(terms, copies, count, at, sums)
    return NAN
