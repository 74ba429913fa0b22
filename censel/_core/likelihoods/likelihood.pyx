"""The empirical likelihood ratio for a zero mean (Owen 1990), by Newton's method on its dual."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy, memset

from censel._core.dense cimport (
    BLOCK, add_moments, dot, factorise, fetch_block, gram_of, log_sum, project, solve, widen,
)
from censel._core.likelihoods.scalar cimport Scalar, scalar_ratio
from censel._core.platform cimport poll, vectorised
from censel._core.equations.base cimport Equations

import numpy as np

cdef enum:
    MAX_PASSES = 1000
    SKETCH_FROM = 30000  # terms
    STRIDE = 64  # a sketch holds one term in this many, and about as many of the extreme ones


cdef vectorised divide_block(const double *terms, Py_ssize_t stride, Py_ssize_t width,
                             Py_ssize_t used, double *divisor, double *block) noexcept nogil:
    cdef Py_ssize_t j, k
    for k in range(used):
        divisor[k] = 1.0 / divisor[k]
    for j in range(width):
        for k in range(used):
            block[j * BLOCK + k] = terms[j * stride + k] * divisor[k]


@cython.final
cdef class Likelihood:
    """One thread's solver for terms of `width` numbers.

    It maximises the concave sum of log(1 + multiplier' term). The ratio is twice the maximum:
    infinite unless zero is inside the terms' convex hull, and NaN if the solver fails.

    The first `sampled` terms, a whole number of blocks, each stand for STRIDE terms. Row k stands
    for copies[k], unless that is NULL.
    """

    def __init__(self, Py_ssize_t width):
        self.width, self.tolerance = width, 1e-12
        self.block, self.hessian = np.empty(width * BLOCK), np.empty(width * width)
        self.total, self.multiplier, self.trial, self.gradient, self.step = np.zeros((5, width))

    cdef double sweep(self, const double[:, ::1] terms, Py_ssize_t count, const double *multiplier,
                      double *extremes) noexcept nogil:
        """The objective, its derivatives, and the extremes of 1 + multiplier' term."""
        cdef Py_ssize_t width = self.width, first = 0, used, j
        cdef const double *copies = NULL
        cdef double divisor[BLOCK]
        cdef double value = 0.0
        extremes[0], extremes[1] = INFINITY, -INFINITY
        memset(&self.gradient[0], 0, width * sizeof(double))
        memset(&self.hessian[0], 0, width * width * sizeof(double))
        self.passes += 1
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(terms, self.width, first, used, multiplier, 1.0, divisor)
            widen(divisor, used, extremes)
            if not extremes[0] > 0.0:
                return -INFINITY
            if first + 2 * BLOCK <= count:
                for j in range(width):
                    fetch_block(&terms[j, first + BLOCK])
            copies = NULL if self.copies == NULL else self.copies + first
            value += log_sum(divisor, copies, used)
            divide_block(&terms[0, first], terms.shape[1], width, used, divisor, &self.block[0])
            add_moments(&self.block[0], width, used, copies, &self.gradient[0], &self.hessian[0])
            first += used
            if first == self.sampled:
                value *= STRIDE
                for j in range(width):
                    self.gradient[j] *= STRIDE
                for j in range(width * width):
                    self.hessian[j] *= STRIDE
        return value

    cdef double longest_step(self, const double[:, ::1] terms, Py_ssize_t count) noexcept nogil:
        """How far along the Newton step every 1 + multiplier' term stays positive."""
        cdef Py_ssize_t first = 0, used, k
        cdef double now[BLOCK]
        cdef double change[BLOCK]
        cdef double extremes[2]
        extremes[0] = extremes[1] = 0.0
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(terms, self.width, first, used, &self.multiplier[0], 1.0, now)
            project(terms, self.width, first, used, &self.step[0], 0.0, change)
            for k in range(used):
                change[k] /= now[k]
            widen(change, used, extremes)
            first += used
        return -1.0 / extremes[0] if extremes[0] < 0.0 else INFINITY

    cdef double maximise(self, const double[:, ::1] terms, Py_ssize_t count) except? -1 nogil:
        cdef Py_ssize_t width = self.width, j
        cdef double value = 0.0
        cdef Scalar found
        self.passes = 1
        if width == 1:
            found = scalar_ratio(&terms[0, 0], self.copies, count, 0.0, self.tolerance)
            self.multiplier[0], self.total[0] = found.multiplier, found.total
            self.plain_form = found.form
            return found.ratio
        gram_of(terms, self.width, count, &self.block[0], &self.hessian[0], self.copies,
                &self.total[0])
        for j in range(width):
            self.multiplier[j], self.gradient[j] = 0.0, self.total[j]
        self.plain_form = self.newton_step()
        if count >= SKETCH_FROM and self.plain_form > 0.015 * count and self.copies == NULL:
            value = self.start_from_sketch(terms, count)
            return self.climb(terms, count, value, self.newton_step())
        return self.climb(terms, count, value, self.plain_form)

    cdef double newton_step(self) noexcept nogil:
        """Set `step` from the last sweep, and return the Newton decrement."""
        factorise(&self.hessian[0], self.width)
        return solve(&self.hessian[0], self.width, &self.gradient[0], &self.step[0])

    cdef double climb(self, const double[:, ::1] terms, Py_ssize_t count, double value,
                      double decrement) except? -1 nogil:
        """Newton's method from `multiplier`. If the ratio is infinite, `trial` shows which way."""
        cdef Py_ssize_t width = self.width, j
        cdef double candidate, length, shortfall, left
        cdef double extremes[2]
        cdef bint cramped = False
        while self.passes < MAX_PASSES:
            if not decrement < INFINITY:
                return NAN
            # The objective is self-concordant, so half the decrement is what remains to be
            # gained, up to its 3/2 power.
            left = decrement * sqrt(decrement)
            shortfall = dot(&self.multiplier[0], &self.gradient[0], width)  # n (1 - sum of weights)
            if (left <= 1e-11 * value or decrement < 1e-20
                    or left <= self.tolerance * value and fabs(shortfall) < 0.5):
                for j in range(width):
                    self.multiplier[j] += self.step[j]
                # If zero lies on a face of the hull, the weights off that face vanish.
                if shortfall > 0.5 + 1e-3 * sqrt(count):
                    return INFINITY
                return 2.0 * value + decrement
            length = min(1.0, 0.9 * self.longest_step(terms, count)) if cramped else 1.0
            while True:
                for j in range(width):
                    self.trial[j] = self.multiplier[j] + length * self.step[j]
                candidate = self.sweep(terms, count, &self.trial[0], extremes)
                poll(count * width)
                if candidate == -INFINITY and length == 1.0:
                    length = min(0.9, 0.9 * self.longest_step(terms, count))
                elif candidate > -INFINITY and (decrement < 0.25 or candidate > value):
                    break
                elif self.passes >= MAX_PASSES:
                    return NAN
                else:
                    length *= 0.5
            if extremes[0] >= 1.0 and extremes[1] > 1.0 + 1e-6 or extremes[1] > 1e15:
                return INFINITY  # the multiplier separates zero from the terms
            cramped, value, decrement = length < 1.0, candidate, self.newton_step()
            memcpy(&self.multiplier[0], &self.trial[0], width * sizeof(double))
        return NAN

    cdef Py_ssize_t sketch_terms(self, const double[:, ::1] terms, Py_ssize_t count,
                                 const double *multiplier) except -1 nogil:
        """Fill `sketch` with a sample of the terms; and with all on which `multiplier`, if given,
        puts the largest weights. Returns their number, or 0 if there is no room."""
        cdef Py_ssize_t width = self.width, m = count // STRIDE, first = 0, used, j, k
        cdef Py_ssize_t filled = (m + BLOCK - 1) // BLOCK * BLOCK
        cdef double divisor[BLOCK]
        cdef double threshold
        cdef double *divisors = &self.spare[0]
        self.inner.sampled = filled
        for j in range(width):
            for k in range(filled):
                self.sketch[j, k] = terms[j, k * STRIDE + STRIDE // 2] if k < m else 0.0
        if multiplier == NULL:
            return filled
        project(self.sketch, self.width, 0, m, multiplier, 1.0, divisors)
        with gil:
            threshold = np.partition(self.spare, m // STRIDE)[m // STRIDE]
        for k in range(m):
            if divisors[k] < threshold:
                for j in range(width):
                    self.sketch[j, k] = 0.0
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            if filled + used > self.sketch.shape[1]:
                return 0
            project(terms, self.width, first, used, multiplier, 1.0, divisor)
            for k in range(used):
                if divisor[k] < threshold:
                    for j in range(width):
                        self.sketch[j, filled] = terms[j, first + k]
                    filled += 1
            first += used
        return filled

    cdef double start_from_sketch(self, const double[:, ::1] terms,
                                  Py_ssize_t count) except? -1 nogil:
        """Move to a good multiplier, or else stay at zero, and return the objective there.

        Far from the estimate a few extreme terms take most of the weight, and finding them costs
        Newton's method dozens of passes. It makes those on a small stand-in for the terms.
        """
        cdef Py_ssize_t filled, attempt
        cdef double value, ratio
        cdef double extremes[2]
        cdef double *guess = NULL
        with gil:
            self.inner, self.spare = Likelihood(self.width), np.empty(count // STRIDE)
            self.sketch = np.empty((self.width, 4 * count // STRIDE + 2 * BLOCK))
        for attempt in range(5):
            filled = self.sketch_terms(terms, count, guess)
            if filled == 0:
                break
            memset(&self.inner.multiplier[0], 0, self.width * sizeof(double))
            self.inner.passes = 0
            self.inner.sweep(self.sketch, filled, &self.inner.multiplier[0], extremes)
            ratio = self.inner.climb(self.sketch, filled, 0.0, self.inner.newton_step())
            guess = &self.inner.multiplier[0] if ratio < INFINITY else &self.inner.trial[0]
            if ratio != ratio or (ratio == INFINITY and attempt > 1):
                break
            if attempt > 0 and ratio < INFINITY:
                value = self.sweep(terms, count, guess, extremes)
                if value > 0.0:
                    memcpy(&self.multiplier[0], guess, self.width * sizeof(double))
                    return value
        return self.sweep(terms, count, &self.multiplier[0], extremes)

    cdef double adjust(self, double ratio, double *variance, double n) noexcept nogil:
        """The last ratio times U'V^-1 U / U'V1^-1 U; NaN if V is not a variance. Overwrites V."""
        if ratio == INFINITY or self.plain_form == 0.0:
            return ratio
        if factorise(variance, self.width) < 0:
            return NAN
        return (ratio * solve(variance, self.width, &self.total[0], &self.step[0])
                / (n * self.plain_form))

    cdef double of_equations(self, Equations equations, bint adjusted) except? -1 nogil:
        equations.fill()
        self.copies = equations.copies()
        cdef double answer = self.maximise(equations.out, equations.count)
        if adjusted and answer < INFINITY:
            equations.spread(&self.hessian[0])
            answer = self.adjust(answer, &self.hessian[0], equations.n)
        return answer

    def ratio(self, Equations equations not None, bint adjusted=False):
        """The ratio for a kernel's terms; `adjusted` as in Fang et al. (2013, eq. 12)."""
        equations.require_located()
        if equations.width != self.width:
            raise ValueError(f"expected terms of width {self.width}, got {equations.width}")
        cdef double answer
        with nogil:
            answer = self.of_equations(equations, adjusted)
        return answer


def solve_dual(const double[:, ::1] columns):
    """The ratio and the multiplier for a (width, n) array."""
    if columns.shape[0] < 1 or columns.shape[1] < 1:
        raise ValueError("the terms are empty")
    cdef Likelihood solver = Likelihood(columns.shape[0])
    cdef double answer
    with nogil:
        answer = solver.maximise(columns, columns.shape[1])
    return answer, np.array(solver.multiplier)
