"""Minimising a statistic over nuisance parameters, for any estimating function.

The parameters are base + directions @ z, scaled so that the statistic is about a constant plus
|z - z0|^2. In a small sample an evaluation takes microseconds, so this loop is compiled too.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset

from censel._core.dense cimport dot, multiply
from censel._core.likelihoods.statistic cimport Statistic

import numpy as np

cdef double TIE = 1e-9  # rounding must not choose between equal steps, or the data's units would
cdef double NEAR = 6.0  # standard errors, over which the best z stays about 0
cdef double FAR = 12.0  # beyond this a p-value is below 1e-30


@cython.final
cdef class Descent:
    """One thread's search. `gauss_newton` takes U/n to a step in z, `whitener` to unit variance.

    The search is Gauss-Newton until a step is `negligible`. Then, for a step function, a scan of
    at least `span` points a side and a pattern search with the given `radii`; or for a `smooth`
    one, BFGS. `checkpoint` is called about once a millisecond, and may raise.
    """

    cdef Statistic statistic
    cdef const double[:, ::1] directions, gauss_newton, whitener
    cdef const double[::1] radii
    cdef double[:, ::1] inverse, space
    cdef double *base
    cdef double *best
    cdef double *z
    cdef double *step
    cdef double *previous
    cdef double *gradient
    cdef double *plus
    cdef double *minus
    cdef double *whitened
    cdef double *earlier
    cdef Py_ssize_t size, work, span
    cdef double lowest, enough, negligible
    cdef bint smooth, computed
    cdef object checkpoint

    def __init__(self, Statistic statistic not None, const double[:, ::1] directions,
                 const double[:, ::1] gauss_newton, const double[:, ::1] whitener,
                 double negligible, const double[::1] radii, Py_ssize_t span, bint smooth,
                 checkpoint):
        cdef Py_ssize_t size = directions.shape[1], width = statistic.equations.width
        if (directions.shape[0] != statistic.equations.size or not 0 < size <= statistic.equations.size
                or gauss_newton.shape[0] != size or gauss_newton.shape[1] != width
                or not whitener.shape[0] == whitener.shape[1] == width):
            raise ValueError("the matrices do not match the statistic's rows")
        if span and (size > 1 or radii.shape[0] == 0):
            raise ValueError("a scan needs one direction, and a radius")
        self.statistic, self.size, self.checkpoint = statistic, size, checkpoint
        self.directions, self.gauss_newton, self.whitener = directions, gauss_newton, whitener
        self.negligible, self.radii, self.span, self.smooth = negligible, radii, span, smooth
        self.inverse, self.space = np.empty((size, size)), np.zeros((10, width))
        self.base, self.best, self.z = &self.space[0, 0], &self.space[1, 0], &self.space[2, 0]
        self.step, self.previous = &self.space[3, 0], &self.space[4, 0]
        self.gradient, self.whitened = &self.space[5, 0], &self.space[6, 0]
        self.plus, self.minus = &self.space[7, 0], &self.space[8, 0]
        self.earlier = &self.space[9, 0]

    cdef int go(self) except -1 nogil:
        """Move the rows to z."""
        cdef Py_ssize_t j
        self.work += self.statistic.equations.count * self.statistic.equations.width
        if self.work > 100000:
            self.work = 0
            with gil:
                self.checkpoint()
        multiply(self.directions, self.z, &self.statistic.equations.parameters[0])
        for j in range(self.statistic.equations.size):
            self.statistic.equations.parameters[j] += self.base[j]
        self.statistic.equations.filled, self.statistic.equations.located = False, True
        self.statistic.equations.locate()
        return 0

    cdef double evaluate(self) except? -1 nogil:
        """The statistic at z, infinite if it has no value."""
        self.go()
        cdef double value = self.statistic.compute()
        self.computed |= value == value
        return value if value == value else INFINITY

    cdef bint keep(self, double value) noexcept nogil:
        """Make z the best point if its value is the lowest so far."""
        if not value < self.lowest * (1.0 - (0.0 if self.smooth else TIE)):
            return False
        self.lowest = value
        memcpy(self.best, self.z, self.size * sizeof(double))
        return True

    cdef void aim(self, double length) noexcept nogil:
        """Set z to best + length * step."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.z[j] = self.best[j] + length * self.step[j]

    cdef double survey(self, double radius) except? -1 nogil:
        """Evaluate on both sides of the best point along each axis; return the highest value."""
        cdef Py_ssize_t j
        cdef double highest = 0.0
        memcpy(self.z, self.best, self.size * sizeof(double))
        for j in range(self.size):
            self.z[j] = self.best[j] + radius
            self.plus[j] = self.evaluate()
            self.z[j] = self.best[j] - radius
            self.minus[j] = self.evaluate()
            self.z[j] = self.best[j]
            highest = max(highest, self.plus[j], self.minus[j])
        return highest

    cdef int pattern_step(self, double radius) except -1 nogil:
        cdef Py_ssize_t j
        cdef double length
        cdef bint finite = self.survey(radius) < INFINITY
        memcpy(self.previous, self.best, self.size * sizeof(double))
        if finite:  # the differences average over many steps, so they give a usable gradient
            for j in range(self.size):
                self.step[j] = (self.minus[j] - self.plus[j]) / (4.0 * radius)
            length = sqrt(dot(self.step, self.step, self.size))
            self.aim(2.0 * radius / length if length > 2.0 * radius else 1.0)
            self.keep(self.evaluate())
        memcpy(self.z, self.previous, self.size * sizeof(double))
        for j in range(self.size):
            self.z[j] = self.previous[j] + radius
            self.keep(self.plus[j])
            self.z[j] = self.previous[j] - radius
            self.keep(self.minus[j])
            self.z[j] = self.previous[j]
        return 0

    cdef int scan(self) except -1 nogil:
        """Walk a lattice to both sides, until `span` points have brought nothing lower."""
        cdef Py_ssize_t k, stale, _side
        cdef double centre = self.best[0], spacing = 2.0 * self.radii[0]
        for _side in range(2):
            stale, spacing = 0, -spacing
            for k in range(1, 4 * self.span):
                self.z[0] = centre + k * spacing
                stale = 0 if self.keep(self.evaluate()) else stale + 1
                if stale == self.span or self.lowest <= self.enough:
                    break
        return 0

    cdef void update_inverse(self) noexcept nogil:
        """The BFGS update, for the last step and the change of gradient in `previous`."""
        cdef Py_ssize_t m = self.size, i, j
        cdef double agreement = dot(self.step, self.previous, m), factor
        if not agreement > 0.0:
            return
        multiply(self.inverse, self.previous, self.plus)
        factor = 1.0 + dot(self.previous, self.plus, m) / agreement
        for i in range(m):
            for j in range(m):
                self.inverse[i, j] += (factor * self.step[i] * self.step[j]
                                       - self.plus[i] * self.step[j]
                                       - self.step[i] * self.plus[j]) / agreement

    cdef int quasi_newton(self) except -1 nogil:
        """BFGS with central differences, from the Hessian's diagonal."""
        cdef Py_ssize_t m = self.size, iteration, j
        cdef double radius = 1e-3, slope, expected, length
        memset(&self.inverse[0, 0], 0, m * m * sizeof(double))
        for iteration in range(50):
            while self.survey(radius) == INFINITY:
                radius /= 8.0
                if radius < 1e-6:
                    return 0
            for j in range(m):
                slope = (self.plus[j] - self.minus[j]) / (2.0 * radius)
                self.previous[j], self.gradient[j] = slope - self.gradient[j], slope
                if iteration == 0:
                    self.inverse[j, j] = radius * radius / max(
                        self.plus[j] + self.minus[j] - 2.0 * self.lowest, 0.1 * radius * radius)
            if iteration > 0:
                self.update_inverse()
            multiply(self.inverse, self.gradient, self.step)
            expected = dot(self.step, self.gradient, m) / 2.0
            if expected <= 1e-9 * self.lowest + 1e-14:
                break
            length = -1.0
            self.aim(length)
            while not self.keep(self.evaluate()):
                length /= 2.0
                if length > -1e-6:
                    return 0
                self.aim(length)
            for j in range(m):
                self.step[j] *= length
            if expected <= 1e-6 * self.lowest:  # what is left is smaller again by far
                break
        return 0

    cdef double misfit(self) except? -1 nogil:
        """U's length at z, in standard deviations; `gradient` gets the Gauss-Newton step."""
        self.go()
        self.statistic.equations.average(&self.statistic.mean[0])
        multiply(self.gauss_newton, &self.statistic.mean[0], self.gradient)
        return sqrt(multiply(self.whitener, &self.statistic.mean[0], self.whitened))

    cdef int approach(self) except -1 nogil:
        """Far from the estimate: Gauss-Newton on U alone, with a step length that adapts."""
        cdef Py_ssize_t m = self.size, _iteration
        cdef double gain = 1.0, square
        self.keep(self.misfit())
        memcpy(self.step, self.gradient, m * sizeof(double))
        for _iteration in range(12):
            square = dot(self.step, self.step, m)
            if sqrt(square) < 0.02 * self.lowest or gain < 0.1:
                break
            self.aim(gain)
            if self.keep(self.misfit()):
                gain *= 2.0 if dot(self.gradient, self.step, m) > 0.5 * square else 1.0
                memcpy(self.step, self.gradient, m * sizeof(double))
            else:
                gain /= 4.0
        memcpy(self.z, self.best, m * sizeof(double))
        self.lowest = INFINITY
        return 0

    cdef int gauss_newton_steps(self, bint last) except -1 nogil:
        """If this is the `last` stage, what one more step would gain is taken off the answer."""
        cdef Py_ssize_t m = self.size, limit = 8 if last or self.smooth else 4, iteration, j
        cdef double gain = 1.0, square, left = 0.0
        cdef bint kept = True
        for iteration in range(limit + 1):
            square = multiply(self.gauss_newton, &self.statistic.mean[0], self.step)
            left = square if kept else left
            if iteration and (dot(self.step, self.previous, m)
                              < -0.5 * dot(self.previous, self.previous, m)):
                gain /= 2.0
            if (iteration == limit or self.lowest <= self.enough
                    or not gain * sqrt(square) >= self.negligible):
                break
            for j in range(m):
                self.z[j] += gain * self.step[j]
                self.previous[j] = self.step[j]
            kept = self.keep(self.evaluate())
        if last and left < INFINITY:
            self.lowest = max(self.lowest - left, 0.0)
        return 0

    cdef int follow(self, const double *origin, const double *move,
                    double distance) except -1 nogil:
        """Track the best z out to origin + move, doubling the distance from NEAR on.

        A rank function is flat away from its root, so a search that starts far off is lost.
        """
        cdef Py_ssize_t j
        cdef double share = 1.0, stride = 1.0
        while self.radii.shape[0] and share * distance > NEAR:
            share /= 2.0
        while True:
            for j in range(self.directions.shape[0]):
                self.base[j] = origin[j] + share * move[j]
            if distance > (NEAR if self.radii.shape[0] else FAR):
                self.approach()
            if share == 1.0:
                return 0
            for j in range(self.size):
                self.z[j] += stride * (self.z[j] - self.earlier[j])
                self.earlier[j] = self.best[j]
            share, stride = 2.0 * share, 2.0

    cdef int search(self, bint far) except -1 nogil:
        cdef Py_ssize_t k
        cdef double radius = 0.25
        cdef bint thorough = self.smooth or self.radii.shape[0] > 0
        self.keep(self.evaluate())
        if far and not thorough:
            return 0
        self.gauss_newton_steps(not thorough)
        while self.lowest == INFINITY and radius <= 4.0:  # look ever further for a finite value
            self.pattern_step(radius)
            radius *= 2.0
        if self.span and self.enough < self.lowest < INFINITY:
            self.scan()
        for k in range(self.radii.shape[0]):
            if self.enough < self.lowest < INFINITY:
                self.pattern_step(self.radii[k])
        if self.smooth and self.enough < self.lowest < INFINITY:
            self.quasi_newton()
        return 0

    def minimise(self, const double[::1] origin, const double[::1] move, double distance,
                 double enough=0.0):
        """The lowest statistic found from origin + move, or the first at or below `enough`.

        `move` is `distance` standard errors long.
        """
        cdef Py_ssize_t j
        if not origin.shape[0] == move.shape[0] == self.statistic.equations.size:
            raise ValueError(f"expected {self.statistic.equations.size} parameters")
        with nogil:
            for j in range(self.size):
                self.z[j] = self.best[j] = self.earlier[j] = 0.0
            self.lowest, self.enough, self.computed = INFINITY, enough, False
            self.follow(&origin[0], &move[0], min(distance, 1e9))
            self.search(distance > FAR)
        return self.lowest if self.computed else NAN

    def position(self):
        """The z of the last answer."""
        return np.array(self.space[1, :self.size])
