"""Minimising a statistic over the nuisance parameters, for any estimating function.

Inputs: a statistic, an offset of the tested parameters, and the limits of the search.

Outputs: the lowest statistic that was found.

Order: whatever the statistic's kernel keeps. The search moves that kernel.

The parameters are origin + toward @ offset + directions @ z, in standard errors, so the statistic
is about |offset|^2 + |z - z0|^2. The search over z has two stages.

1. It solves the nuisance parameters' own equations, and takes the `projected` statistic of the
   others. To first order that is the minimum, and its cost is in proportion to the number of
   covariates, not to their square.
2. If it has evaluations to spend, it goes on to minimise the `whole` statistic: by scans if that is
   a step function, and by BFGS if it is smooth.

In a small sample an evaluation takes microseconds, so these loops are compiled too.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.string cimport memcpy, memset

from censel._core.dense cimport dot, multiply
from censel._core.likelihoods.statistic cimport Statistic

import numpy as np

cdef enum:
    CHECKPOINT_WORK = 200000  # terms times parameters, which take about a millisecond
    FEWEST_SOLVING_STEPS = 2  # the first step only measures the misfit, so one alone is of no use
    LONGEST_WALK = 4  # a scan's walk ends at this many times its patience, even if it still gains
    FEWEST_SPACINGS = 4  # a short scan stays this fine, and so does not cover the whole window
    RESCUE_PATIENCE = 16  # with RESCUE_SPACING, a scan for a finite value goes 4 standard errors

    # A scan is followed by finer ones, each at half the spacing before. Each costs two evaluations
    # an axis or more, so a scan earns one for every few points of its patience, up to a limit.
    PATIENCE_PER_REFINEMENT = 3
    MOST_REFINEMENTS = 2

cdef double RESCUE_SPACING = 0.25

# On a step function a value must be lower by this share to count. Otherwise rounding error would
# choose between equal steps, and the result would depend on the scale of the data.
cdef double TIE = 1e-9

# A larger distance counts as this one, so that halving even an infinite distance comes to an end.
cdef double LARGEST_DISTANCE = 1e9

# A Gauss-Newton step's length grows by the first factor after it fell short, and shrinks by the
# second after it failed. They differ so that the length cannot cycle between two values.
cdef double LENGTH_GROWTH = 2.0
cdef double LENGTH_SHRINKAGE = 3.0

# The noise is the misfit that U's roughness alone would cause. Solving stops when a step's squared
# length is within the first multiple of it, and only misfit beyond the second is reported.
cdef double NOISE_TO_STOP = 2.0
cdef double NOISE_FORGIVEN = 4.0

# At a distance d from its minimum the statistic's trend has risen by d^2, and its steps are of the
# order of the roughness. So a step can undercut the minimum only within a window of a few times
# sqrt(roughness). The window is kept between the two bounds, in standard errors.
cdef double WINDOW_PER_SQRT_ROUGHNESS = 3.5
cdef double NARROWEST_WINDOW = 0.4
cdef double WIDEST_WINDOW = 2.0

# The half-width of a central difference. A wider one is biased by the third derivative, and a
# narrower one magnifies the statistic's own error.
cdef double DIFFERENCE_RADIUS = 1e-3

# The curvature is about 2 near the estimate. Far from it, this floor keeps BFGS's first step finite
# and downhill.
cdef double SMALLEST_CURVATURE = 0.1

# BFGS takes no step that promises less than this share of the statistic, plus the floor for a
# statistic of zero. It also stops after a step that promised less than LAST_GAIN of it, since it
# converges faster than linearly and the next would promise far less.
cdef double NEGLIGIBLE_GAIN = 1e-10
cdef double NEGLIGIBLE_GAIN_FLOOR = 1e-14
cdef double LAST_GAIN = 1e-8

# If a step has been halved to this length and still gains nothing, BFGS stops.
cdef double SHORTEST_STEP = 1e-6


@cython.final
cdef class Descent:
    """One thread's search. descent.pyi describes the arguments."""

    cdef Statistic whole, projected
    cdef const double[::1] origin
    cdef const double[:, ::1] toward, directions, gauss_newton
    cdef Py_ssize_t size  # the number of nuisance parameters
    cdef object checkpoint
    cdef Py_ssize_t work  # since the last checkpoint

    # The limits of the search, which descent.pyi describes.
    cdef double roughness, direct_distance, tolerance, far
    cdef Py_ssize_t n_evaluations, max_steps

    # The state of a search.
    cdef double enough  # a statistic at which to stop
    cdef bint has_value  # whether any statistic has been other than NaN
    cdef double lowest  # at `best`: the misfit in the first stage, and the statistic in the second
    cdef double[:, ::1] vectors  # owns the memory of all the pointers below
    cdef double *base  # the parameters at z = 0
    cdef double *parameters  # those at z
    cdef double *z
    cdef double *best  # the best z so far
    cdef double *step  # from `best`

    # The first stage.
    cdef double *mean  # U / n
    cdef double *correction  # the Gauss-Newton step from z, whose squared length is the misfit

    # BFGS.
    cdef double[:, ::1] inverse  # of the Hessian
    cdef double *gradient
    cdef double *gradient_change
    cdef double *predicted_step  # inverse @ gradient_change

    def __init__(self, *, Statistic whole not None, Statistic projected not None,
                 const double[::1] origin, const double[:, ::1] toward,
                 const double[:, ::1] directions, const double[:, ::1] gauss_newton,
                 search, checkpoint):
        cdef Py_ssize_t n_parameters = origin.shape[0], size = directions.shape[1]
        cdef Py_ssize_t width = whole.equations.width
        if not (
            n_parameters == toward.shape[0] == directions.shape[0]
            and n_parameters == whole.equations.size == projected.equations.size
            and size <= n_parameters
            and gauss_newton.shape[0] == size
            and gauss_newton.shape[1] == width
        ):
            raise ValueError("the matrices do not match the statistic's equations")
        self.whole = whole
        self.projected = projected
        self.origin = origin
        self.toward = toward
        self.directions = directions
        self.gauss_newton = gauss_newton
        self.size = size
        self.checkpoint = checkpoint

        self.roughness = search.roughness
        self.n_evaluations = search.n_evaluations
        self.direct_distance = search.direct_distance
        self.tolerance = search.tolerance
        self.max_steps = search.max_steps
        self.far = search.far

        self.inverse = np.empty((size, size))
        self.vectors = np.zeros((10, max(width, n_parameters)))
        self.base = &self.vectors[0, 0]
        self.parameters = &self.vectors[1, 0]
        self.z = &self.vectors[2, 0]
        self.best = &self.vectors[3, 0]
        self.step = &self.vectors[4, 0]
        self.mean = &self.vectors[5, 0]
        self.correction = &self.vectors[6, 0]
        self.gradient = &self.vectors[7, 0]
        self.gradient_change = &self.vectors[8, 0]
        self.predicted_step = &self.vectors[9, 0]

    def minimise(self, const double[::1] offset, double enough=0.0):
        """Return the lowest statistic found at `offset`, or the first at or below `enough`."""
        if offset.shape[0] != self.toward.shape[1]:
            raise ValueError(f"expected an offset of length {self.toward.shape[1]}")
        cdef double lowest
        self.enough = enough
        self.has_value = False
        with nogil:
            lowest = self.search(&offset[0])
        return lowest if self.has_value else NAN

    cdef double search(self, const double *offset) except? -1 nogil:
        """Run both stages, and return the lowest statistic."""
        cdef double unsolved = self.solve_in_stages(offset)
        memcpy(self.best, self.z, self.size * sizeof(double))
        memset(self.step, 0, self.size * sizeof(double))

        cdef Py_ssize_t per_side = self.n_evaluations // (2 * max(self.size, 1))  # of each axis
        cdef double first_order = INFINITY
        if self.projected is not self.whole:
            first_order = self.evaluate(self.projected) + unsolved
            if per_side == 0 or first_order <= self.enough:
                return first_order

        self.lowest = self.evaluate(self.whole)
        if per_side > 0:
            if self.lowest == INFINITY:
                self.scan(spacing=RESCUE_SPACING, patience=RESCUE_PATIENCE)
            if self.roughness != 0.0:
                self.minimise_by_scans(patience=per_side)
            elif self.enough < self.lowest < INFINITY:
                self.minimise_by_bfgs()
        return min(self.lowest, first_order)

    cdef int move(self, Statistic statistic) except -1 nogil:
        """Move a statistic's equations to z."""
        cdef Py_ssize_t j
        self.work += statistic.equations.count * statistic.equations.size
        if self.work > CHECKPOINT_WORK:
            self.work = 0
            with gil:
                self.checkpoint()
        for j in range(self.origin.shape[0]):
            self.parameters[j] = self.base[j]
            if self.size > 0:
                self.parameters[j] += dot(&self.directions[j, 0], self.z, self.size)
        statistic.equations.move_to(self.parameters)
        return 0

    cdef double evaluate(self, Statistic statistic) except? -1 nogil:
        """Return a statistic at z, or infinity if it has no value."""
        self.move(statistic)
        cdef double value = statistic.compute()
        if isnan(value):
            return INFINITY
        self.has_value = True
        return value

    cdef bint keep_if_lowest(self, double value) noexcept nogil:
        """Make z the best point if its value is the lowest so far, and return whether it is."""
        cdef double margin = TIE if self.roughness != 0.0 else 0.0
        if not value < self.lowest * (1.0 - margin):
            return False
        self.lowest = value
        memcpy(self.best, self.z, self.size * sizeof(double))
        return True

    cdef void step_from_best(self, double length) noexcept nogil:
        """Set z to best + length * step."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.z[j] = self.best[j] + length * self.step[j]

    cdef double solve_in_stages(self, const double *offset) except? -1 nogil:
        """Solve for z at a share of `offset` that doubles up to 1, and return the misfit left.

        A rough function is flat away from its root, so a search that starts far off is lost.
        """
        cdef Py_ssize_t j
        cdef double distance = sqrt(dot(offset, offset, self.toward.shape[1]))
        cdef double share = 1.0, unsolved
        while share * min(distance, LARGEST_DISTANCE) > self.direct_distance:
            share /= 2.0

        memset(self.z, 0, self.size * sizeof(double))
        while True:
            for j in range(self.origin.shape[0]):
                self.base[j] = self.origin[j] + share * dot(&self.toward[j, 0], offset,
                                                            self.toward.shape[1])
            unsolved = self.solve_equations(max(share * distance, 1.0))
            if share == 1.0:
                return unsolved
            share *= 2.0
            for j in range(self.size):
                self.z[j] *= 2.0

    cdef double solve_equations(self, double distance) except? -1 nogil:
        """Move z towards the root of the nuisance equations, by Gauss-Newton steps on U alone.

        Returns the misfit that is left, beyond what is negligible or is only U's roughness.
        """
        cdef Py_ssize_t iteration
        cdef Py_ssize_t steps = <Py_ssize_t>(self.max_steps * min(self.far / distance, 1.0))
        cdef double noise = self.size * self.roughness ** 2
        cdef double allowed = (self.tolerance * distance) ** 2
        cdef double length = 1.0, misfit
        if noise * distance ** 4 <= allowed or steps < FEWEST_SOLVING_STEPS:
            return 0.0  # U's linear approximation will do, and z solves that already

        self.lowest = INFINITY
        for iteration in range(steps):
            self.move(self.whole)
            self.whole.equations.write_mean(self.mean)
            misfit = multiply(self.gauss_newton, self.mean, self.correction)
            if self.keep_if_lowest(misfit):
                if iteration > 0 and dot(self.correction, self.step, self.size) > self.lowest:
                    length *= LENGTH_GROWTH  # the last step fell short
                memcpy(self.step, self.correction, self.size * sizeof(double))
            else:
                length /= LENGTH_SHRINKAGE
            if self.lowest <= allowed:
                break
            if length * length * self.lowest <= max(allowed, NOISE_TO_STOP * noise):
                break
            self.step_from_best(length)
        self.step_from_best(0.0)
        return max(self.lowest - allowed - NOISE_FORGIVEN * noise, 0.0)

    cdef int minimise_by_scans(self, Py_ssize_t patience) except -1 nogil:
        """Scan the window in which a step function may be lower, and then look more closely."""
        cdef double window = WINDOW_PER_SQRT_ROUGHNESS * sqrt(self.roughness)
        window = min(max(window, NARROWEST_WINDOW), WIDEST_WINDOW)
        cdef double spacing = window / max(patience, <Py_ssize_t>FEWEST_SPACINGS)
        self.scan(spacing, patience)

        cdef Py_ssize_t _refinement
        cdef Py_ssize_t refinements = patience // PATIENCE_PER_REFINEMENT
        for _refinement in range(min(refinements, <Py_ssize_t>MOST_REFINEMENTS)):
            spacing /= 2.0
            self.scan(spacing, patience=1)
        return 0

    cdef int scan(self, double spacing, Py_ssize_t patience) except -1 nogil:
        """Walk from the best point to both sides, along each axis in turn."""
        cdef Py_ssize_t axis
        cdef double start
        for axis in range(self.size):
            self.step_from_best(0.0)
            start = self.best[axis]
            self.walk(axis, start, -spacing, patience)
            self.walk(axis, start, spacing, patience)
        return 0

    cdef int walk(self, Py_ssize_t axis, double start, double spacing,
                  Py_ssize_t patience) except -1 nogil:
        """Walk along an axis until `patience` points in a row have brought nothing lower."""
        cdef Py_ssize_t k, failures = 0
        for k in range(1, LONGEST_WALK * patience):
            if failures == patience or self.lowest <= self.enough:
                break
            self.z[axis] = start + k * spacing
            if self.keep_if_lowest(self.evaluate(self.whole)):
                failures = 0
            else:
                failures += 1
        return 0

    cdef int minimise_by_bfgs(self) except -1 nogil:
        """Minimise a smooth statistic by BFGS, starting from the diagonal of its Hessian."""
        cdef Py_ssize_t size = self.size, iteration, j
        cdef double promised, length
        memset(&self.inverse[0, 0], 0, size * size * sizeof(double))
        for iteration in range(self.n_evaluations // (2 * size + 1)):
            if not self.set_gradient(set_diagonal=iteration == 0):
                return 0
            if iteration > 0:
                self.update_inverse()
            multiply(self.inverse, self.gradient, self.step)  # this points uphill
            promised = dot(self.step, self.gradient, size) / 2.0
            if promised <= NEGLIGIBLE_GAIN * self.lowest + NEGLIGIBLE_GAIN_FLOOR:
                return 0

            length = 1.0
            self.step_from_best(-length)
            while not self.keep_if_lowest(self.evaluate(self.whole)):
                length /= 2.0
                if length < SHORTEST_STEP:
                    return 0
                self.step_from_best(-length)
            for j in range(size):  # the update needs the step that was taken
                self.step[j] *= -length
            if promised <= LAST_GAIN * self.lowest or self.lowest <= self.enough:
                return 0
        return 0

    cdef bint set_gradient(self, bint set_diagonal) except -1 nogil:
        """Take central differences at `best`. Returns False if they meet an infinite statistic."""
        cdef Py_ssize_t j
        cdef double radius = DIFFERENCE_RADIUS, above, below, slope, curvature
        for j in range(self.size):
            self.step_from_best(0.0)
            self.z[j] += radius
            above = self.evaluate(self.whole)
            self.z[j] -= 2.0 * radius
            below = self.evaluate(self.whole)
            if above + below == INFINITY:
                return False
            slope = (above - below) / (2.0 * radius)
            self.gradient_change[j] = slope - self.gradient[j]
            self.gradient[j] = slope
            if set_diagonal:
                curvature = (above + below - 2.0 * self.lowest) / (radius * radius)
                self.inverse[j, j] = 1.0 / max(curvature, SMALLEST_CURVATURE)
        return True

    cdef void update_inverse(self) noexcept nogil:
        """Apply the BFGS update for the last step, if the curvature along it is positive."""
        cdef Py_ssize_t size = self.size, i, j
        cdef double curvature = dot(self.step, self.gradient_change, size)
        if not curvature > 0.0:
            return
        multiply(self.inverse, self.gradient_change, self.predicted_step)
        cdef double factor = 1.0 + dot(self.gradient_change, self.predicted_step, size) / curvature
        for i in range(size):
            for j in range(size):
                self.inverse[i, j] += (factor * self.step[i] * self.step[j]
                                       - self.predicted_step[i] * self.step[j]
                                       - self.step[i] * self.predicted_step[j]) / curvature
