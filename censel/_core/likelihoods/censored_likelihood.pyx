"""The censored-data empirical likelihood ratio (Zhou 2005; Zhou and Li 2008), linear in n.

With p_k the mass of event k, which is m_k identical ones, T_k the mass from k to the end of its
stratum, c_k the number of censored subjects waiting for k, and g_k = m_k term_k / (Kaplan-Meier
mass), maximise

    sum m_k log p_k + sum c_k log T_k - n sum p_k    subject to    sum p_k g_k = 0.

The constraint does not fix the scale, so the last term makes the masses add up to one. The
Hessian is tridiagonal in T. Eliminating it from the last event down is a Kalman filter, in which
the tail sum gains a step of variance p_k^2 / m_k and is then seen to be 0 with precision
c_k / T_k^2. That stays accurate where a tridiagonal solve, with condition number n^2, would not.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memset

from censel._core.dense cimport (
    BLOCK, add_gram, counted_sum, factorise, finish_gram, log_sum, project, solve,
)
from censel._core.equations.base cimport Equations
from censel._core.equations.events cimport EventEquations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.platform cimport poll

import numpy as np

cdef enum:
    MAX_STEPS = 500


@cython.final
cdef class CensoredLikelihood(Statistic):
    """One thread's solver, for the terms of `events` or of a projection of them."""

    def __init__(self, EventEquations events not None, Equations equations=None):
        self.events, self.equations = events, events if equations is None else equations
        self.width, self.hull = self.equations.width, Likelihood(self.equations.width)
        cdef Py_ssize_t width = self.width + 1
        self.mass, self.change, self.spread = np.empty((3, events.mass.shape[0]))
        self.direct, self.seen = np.empty((2, width * BLOCK))
        self.gram, self.lost = np.empty((2, width * width))
        self.state, self.multiplier, self.right, self.missed = np.empty((4, width))

    cdef void set_gradient(self) noexcept nogil:
        cdef Py_ssize_t k, count = self.equations.count
        cdef double tail = 0.0, pull = -self.equations.n
        for k in range(count - 1, -1, -1):
            tail = self.mass[k] if self.events.closes[k] else tail + self.mass[k]
            self.change[k] = self.events.waiting[k] / tail
        for k in range(count):
            pull += self.change[k]
            self.change[k] = self.events.times[k] / self.mass[k] + pull
            if self.events.closes[k]:
                pull = -self.equations.n

    cdef void eliminate(self) noexcept nogil:
        """Set `gram` to M' H^-1 M, where M is g with the gradient as a last column.

        Leaves in `spread` the filter's variance at each event, before its observation, and
        in `missed` the sum of p g, which is zero but for the error of the starting masses.
        """
        cdef Py_ssize_t width = self.width, wide = width + 1, j, k, used = 0, seen = 0
        cdef double tail = 0.0, variance = 0.0, mass, precision, shrink, root, relative, entry
        cdef double *state = &self.state[0]
        cdef double roots[BLOCK]
        memset(&self.gram[0], 0, wide * wide * sizeof(double))
        memset(&self.lost[0], 0, wide * wide * sizeof(double))
        memset(&self.missed[0], 0, wide * sizeof(double))
        for k in range(self.equations.count - 1, -1, -1):
            if self.events.closes[k]:
                tail = variance = 0.0
                memset(state, 0, wide * sizeof(double))
            tail += self.mass[k]
            roots[used] = sqrt(self.events.times[k])
            mass = self.mass[k] / roots[used]
            variance += mass * mass
            self.spread[k] = variance
            precision = self.events.waiting[k] / (tail * tail)
            shrink = 1.0 / (1.0 + precision * variance)
            root = sqrt(precision * shrink)
            variance *= shrink
            relative = mass * self.events.times[k] / self.events.mass[k]
            for j in range(wide):
                entry = self.equations.out[j, k] * relative if j < width else self.change[k] * mass
                self.direct[j * BLOCK + used] = entry
                entry = state[j] + entry * mass
                self.seen[j * BLOCK + seen] = entry * root
                state[j] = entry * shrink
            used += 1
            seen += self.events.waiting[k] > 0
            if used == BLOCK or k == 0:
                for j in range(width):
                    self.missed[j] += counted_sum(&self.direct[j * BLOCK], roots, used)
                add_gram(&self.direct[0], wide, used, &self.gram[0])
                add_gram(&self.seen[0], wide, seen, &self.lost[0])
                used = seen = 0
        for j in range(wide * wide):
            self.gram[j] -= self.lost[j]

    cdef double find_multiplier(self) noexcept nogil:
        """Solve for the constraint's multiplier, and return the Newton decrement."""
        cdef Py_ssize_t width = self.width, wide = width + 1, i, j
        for i in range(width):
            self.right[i] = self.gram[width * wide + i] + self.missed[i]
            for j in range(i + 1):
                self.lost[i * width + j] = self.gram[i * wide + j]
        factorise(&self.lost[0], width)
        cdef double decrement = self.gram[wide * wide - 1] - solve(
            &self.lost[0], width, &self.right[0], &self.multiplier[0])
        for i in range(width):
            decrement += 2.0 * self.multiplier[i] * self.missed[i]
        return decrement

    cdef double set_step(self) noexcept nogil:
        """Turn `change` into the Newton step, and return the most negative relative change."""
        cdef Py_ssize_t count = self.equations.count, first = 0, used, k
        cdef double pushed[BLOCK]
        cdef double tail = 0.0, mean = 0.0, moved = 0.0, worst = 0.0, mass, shrink, variance
        cdef double square, beyond = 0.0
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(self.equations.out, self.width, first, used, &self.multiplier[0], 0.0, pushed)
            for k in range(used):
                self.change[first + k] -= (pushed[k] * self.events.times[first + k]
                                           / self.events.mass[first + k])
            first += used
        # Down: the step at k is affine in the step of the tail sum; keep both coefficients.
        for k in range(count - 1, -1, -1):
            if self.events.closes[k]:
                tail = beyond = 0.0
            mass, variance = self.mass[k], self.spread[k]
            square = mass * mass / self.events.times[k]
            tail += mass
            mean = beyond + self.change[k] * square
            shrink = 1.0 / (1.0 + self.events.waiting[k] * variance / (tail * tail))
            beyond = mean * shrink
            if k == 0 or self.events.closes[k - 1]:  # here the tail sum's step is known
                self.change[k] = self.change[k] * square + square * (beyond - mean) / variance
                self.spread[k] = beyond
            else:
                self.spread[k] = square / variance
                self.change[k] = self.change[k] * square - self.spread[k] * mean
        for k in range(count):
            if k == 0 or self.events.closes[k - 1]:
                moved = self.spread[k]
            else:
                self.change[k] += self.spread[k] * moved
            moved -= self.change[k]
            worst = min(worst, self.change[k] / self.mass[k])
        return worst

    cdef double drop(self, double length) noexcept nogil:
        """The fall in log likelihood from the Kaplan-Meier masses to mass + length * change."""
        cdef Py_ssize_t k, used = 0, tails = 0
        cdef double ratio[BLOCK]
        cdef double times[BLOCK]
        cdef double tail_ratio[BLOCK]
        cdef double waiting[BLOCK]
        cdef double mass, tail = 0.0, best_tail = 0.0, gain = 0.0, excess = 0.0
        cdef double *counted = NULL if self.equations.copies() == NULL else &times[0]
        for k in range(self.equations.count - 1, -1, -1):
            if self.events.closes[k]:
                tail = best_tail = 0.0
            mass = self.mass[k] + length * self.change[k]
            tail += mass - self.events.mass[k]
            best_tail += self.events.mass[k]
            excess += mass - self.events.mass[k]
            ratio[used], times[used] = mass / self.events.mass[k], self.events.times[k]
            tail_ratio[tails], waiting[tails] = 1.0 + tail / best_tail, self.events.waiting[k]
            used += 1
            tails += self.events.waiting[k] > 0.0
            if used == BLOCK or k == 0:
                gain += log_sum(ratio, counted, used) + log_sum(tail_ratio, waiting, tails)
                used = tails = 0
        return self.equations.n * excess - gain

    cdef double compute(self) except? -1 nogil:
        cdef Py_ssize_t count, first = 0, used, k
        cdef double value, decrement, worst, length, candidate, correction, total = 0.0
        self.equations.fill()
        count = self.equations.count
        # The constraint can be met exactly when zero is inside the rows' hull, and the ordinary
        # likelihood's weights then give masses that meet it.
        self.hull.copies = self.equations.copies()
        value = self.hull.maximise(self.equations.out, count)
        if not value < INFINITY:
            return value
        while first < count:
            used = min(<Py_ssize_t>BLOCK, count - first)
            project(self.equations.out, self.width, first, used, &self.hull.multiplier[0], 1.0,
                    &self.mass[first])
            first += used
        for k in range(count):
            self.mass[k] = self.events.mass[k] / self.mass[k]
            total += self.mass[k]
        for k in range(count):
            self.mass[k] /= total
        self.set_gradient()
        value = self.drop(0.0)
        self.steps = 0
        while self.steps < MAX_STEPS:
            self.eliminate()
            decrement = self.find_multiplier()
            poll(count * self.width)
            if not decrement < INFINITY:
                return NAN
            decrement = max(decrement, 0.0)
            correction = 0.0
            for k in range(self.width):
                correction += 2.0 * self.multiplier[k] * self.missed[k]
            if decrement * sqrt(decrement) <= 1e-10 * min(value, 1e3) or decrement < 1e-13:
                return max(2.0 * value - decrement + correction, 0.0)
            worst = self.set_step()
            length = 1.0 if worst > -0.9 else -0.9 / worst
            candidate = self.drop(length)
            while not candidate < value and decrement > 0.25:
                length *= 0.5
                if length < 1e-12:
                    return NAN
                candidate = self.drop(length)
            for k in range(count):
                self.mass[k] += length * self.change[k]
            value = candidate
            self.set_gradient()
            self.steps += 1
        return NAN

    def ratio(self):
        """Twice the fall in log likelihood at the kernel's current parameters.

        Infinite if the constraint cannot be met, and NaN if the solver fails.
        """
        self.equations.require_located()
        cdef double answer
        with nogil:
            answer = self.compute()
        return answer

    def variance(self):
        """The V for which the ratio is about U'V^-1 U / n."""
        self.equations.require_located()
        cdef Py_ssize_t k, wide = self.width + 1
        with nogil:
            self.equations.fill()
            for k in range(self.equations.count):
                self.mass[k], self.change[k] = self.events.mass[k], 0.0
            self.eliminate()
            finish_gram(&self.gram[0], wide, 1.0 / self.equations.n)
        return np.array(self.gram).reshape(wide, wide)[:wide - 1, :wide - 1].copy()
