"""Minimising a statistic over nuisance parameters, for any estimating function.

The parameters are origin + toward @ offset + directions @ z, in standard errors, so that the
statistic is about |offset|^2 + |z - z0|^2. In a small sample an evaluation takes microseconds, so
this loop is compiled too.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset

from censel._core.dense cimport dot, multiply
from censel._core.likelihoods.statistic cimport Statistic

import numpy as np

cdef double TIE = 1e-9  # rounding must not choose between equal steps, or the data's units would


@cython.final
cdef class Descent:
    """One thread's search. `gauss_newton` takes U/n to a step in z.

    It solves the nuisance parameters' own equations, and takes the statistic of the others, the
    `projected` one. To first order that is the minimum of the `whole` statistic, and it costs time
    in proportion to the covariates, not their square. Given `evaluations` to spend, it goes on to
    search the whole statistic: by scans of a step function, or by BFGS if `roughness` is zero.
    `search` holds those limits. `checkpoint` is called about once a millisecond, and may raise.
    """

    cdef Statistic whole, projected
    cdef const double[:, ::1] toward, directions, gauss_newton
    cdef const double[::1] origin
    cdef double[:, ::1] inverse, space
    cdef double *base
    cdef double *point
    cdef double *best
    cdef double *z
    cdef double *step
    cdef double *gradient
    cdef double *previous
    cdef double *scratch
    cdef Py_ssize_t size, work, steps, evaluations
    cdef double lowest, enough, roughness, settled, near, far
    cdef bint computed
    cdef object checkpoint

    def __init__(self, Statistic whole not None, Statistic projected not None,
                 const double[::1] origin, const double[:, ::1] toward,
                 const double[:, ::1] directions, const double[:, ::1] gauss_newton,
                 search, checkpoint):
        cdef Py_ssize_t size = directions.shape[1], width = whole.equations.width
        if not (origin.shape[0] == toward.shape[0] == directions.shape[0] == whole.equations.size
                == projected.equations.size >= size == gauss_newton.shape[0]
                and gauss_newton.shape[1] == width):
            raise ValueError("the matrices do not match the statistic's equations")
        self.whole, self.projected, self.size, self.checkpoint = whole, projected, size, checkpoint
        self.origin, self.toward, self.directions = origin, toward, directions
        self.gauss_newton = gauss_newton
        self.roughness, self.evaluations, self.near, self.settled, self.steps, self.far = search
        self.inverse = np.empty((size, size))
        self.space = np.zeros((8, max(width, origin.shape[0])))
        self.base, self.best, self.z = &self.space[0, 0], &self.space[1, 0], &self.space[2, 0]
        self.step, self.gradient = &self.space[3, 0], &self.space[4, 0]
        self.previous, self.scratch = &self.space[5, 0], &self.space[6, 0]
        self.point = &self.space[7, 0]

    cdef int go(self, Statistic statistic) except -1 nogil:
        """Move a statistic's equations to z."""
        cdef Py_ssize_t j
        self.work += statistic.equations.count * statistic.equations.size
        if self.work > 200000:
            self.work = 0
            with gil:
                self.checkpoint()
        for j in range(self.origin.shape[0]):
            self.point[j] = self.base[j]
            if self.size:
                self.point[j] += dot(&self.directions[j, 0], self.z, self.size)
        statistic.equations.go(self.point)
        return 0

    cdef double evaluate(self, Statistic statistic) except? -1 nogil:
        """A statistic at z, infinite if it has no value."""
        self.go(statistic)
        cdef double value = statistic.compute()
        self.computed |= value == value
        return value if value == value else INFINITY

    cdef bint keep(self, double value) noexcept nogil:
        """Make z the best point if its value is the lowest so far."""
        if not value < self.lowest * (1.0 - (TIE if self.roughness else 0.0)):
            return False
        self.lowest = value
        memcpy(self.best, self.z, self.size * sizeof(double))
        return True

    cdef void aim(self, double length) noexcept nogil:
        """Set z to best + length * step."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.z[j] = self.best[j] + length * self.step[j]

    cdef double misfit(self) except? -1 nogil:
        """The squared length of the Gauss-Newton step from z, which is left in `gradient`."""
        self.go(self.whole)
        self.whole.equations.average(self.scratch)
        return multiply(self.gauss_newton, self.scratch, self.gradient)

    cdef double settle(self, double distance) except? -1 nogil:
        """Gauss-Newton on U alone, with a step length that adapts. Returns the squared misfit
        that is left, beyond what is negligible or is only U's roughness."""
        cdef Py_ssize_t m = self.size, _iteration
        cdef double gain = 1.0, noise = m * self.roughness ** 2
        cdef double allowed = (self.settled * distance) ** 2
        cdef Py_ssize_t steps = <Py_ssize_t>(self.steps * min(self.far / distance, 1.0))
        if noise * distance ** 4 <= allowed or steps < 2:  # the plane will do
            return 0.0
        self.lowest = INFINITY
        for _iteration in range(steps):
            if self.keep(self.misfit()):
                if _iteration and dot(self.gradient, self.step, m) > self.lowest:
                    gain *= 2.0
                memcpy(self.step, self.gradient, m * sizeof(double))
            else:
                gain /= 3.0
            if gain * gain * self.lowest <= max(allowed, 2.0 * noise) or self.lowest <= allowed:
                break
            self.aim(gain)
        self.aim(0.0)
        return max(self.lowest - allowed - 4.0 * noise, 0.0)

    cdef double follow(self, const double *offset, double distance) except? -1 nogil:
        """Track the best z out to `offset`, doubling the distance from `near` on.

        A rough function is flat away from its root, so a search that starts far off is lost.
        """
        cdef Py_ssize_t j
        cdef double share = 1.0, left
        memset(self.z, 0, self.size * sizeof(double))
        while share * min(distance, 1e9) > self.near:
            share /= 2.0
        while True:
            multiply(self.toward, offset, self.base)
            for j in range(self.origin.shape[0]):
                self.base[j] = self.origin[j] + share * self.base[j]
            left = self.settle(max(share * distance, 1.0))
            if share == 1.0:
                return left
            share *= 2.0
            for j in range(self.size):
                self.z[j] *= 2.0

    cdef int scan(self, double spacing, Py_ssize_t span) except -1 nogil:
        """Walk to both sides along each axis, until `span` points have brought nothing lower."""
        cdef Py_ssize_t j, k, stale, _side
        cdef double centre
        for j in range(self.size):
            self.aim(0.0)
            centre = self.best[j]
            for _side in range(2):
                stale, spacing = 0, -spacing
                for k in range(1, 4 * span):
                    if stale == span or self.lowest <= self.enough:
                        break
                    self.z[j] = centre + k * spacing
                    stale = 0 if self.keep(self.evaluate(self.whole)) else stale + 1
        return 0

    cdef void update_inverse(self) noexcept nogil:
        """The BFGS update, for the last step and the change of gradient in `previous`."""
        cdef Py_ssize_t m = self.size, i, j
        cdef double agreement = dot(self.step, self.previous, m), factor
        if not agreement > 0.0:
            return
        multiply(self.inverse, self.previous, self.scratch)
        factor = 1.0 + dot(self.previous, self.scratch, m) / agreement
        for i in range(m):
            for j in range(m):
                self.inverse[i, j] += (factor * self.step[i] * self.step[j]
                                       - self.scratch[i] * self.step[j]
                                       - self.step[i] * self.scratch[j]) / agreement

    cdef int quasi_newton(self) except -1 nogil:
        """BFGS with central differences, from the Hessian's diagonal."""
        cdef Py_ssize_t m = self.size, iteration, j
        cdef double radius = 1e-3, plus, minus, slope, curvature, expected, length
        memset(&self.inverse[0, 0], 0, m * m * sizeof(double))
        for iteration in range(self.evaluations // (2 * m + 1)):
            for j in range(m):
                self.aim(0.0)
                self.z[j] += radius
                plus = self.evaluate(self.whole)
                self.z[j] -= 2.0 * radius
                minus = self.evaluate(self.whole)
                if plus + minus == INFINITY:
                    return 0
                slope = (plus - minus) / (2.0 * radius)
                self.previous[j], self.gradient[j] = slope - self.gradient[j], slope
                if iteration == 0:
                    curvature = (plus + minus - 2.0 * self.lowest) / (radius * radius)
                    self.inverse[j, j] = 1.0 / max(curvature, 0.1)
            if iteration > 0:
                self.update_inverse()
            multiply(self.inverse, self.gradient, self.step)
            expected, length = dot(self.step, self.gradient, m) / 2.0, -1.0
            if expected <= 1e-10 * self.lowest + 1e-14:
                break
            self.aim(length)
            while not self.keep(self.evaluate(self.whole)):
                length /= 2.0
                if length > -1e-6:
                    return 0
                self.aim(length)
            for j in range(m):
                self.step[j] *= length
            if expected <= 1e-8 * self.lowest or self.lowest <= self.enough:
                break  # what is left is smaller again by far
        return 0

    cdef double search(self, const double *offset, double enough) except? -1 nogil:
        cdef double left = self.follow(offset, sqrt(dot(offset, offset, self.toward.shape[1])))
        cdef Py_ssize_t halving, span = self.evaluations // (2 * max(self.size, 1))
        cdef double spacing, first_order = INFINITY
        self.computed, self.enough = False, enough
        memcpy(self.best, self.z, self.size * sizeof(double))
        memset(self.step, 0, self.size * sizeof(double))
        if self.projected is not self.whole:
            first_order = self.evaluate(self.projected) + left
            if not span or first_order <= enough:
                return first_order if self.computed else NAN
        self.lowest = self.evaluate(self.whole)
        if span and self.lowest == INFINITY:  # look further for a finite value
            self.scan(0.25, 16)
        if span and self.roughness:
            # A step of U can undercut the minimum only this far from it.
            spacing = min(max(3.5 * sqrt(self.roughness), 0.4), 2.0) / max(span, 4)
            self.scan(spacing, span)
            for halving in range(min(span // 3, 2)):
                self.scan(spacing / (2 << halving), 1)
        elif span and enough < self.lowest < INFINITY:
            self.quasi_newton()
        return min(self.lowest, first_order) if self.computed else NAN

    def minimise(self, const double[::1] offset, double enough=0.0):
        """The lowest statistic found at `offset`, or the first at or below `enough`."""
        if offset.shape[0] != self.toward.shape[1]:
            raise ValueError(f"expected an offset of length {self.toward.shape[1]}")
        with nogil:
            enough = self.search(&offset[0], enough)
        return enough
