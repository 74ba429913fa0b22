"""The empirical likelihood ratio for a zero mean (Owen 1990), by Newton's method on its dual."""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset

from .dense cimport BLOCK, LANES, add_gram, factorise, gram_of, log_product, solve, sum_of
from .platform cimport poll, vectorised
from .rows cimport Rows

import numpy as np

cdef enum:
    MAX_PASSES = 1000


cdef vectorised add_multiple(double *out, const double *row, double factor,
                             Py_ssize_t used) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(used):
        out[k] += factor * row[k]


cdef void project(const double[:, ::1] rows, Py_ssize_t first, Py_ssize_t used,
                  const double *direction, double base, double *out) noexcept nogil:
    """Set out[k] to base + direction' row, for `used` subjects from `first` on."""
    cdef Py_ssize_t j, k
    for k in range(used):
        out[k] = base
    for j in range(rows.shape[0]):
        add_multiple(out, &rows[j, first], direction[j], used)


cdef vectorised widen(const double *values, Py_ssize_t used, double *extremes) noexcept nogil:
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


cdef vectorised divide_block(const double *rows, Py_ssize_t stride, Py_ssize_t width,
                             Py_ssize_t used, double *divisor, double *block) noexcept nogil:
    cdef Py_ssize_t j, k
    for k in range(used):
        divisor[k] = 1.0 / divisor[k]
    for j in range(width):
        for k in range(used):
            block[j * BLOCK + k] = rows[j * stride + k] * divisor[k]


@cython.final
cdef class Likelihood:
    """One thread's solver for rows of `width` numbers.

    It maximises the concave sum of log(1 + multiplier' row). The ratio is twice the maximum:
    infinite unless zero is inside the rows' convex hull, and NaN if the solver fails.
    """

    def __init__(self, Py_ssize_t width):
        self.width = width
        self.block, self.hessian = np.empty(width * BLOCK), np.empty(width * width)
        self.total, self.multiplier, self.trial, self.gradient, self.step = np.zeros((5, width))

    cdef double sweep(self, const double[:, ::1] rows, Py_ssize_t count, const double *multiplier,
                      double *extremes) noexcept nogil:
        """The objective, its derivatives, and the extremes of 1 + multiplier' row."""
        cdef Py_ssize_t width = self.width, first = 0, used, j
        cdef double divisor[BLOCK]
        cdef double value = 0.0
        extremes[0], extremes[1] = INFINITY, -INFINITY
        memset(&self.gradient[0], 0, width * sizeof(double))
        memset(&self.hessian[0], 0, width * width * sizeof(double))
        self.passes += 1
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(rows, first, used, multiplier, 1.0, divisor)
            widen(divisor, used, extremes)
            if not extremes[0] > 0.0:
                return -INFINITY
            value += log_product(divisor, used)
            divide_block(&rows[0, first], rows.shape[1], width, used, divisor, &self.block[0])
            for j in range(width):
                self.gradient[j] += sum_of(&self.block[j * BLOCK], used)
            add_gram(&self.block[0], width, used, &self.hessian[0])
            first += used
        return value

    cdef double longest_step(self, const double[:, ::1] rows, Py_ssize_t count) noexcept nogil:
        """How far along the Newton step every 1 + multiplier' row stays positive."""
        cdef Py_ssize_t first = 0, used, k
        cdef double now[BLOCK]
        cdef double change[BLOCK]
        cdef double extremes[2]
        extremes[0] = extremes[1] = 0.0
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(rows, first, used, &self.multiplier[0], 1.0, now)
            project(rows, first, used, &self.step[0], 0.0, change)
            for k in range(used):
                change[k] /= now[k]
            widen(change, used, extremes)
            first += used
        return -1.0 / extremes[0] if extremes[0] < 0.0 else INFINITY

    cdef double maximise(self, const double[:, ::1] rows, Py_ssize_t count) except? -1 nogil:
        cdef Py_ssize_t width = self.width, j
        cdef double value = 0.0, candidate, decrement, length, shortfall
        cdef double extremes[2]
        cdef bint cramped = False
        self.passes = 1
        gram_of(rows, count, &self.block[0], &self.hessian[0])
        for j in range(width):
            self.multiplier[j] = 0.0
            self.total[j] = self.gradient[j] = sum_of(&rows[j, 0], count)
        while self.passes < MAX_PASSES:
            factorise(&self.hessian[0], width)
            decrement = solve(&self.hessian[0], width, &self.gradient[0], &self.step[0])
            if self.passes == 1:
                self.plain_form = decrement
            if not decrement < INFINITY:
                return NAN
            # The objective is self-concordant, so half the decrement is what remains to be
            # gained, up to its 3/2 power.
            if decrement * sqrt(decrement) <= 1e-11 * min(value, 1e3) or decrement < 1e-20:
                shortfall = 0.0  # count * (1 - the sum of the weights)
                for j in range(width):
                    shortfall += self.multiplier[j] * self.gradient[j]
                    self.multiplier[j] += self.step[j]
                # If zero lies on a face of the hull, the weights off that face vanish.
                return INFINITY if shortfall > 0.5 + 1e-3 * sqrt(count) else 2.0 * value + decrement
            length = min(1.0, 0.9 * self.longest_step(rows, count)) if cramped else 1.0
            while True:
                for j in range(width):
                    self.trial[j] = self.multiplier[j] + length * self.step[j]
                candidate = self.sweep(rows, count, &self.trial[0], extremes)
                poll(count * width)
                if candidate == -INFINITY and length == 1.0:
                    length = min(0.9, 0.9 * self.longest_step(rows, count))
                elif candidate > -INFINITY and (decrement < 0.25 or candidate > value):
                    break
                elif self.passes >= MAX_PASSES:
                    return NAN
                else:
                    length *= 0.5
            if extremes[0] >= 1.0 and extremes[1] > 1.0 + 1e-6 or extremes[1] > 1e15:
                return INFINITY  # the multiplier separates zero from the rows
            cramped = length < 1.0
            value = candidate
            memcpy(&self.multiplier[0], &self.trial[0], width * sizeof(double))
        return NAN

    cdef double adjust(self, double ratio, double *variance, Py_ssize_t n) noexcept nogil:
        """The last ratio times U'V^-1 U / U'V1^-1 U; NaN if V is not a variance. Overwrites V."""
        if ratio == INFINITY or self.plain_form == 0.0:
            return ratio
        if factorise(variance, self.width) < 0:
            return NAN
        return (ratio * solve(variance, self.width, &self.total[0], &self.step[0])
                / (n * self.plain_form))

    cdef double of_rows(self, Rows rows, bint adjusted) except? -1 nogil:
        rows.fill()
        cdef double answer = self.maximise(rows.out, rows.count)
        if adjusted and answer < INFINITY:
            rows.spread(&self.hessian[0])
            answer = self.adjust(answer, &self.hessian[0], rows.n)
        return answer

    def ratio(self, Rows rows not None, bint adjusted=False):
        """The ratio for a kernel's rows; `adjusted` as in Fang et al. (2013, eq. 12)."""
        rows.require_located()
        if rows.width != self.width:
            raise ValueError(f"expected rows of width {self.width}, got {rows.width}")
        cdef double answer
        with nogil:
            answer = self.of_rows(rows, adjusted)
        return answer


def solve_dual(const double[:, ::1] columns):
    """The ratio and the multiplier for a (width, n) array."""
    if columns.shape[0] < 1 or columns.shape[1] < 1:
        raise ValueError("the rows are empty")
    cdef Likelihood solver = Likelihood(columns.shape[0])
    cdef double answer
    with nogil:
        answer = solver.maximise(columns, columns.shape[1])
    return answer, np.array(solver.multiplier)
