"""The empirical likelihood ratio of one equation, which every interval and resample needs.

Near the estimate no term has much weight, and the logarithms' series gives the ratio from one pass
over the terms. Otherwise the multiplier is the root of a decreasing function between two known
poles, so Halley's method can be kept in a bracket, and logarithms are taken only once.
"""

from libc.math cimport INFINITY, NAN, fabs

from censel._core.dense cimport BLOCK, log_sum
from censel._core.platform cimport (
    Four, add4, copy4, divide4, high4, load4, low4, times4, vectorised,
)

cdef enum:
    POWERS = 6


cdef inline void add_powers(const double *terms, const double *copies, Py_ssize_t count,
                            double centre, double multiplier, int powers,
                            double *sums) noexcept nogil:
    """The sums of the powers of w / (1 + multiplier * w), where w = term - centre; then its least
    and greatest value. With all POWERS the multiplier is zero."""
    cdef Py_ssize_t k, m
    cdef Four total[POWERS]
    cdef Four value, power, low = copy4(0.0), high = low
    cdef double last[4]
    cdef double times[4]
    for m in range(powers):
        total[m] = low
    for m in range(4):
        k = (count & -4) + m
        last[m] = terms[k] if k < count else centre
        times[m] = copies[k] if k < count and copies != NULL else 1.0
    for k in range(0, count, 4):
        value = add4(load4(terms + k if k + 4 <= count else last), copy4(-centre))
        if powers < POWERS:
            value = divide4(value, add4(copy4(1.0), times4(copy4(multiplier), value)))
        else:
            low, high = low4(low, value), high4(high, value)
        power = value
        if copies != NULL:
            power = times4(value, load4(copies + k if k + 4 <= count else times))
        for m in range(powers):
            total[m] = add4(total[m], power)
            power = times4(power, value)
    for m in range(powers):
        sums[m] = (total[m].lane[0] + total[m].lane[1]) + (total[m].lane[2] + total[m].lane[3])
    sums[POWERS] = min(low.lane[0], low.lane[1], low.lane[2], low.lane[3])
    sums[POWERS + 1] = max(high.lane[0], high.lane[1], high.lane[2], high.lane[3])


cdef vectorised power_sums(const double *terms, const double *copies, Py_ssize_t count,
                           double centre, double multiplier, double *sums) noexcept nogil:
    if multiplier == 0.0:
        add_powers(terms, copies, count, centre, 0.0, POWERS, sums)
    else:
        add_powers(terms, copies, count, centre, multiplier, 3, sums)


cdef vectorised log_likelihood(const double *terms, const double *copies, Py_ssize_t count,
                               double centre, double multiplier, double *answer) noexcept nogil:
    cdef Py_ssize_t first = 0, used, k
    cdef double divisor[BLOCK]
    answer[0] = 0.0
    while first < count:
        used = min(<Py_ssize_t>BLOCK, count - first)
        for k in range(used):
            divisor[k] = 1.0 + multiplier * (terms[first + k] - centre)
        answer[0] += log_sum(divisor, copies if copies == NULL else copies + first, used)
        first += used


cdef bint by_series(const double *s, double tolerance, Scalar *found) noexcept nogil:
    """Maximise the series of the sum of log(1 + multiplier * w), if what it leaves out is small."""
    cdef double m = s[0] / s[1], slope, reach
    cdef int _iteration
    for _iteration in range(3):
        slope = s[0] - m * (s[1] - m * (s[2] - m * (s[3] - m * (s[4] - m * s[5]))))
        m += slope / (s[1] - m * (2 * s[2] - m * (3 * s[3] - m * (4 * s[4] - m * 5 * s[5]))))
    reach = fabs(m) * max(-s[POWERS], s[POWERS + 1])
    found.multiplier = m
    found.ratio = 2 * m * (s[0] - m * (s[1] / 2 - m * (s[2] / 3 - m * (
        s[3] / 4 - m * (s[4] / 5 - m * s[5] / 6)))))
    m *= m * m  # what is left out is at most 2 m^6 s[5] reach / 7 (1 - reach)
    return reach < 0.9 and m * m * s[5] * reach <= 3.5 * (1 - reach) * tolerance * found.ratio


cdef Scalar scalar_ratio(const double *terms, const double *copies, Py_ssize_t count, double centre,
                         double tolerance) noexcept nogil:
    """Of the terms less `centre`, to a relative `tolerance`."""
    cdef double sums[POWERS + 2]
    cdef double low, high, left_pole, right_pole, step, decrement, at = 0.0
    cdef int _iteration
    cdef Scalar found
    power_sums(terms, copies, count, centre, 0.0, sums)
    found.multiplier, found.total, low, high = 0.0, sums[0], sums[POWERS], sums[POWERS + 1]
    found.form = sums[0] * sums[0] / sums[1] if sums[1] != 0.0 else 0.0
    found.ratio = 0.0 if found.form == 0.0 else INFINITY if found.form < INFINITY else NAN
    # Unless zero is inside the terms' range, the ratio is infinite.
    if found.ratio != INFINITY or min(-low, high) <= 1e-14 * (high - low):
        return found
    if by_series(sums, tolerance, &found):
        return found
    low, high = left_pole, right_pole = -1.0 / high, -1.0 / low
    found.ratio = NAN
    for _iteration in range(200):
        low, high = (at, high) if sums[0] > 0.0 else (low, at)
        step = sums[0] / sums[1]
        decrement = step * sums[0]
        step /= max(1.0 - step * sums[2] / sums[1], 0.25)
        if not (low <= at + step <= high and left_pole < at + step < right_pole):
            step, decrement = 0.9 * ((high if step > 0.0 else low) - at), INFINITY
        at += step
        # Halley's step leaves about the cube of the decrement to be gained.
        if decrement * decrement * decrement <= tolerance * min(found.form, 1.0):
            log_likelihood(terms, copies, count, centre, at, &step)
            found.ratio, found.multiplier = max(2.0 * step, 0.0), at
            break
        power_sums(terms, copies, count, centre, at, sums)
    return found
