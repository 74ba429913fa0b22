"""The empirical likelihood ratio for a zero mean (Owen 1990), by Newton's method on its dual.

Inputs: terms, with a row for each of `width` equations and a column for each of `count` units. Term
k counts copies[k] times, or once if `copies` is NULL.

Outputs: the ratio, and the multiplier (see likelihood.pxd).

Order: any.

The objective is the concave sum of log(1 + multiplier' term), and the ratio is twice its maximum.
Each 1 + multiplier' term is called a divisor, since the term's weight is 1 / (n * divisor). The
ratio is infinite unless zero is inside the terms' convex hull, and NaN if the solver fails.

The Newton decrement is gradient' Hessian^-1 gradient. The objective is self-concordant, so half the
decrement is what remains to be gained, with an error of the order of its 3/2 power.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memcpy, memset

from censel._core.blocks cimport (
    BLOCK, add_moments, block_length, copies_from, log_sum, prefetch_block, project, set_moments,
    update_extremes,
)
from censel._core.dense cimport NOT_A_VARIANCE, dot, factorise, solve
from censel._core.equations.base cimport Equations
from censel._core.likelihoods.scalar cimport ScalarRatio, scalar_ratio
from censel._core.likelihoods.sketch cimport SKETCH_STRIDE, Sketch
from censel._core.platform cimport check_interrupt, vectorised

import numpy as np

cdef enum:
    # A guard against an endless loop. A solver that reaches it returns NaN.
    MAX_PASSES = 1000

    # With fewer terms, a sketch's sample holds too few extreme ones to set their threshold by: one
    # for every SKETCH_STRIDE^2 terms.
    SKETCH_FROM = 30000

    # Each attempt at a sketch costs up to two passes over all the terms, so there are only a few.
    SKETCH_ATTEMPTS = 5

    # A sketch whose extremes were chosen badly may have an infinite ratio though the terms do not.
    # From this attempt on, counting from 0, an infinite ratio ends the attempts.
    SKETCH_BELIEVED_FROM = 2

# A sketch is tried once the score exceeds this share of the number of terms. The share is the mean
# square of multiplier' term at the first step, and where it is small no term has much weight.
cdef double SKETCH_SCORE_SHARE = 0.015

# The default relative error of a ratio, a few thousand rounding errors.
cdef double DEFAULT_TOLERANCE = 1e-12

# At this relative error the solver stops, whether or not the weights add up to one.
cdef double FINAL_TOLERANCE = 1e-11

# It also stops below this decrement, since an objective of zero has no relative error.
cdef double NEGLIGIBLE_DECREMENT = 1e-20

# The lost weight is n * (1 - sum of the weights). At the maximum it is zero. If zero lies on a face
# of the hull, each term off that face loses its weight and adds 1. This lies halfway between.
cdef double LOST_WEIGHT_LIMIT = 0.5

# The lost weight's error grows with the number of terms, so its limit rises by this times sqrt(n).
cdef double LOST_WEIGHT_MARGIN = 1e-3

# A shortened step goes this share of the way to the first zero divisor.
cdef double SHARE_TO_BOUNDARY = 0.9

# Below this decrement, self-concordance ensures that a step gains. The objectives are then not
# compared, since rounding error could hide so small a gain.
cdef double SURE_GAIN_DECREMENT = 0.25

# A multiplier separates zero from the terms if no divisor is below 1, and one exceeds 1 by more
# than this, which rounding error cannot explain.
cdef double SEPARATION_MARGIN = 1e-6

# A divisor this large leaves its term a weight that is lost in the rounding of the others.
cdef double LARGEST_DIVISOR = 1e15


cdef vectorised divide_block(const double *terms, Py_ssize_t stride, Py_ssize_t width,
                             Py_ssize_t used, double *divisor, double *block) noexcept nogil:
    """Set `block` to the terms over their divisors. This overwrites the divisors."""
    cdef Py_ssize_t j, k
    for k in range(used):
        divisor[k] = 1.0 / divisor[k]
    for j in range(width):
        for k in range(used):
            block[j * BLOCK + k] = terms[j * stride + k] * divisor[k]


@cython.final
cdef class Likelihood:
    """One thread's solver, for terms of up to `width` equations."""

    def __init__(self, Py_ssize_t width):
        self.max_width = width
        self.tolerance = DEFAULT_TOLERANCE
        vectors = np.zeros((6, width))
        self.total, self.multiplier, self.trial, self.gradient, self.step, self.solution = vectors
        self.hessian, self.variance = np.empty((2, width * width))
        self.block = np.empty(width * BLOCK)

    def ratio(self, Equations equations not None, bint adjusted=False):
        """Return the ratio for a kernel's terms at its current parameters."""
        equations.require_parameters()
        if equations.width != self.max_width:
            raise ValueError(f"expected terms of width {self.max_width}, got {equations.width}")
        cdef double ratio
        with nogil:
            ratio = self.ratio_of(equations, adjusted)
        return ratio

    cdef double ratio_of(self, Equations equations, bint adjusted) except? -1 nogil:
        """Do as `ratio`, without the checks."""
        equations.update_terms()
        cdef double ratio = self.maximise(equations.terms, equations.width, equations.count,
                                          equations.copies())
        if not (adjusted and ratio < INFINITY):
            return ratio
        equations.write_variance(&self.variance[0])
        return self.adjust(ratio, equations.n)

    cdef double adjust(self, double ratio, double n) noexcept nogil:
        """Multiply the last ratio by U' V^-1 U / U' V1^-1 U (Fang et al. 2013, eq. 12).

        The caller must write V into `variance` first. V1 is the terms' mean outer product. Returns
        NaN if V is not positive semi-definite.
        """
        if ratio == INFINITY or self.score == 0.0:
            return ratio
        if factorise(&self.variance[0], self.width) == NOT_A_VARIANCE:
            return NAN
        cdef double form = solve(&self.variance[0], self.width, &self.total[0], &self.solution[0])
        return ratio * form / (n * self.score)

    cdef double maximise(self, const double[:, ::1] terms, Py_ssize_t width, Py_ssize_t count,
                         const double *copies) except? -1 nogil:
        """Return the ratio for the first `width` rows and `count` columns of `terms`."""
        cdef Py_ssize_t j
        cdef double objective
        cdef ScalarRatio scalar
        self.width = width
        self.count = count
        self.copies = copies
        self.passes = 1

        if width == 1:
            scalar = scalar_ratio(&terms[0, 0], copies, count, centre=0.0, tolerance=self.tolerance)
            self.multiplier[0] = scalar.multiplier
            self.total[0] = scalar.total
            self.score = scalar.score
            return scalar.ratio

        # At a multiplier of zero the objective is zero, and its derivatives are plain moments.
        set_moments(terms, width, count, block=&self.block[0], copies=copies,
                    total=&self.total[0], gram=&self.hessian[0])
        for j in range(width):
            self.multiplier[j] = 0.0
            self.gradient[j] = self.total[j]
        self.score = self.set_step()

        if count >= SKETCH_FROM and self.score > SKETCH_SCORE_SHARE * count and copies == NULL:
            objective = self.start_from_sketch(terms)
            return self.newton(terms, objective, decrement=self.set_step())
        return self.newton(terms, objective=0.0, decrement=self.score)

    cdef double evaluate(self, const double[:, ::1] terms, const double *multiplier) noexcept nogil:
        """Return the objective at `multiplier`, and set its derivatives and the extreme divisors.

        If some divisor is not positive, this returns minus infinity and those are not valid.
        """
        cdef Py_ssize_t width = self.width, count = self.count, first = 0, used, j
        cdef const double *copies
        cdef double *block = &self.block[0]
        cdef double divisor[BLOCK]
        cdef double extremes[2]
        cdef double objective = 0.0
        extremes[0] = INFINITY
        extremes[1] = -INFINITY
        memset(&self.gradient[0], 0, width * sizeof(double))
        memset(&self.hessian[0], 0, width * width * sizeof(double))
        self.passes += 1

        while first < count:
            used = block_length(first, count)
            project(terms, width, first, used, direction=multiplier, base=1.0, out=divisor)
            update_extremes(divisor, used, extremes)
            if not extremes[0] > 0.0:
                return -INFINITY
            if first + 2 * BLOCK <= count:
                for j in range(width):
                    prefetch_block(&terms[j, first + BLOCK])

            copies = copies_from(self.copies, first)
            objective += log_sum(divisor, copies, used)
            divide_block(&terms[0, first], terms.shape[1], width, used, divisor, block)
            add_moments(block, width, used, copies, total=&self.gradient[0], gram=&self.hessian[0])
            first += used

            if first == self.n_sampled:  # so far the sums hold just a sketch's sample
                objective *= SKETCH_STRIDE
                for j in range(width):
                    self.gradient[j] *= SKETCH_STRIDE
                for j in range(width * width):
                    self.hessian[j] *= SKETCH_STRIDE

        self.lowest_divisor = extremes[0]
        self.highest_divisor = extremes[1]
        return objective

    cdef double set_step(self) noexcept nogil:
        """Set the Newton step from the last derivatives, and return the Newton decrement."""
        factorise(&self.hessian[0], self.width)
        return solve(&self.hessian[0], self.width, &self.gradient[0], solution=&self.step[0])

    cdef double safe_length(self, const double[:, ::1] terms) noexcept nogil:
        """Return a multiple of the step that stops just short of making some divisor zero."""
        cdef Py_ssize_t first = 0, used, k
        cdef double divisor[BLOCK]
        cdef double change[BLOCK]
        cdef double extremes[2]
        extremes[0] = 0.0
        extremes[1] = 0.0
        while first < self.count:
            used = block_length(first, self.count)
            project(terms, self.width, first, used, &self.multiplier[0], base=1.0, out=divisor)
            project(terms, self.width, first, used, &self.step[0], base=0.0, out=change)
            for k in range(used):
                change[k] /= divisor[k]
            update_extremes(change, used, extremes)
            first += used
        if extremes[0] < 0.0:
            return SHARE_TO_BOUNDARY * (-1.0 / extremes[0])
        return INFINITY

    cdef bint has_converged(self, double objective, double decrement,
                            double lost_weight) noexcept nogil:
        """Return whether objective + decrement / 2 is close enough to the maximum."""
        cdef double error = decrement * sqrt(decrement)
        if error <= FINAL_TOLERANCE * objective or decrement < NEGLIGIBLE_DECREMENT:
            return True
        return error <= self.tolerance * objective and fabs(lost_weight) < LOST_WEIGHT_LIMIT

    cdef bint separates(self) noexcept nogil:
        """Return whether the last evaluation shows that zero is not inside the terms' hull."""
        if self.highest_divisor > LARGEST_DIVISOR:
            return True
        return self.lowest_divisor >= 1.0 and self.highest_divisor > 1.0 + SEPARATION_MARGIN

    cdef double newton(self, const double[:, ::1] terms, double objective,
                       double decrement) except? -1 nogil:
        """Return the ratio by Newton's method, given the objective and step at `multiplier`.

        If the ratio is infinite, `trial` is a direction in which the objective grows without limit.
        """
        cdef Py_ssize_t width = self.width, j
        cdef double lost_weight, trial_objective
        cdef double length = 1.0
        while self.passes < MAX_PASSES:
            if not decrement < INFINITY:
                return NAN
            lost_weight = dot(&self.multiplier[0], &self.gradient[0], width)
            if self.has_converged(objective, decrement, lost_weight):
                for j in range(width):
                    self.multiplier[j] += self.step[j]
                if lost_weight > LOST_WEIGHT_LIMIT + LOST_WEIGHT_MARGIN * sqrt(self.count):
                    return INFINITY
                return 2.0 * objective + decrement

            # After a shortened step, a full one would probably cross the boundary and waste a pass.
            if length < 1.0:
                length = min(1.0, self.safe_length(terms))
            while True:
                for j in range(width):
                    self.trial[j] = self.multiplier[j] + length * self.step[j]
                trial_objective = self.evaluate(terms, &self.trial[0])
                check_interrupt(self.count * width)
                if trial_objective == -INFINITY and length == 1.0:
                    length = min(SHARE_TO_BOUNDARY, self.safe_length(terms))
                elif trial_objective > -INFINITY and (
                    decrement < SURE_GAIN_DECREMENT or trial_objective > objective
                ):
                    break
                elif self.passes >= MAX_PASSES:
                    return NAN
                else:
                    length *= 0.5

            if self.separates():
                return INFINITY
            memcpy(&self.multiplier[0], &self.trial[0], width * sizeof(double))
            objective = trial_objective
            decrement = self.set_step()
        return NAN

    cdef double maximise_sketch(self, Sketch sketch) except? -1 nogil:
        """Return the ratio for a sketch. A solver that does this must be used for nothing else."""
        self.width = sketch.terms.shape[0]
        self.count = sketch.count
        self.n_sampled = sketch.n_sampled
        self.passes = 0
        memset(&self.multiplier[0], 0, self.width * sizeof(double))
        self.evaluate(sketch.terms, &self.multiplier[0])
        return self.newton(sketch.terms, objective=0.0, decrement=self.set_step())

    cdef double start_from_sketch(self, const double[:, ::1] terms) except? -1 nogil:
        """Move from zero to a better multiplier if one is found, and evaluate the objective there.

        Far from the estimate a few extreme terms take most of the weight, and finding them costs
        Newton's method dozens of passes. This makes those passes on a sketch. The first sketch is
        only a sample, and each later one adds the terms that the one before shows to be extreme.
        """
        cdef Py_ssize_t attempt
        cdef double objective, ratio
        cdef const double *guess = NULL
        with gil:
            self.sketch = Sketch(self.width, self.count)
            self.sketch_solver = Likelihood(self.width)

        for attempt in range(SKETCH_ATTEMPTS):
            self.sketch.sample(terms)
            if attempt > 0 and not self.sketch.add_extremes(terms, self.count, guess):
                break
            ratio = self.sketch_solver.maximise_sketch(self.sketch)
            if isnan(ratio) or (ratio == INFINITY and attempt >= SKETCH_BELIEVED_FROM):
                break
            if ratio == INFINITY:
                guess = &self.sketch_solver.trial[0]
                continue

            guess = &self.sketch_solver.multiplier[0]
            if attempt > 0:
                objective = self.evaluate(terms, guess)
                if objective > 0.0:
                    memcpy(&self.multiplier[0], guess, self.width * sizeof(double))
                    return objective
        return self.evaluate(terms, &self.multiplier[0])


def solve_dual(const double[:, ::1] columns):
    """Return the ratio and the Lagrange multiplier, for a (width, n) array of terms."""
    cdef Py_ssize_t width = columns.shape[0], count = columns.shape[1]
    if width < 1 or count < 1:
        raise ValueError("the terms are empty")
    cdef Likelihood solver = Likelihood(width)
    cdef double ratio
    with nogil:
        ratio = solver.maximise(columns, width, count, copies=NULL)
    return ratio, np.array(solver.multiplier)
