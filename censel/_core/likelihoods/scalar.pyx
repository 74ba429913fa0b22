"""The empirical likelihood ratio of one equation, which every interval and resample needs.

Inputs: `count` terms and a `centre`. Term k counts copies[k] times, or once if `copies` is NULL.

Outputs: a `ScalarRatio` (see scalar.pxd).

Order: any.

With w = term - centre, the ratio is twice the maximum of sum log(1 + multiplier * w). Near the
estimate no term has much weight, and the logarithm's power series gives the ratio from one pass
over the terms. Otherwise the multiplier is the root of a decreasing function between two known
poles, so Halley's method can be kept in a bracket, and logarithms are taken only once.
"""

from libc.math cimport INFINITY, NAN, fabs

from censel._core.blocks cimport BLOCK, block_length, copies_from, log_sum
from censel._core.platform cimport (
    Four, add4, broadcast4, divide4, load4, max4, min4, multiply4, vectorised, whole_fours,
)

cdef enum:
    SERIES_POWERS = 6  # the length of the series, for which `solve_by_series` is written
    HALLEY_POWERS = 3  # Halley's method needs a function and two derivatives

    # Newton's method squares the multiplier's relative error at each step. The series is accepted
    # only where the starting error is small, so a few steps leave none that matters.
    SERIES_STEPS = 3

    # A guard against an endless loop. A solver that reaches it returns NaN.
    MAX_HALLEY_STEPS = 200

# Zero counts as an end of the terms' range if it lies within this share of the range from one. That
# is a few dozen rounding errors, so a term that should be exactly zero is treated as such.
cdef double END_OF_RANGE = 1e-14

# The series converges only if every |multiplier * w| is below 1, and the bound on its remainder
# grows without limit near 1. It is not trusted beyond this.
cdef double SERIES_RADIUS = 0.9

# Halley's step is Newton's divided by a factor that can vanish or change sign far from the root.
# This floor keeps the step's direction, and keeps it within four times Newton's.
cdef double SMALLEST_HALLEY_DIVISOR = 0.25

# A step that would leave the bracket goes this share of the way to its end, which may be a pole.
cdef double SHARE_TO_BRACKET = 0.9


cdef struct PowerSums:
    double power[SERIES_POWERS]  # power[m] is the sum of (w / (1 + multiplier * w))^(m + 1)
    double lowest, highest  # the range of the w and zero; set only at a multiplier of zero


cdef inline void sum_powers(const double *terms, const double *copies, Py_ssize_t count,
                            double centre, double multiplier, int n_powers,
                            PowerSums *sums) noexcept nogil:
    """Set the first `n_powers` sums. With SERIES_POWERS the multiplier must be zero.

    `n_powers` is a constant at each call, so the compiler writes a separate loop for each.
    """
    cdef Py_ssize_t k, m
    cdef Four total[SERIES_POWERS]
    cdef Four value, power
    cdef Four lowest = broadcast4(0.0), highest = broadcast4(0.0)
    for m in range(n_powers):
        total[m] = broadcast4(0.0)

    # The last few terms are padded to four with the centre, whose w is zero.
    cdef double last_terms[4]
    cdef double last_copies[4]
    for m in range(4):
        k = whole_fours(count) + m
        last_terms[m] = terms[k] if k < count else centre
        last_copies[m] = copies[k] if k < count and copies != NULL else 1.0

    for k in range(0, count, 4):
        value = load4(terms + k if k + 4 <= count else last_terms)
        value = add4(value, broadcast4(-centre))
        if n_powers == SERIES_POWERS:
            lowest = min4(lowest, value)
            highest = max4(highest, value)
        else:
            value = divide4(value, add4(broadcast4(1.0), multiply4(broadcast4(multiplier), value)))
        power = value
        if copies != NULL:
            power = multiply4(value, load4(copies + k if k + 4 <= count else last_copies))
        for m in range(n_powers):
            total[m] = add4(total[m], power)
            power = multiply4(power, value)

    for m in range(n_powers):
        sums.power[m] = ((total[m].lane[0] + total[m].lane[1])
                         + (total[m].lane[2] + total[m].lane[3]))
    sums.lowest = min(lowest.lane[0], lowest.lane[1], lowest.lane[2], lowest.lane[3])
    sums.highest = max(highest.lane[0], highest.lane[1], highest.lane[2], highest.lane[3])


cdef vectorised set_power_sums(const double *terms, const double *copies, Py_ssize_t count,
                               double centre, double multiplier, PowerSums *sums) noexcept nogil:
    """Set the series' sums at a multiplier of zero, and those of Halley's method elsewhere."""
    if multiplier == 0.0:
        sum_powers(terms, copies, count, centre, multiplier=0.0, n_powers=SERIES_POWERS, sums=sums)
    else:
        sum_powers(terms, copies, count, centre, multiplier, n_powers=HALLEY_POWERS, sums=sums)


cdef vectorised set_objective(const double *terms, const double *copies, Py_ssize_t count,
                              double centre, double multiplier, double *objective) noexcept nogil:
    """Set `objective` to the sum of log(1 + multiplier * w)."""
    cdef Py_ssize_t first = 0, used, k
    cdef double divisor[BLOCK]
    objective[0] = 0.0
    while first < count:
        used = block_length(first, count)
        for k in range(used):
            divisor[k] = 1.0 + multiplier * (terms[first + k] - centre)
        objective[0] += log_sum(divisor, copies_from(copies, first), used)
        first += used


cdef bint solve_by_series(const PowerSums *sums, double tolerance,
                          ScalarRatio *result) noexcept nogil:
    """Maximise the objective's power series, and return whether its remainder is negligible.

    With m the multiplier and s_j the sum of w^j, the series is m s_1 - m^2 s_2 / 2 + ...
    """
    cdef double s1 = sums.power[0], s2 = sums.power[1], s3 = sums.power[2]
    cdef double s4 = sums.power[3], s5 = sums.power[4], s6 = sums.power[5]
    cdef double m = s1 / s2, slope, curvature
    cdef int _step
    for _step in range(SERIES_STEPS):
        slope = s1 - m * (s2 - m * (s3 - m * (s4 - m * (s5 - m * s6))))
        curvature = s2 - m * (2 * s3 - m * (3 * s4 - m * (4 * s5 - m * 5 * s6)))
        m += slope / curvature
    result.multiplier = m
    result.ratio = 2 * m * (
        s1 - m * (s2 / 2 - m * (s3 / 3 - m * (s4 / 4 - m * (s5 / 5 - m * s6 / 6))))
    )

    # With r the largest |m w|, the ratio's remainder is at most m^6 s_6 r / (7 / 2 * (1 - r)).
    cdef double r = fabs(m) * max(-sums.lowest, sums.highest)
    cdef double m_cubed = m * (m * m)
    cdef double allowed = 7.0 / 2.0 * (1 - r) * tolerance * result.ratio
    return r < SERIES_RADIUS and m_cubed * m_cubed * s6 * r <= allowed


cdef inline void solve_by_halley(const double *terms, const double *copies, Py_ssize_t count,
                                 double centre, double tolerance, PowerSums *sums,
                                 ScalarRatio *result) noexcept nogil:
    """Find the root of the objective's slope, starting from zero and from the `sums` there."""
    cdef double left_pole = -1.0 / sums.highest, right_pole = -1.0 / sums.lowest
    cdef double low = left_pole, high = right_pole
    cdef double multiplier = 0.0, slope, step, decrement, bracket_end, objective
    cdef int _step
    for _step in range(MAX_HALLEY_STEPS):
        slope = sums.power[0]
        if slope > 0.0:
            low = multiplier
        else:
            high = multiplier

        step = slope / sums.power[1]
        decrement = step * slope
        step /= max(1.0 - step * sums.power[2] / sums.power[1], SMALLEST_HALLEY_DIVISOR)
        if not (low <= multiplier + step <= high and left_pole < multiplier + step < right_pole):
            bracket_end = high if step > 0.0 else low
            step = SHARE_TO_BRACKET * (bracket_end - multiplier)
            decrement = INFINITY
        multiplier += step

        # Halley's step leaves about the cube of the Newton decrement to be gained.
        if decrement * decrement * decrement <= tolerance * min(result.score, 1.0):
            set_objective(terms, copies, count, centre, multiplier, &objective)
            result.ratio = max(2.0 * objective, 0.0)
            result.multiplier = multiplier
            return
        set_power_sums(terms, copies, count, centre, multiplier, sums)
    result.ratio = NAN


cdef ScalarRatio scalar_ratio(const double *terms, const double *copies, Py_ssize_t count,
                              double centre, double tolerance) noexcept nogil:
    """Return the ratio for a mean of `centre`, to a relative `tolerance`."""
    cdef PowerSums sums
    set_power_sums(terms, copies, count, centre, multiplier=0.0, sums=&sums)

    cdef ScalarRatio result
    cdef double sum_of_squares = sums.power[1]
    result.multiplier = 0.0
    result.total = sums.power[0]
    result.score = result.total * result.total / sum_of_squares if sum_of_squares != 0.0 else 0.0

    if result.score == 0.0:
        result.ratio = 0.0
    elif not result.score < INFINITY:
        result.ratio = NAN
    elif min(-sums.lowest, sums.highest) <= END_OF_RANGE * (sums.highest - sums.lowest):
        result.ratio = INFINITY
    elif not solve_by_series(&sums, tolerance, &result):
        solve_by_halley(terms, copies, count, centre, tolerance, &sums, &result)
    return result
