"""The censored-data empirical likelihood ratio (Zhou 2005; Zhou and Li 2008), in linear time.

Inputs: an `EventEquations` kernel, which has a term and a Kaplan-Meier mass for each event.

Outputs: the ratio, and the variance of its quadratic approximation.

Order: the events come by stratum, and then by increasing residual.

Event k stands for m_k identical events and has the probability p_k. Its tail T_k is the sum of p
from k to the end of its stratum, and it is the first event beyond c_k censored subjects. With
g_k = m_k term_k / (its Kaplan-Meier mass), Newton's method maximises

    sum m_k log p_k + sum c_k log T_k - n sum p_k    subject to    sum p_k g_k = 0.

The constraint does not fix the scale, so the last sum makes the probabilities add up to one. The
negated Hessian H is tridiagonal in T. Eliminating it from the last event down is a Kalman filter,
in which the tail gains a step of variance p_k^2 / m_k and is then observed to be 0 with precision
c_k / T_k^2. That stays accurate where a tridiagonal solve, with condition number n^2, would not.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memset

from censel._core.blocks cimport (
    BLOCK, add_gram, block_length, counted_sum, finish_gram, log_sum, project,
)
from censel._core.dense cimport factorise, solve
from censel._core.equations.base cimport Equations
from censel._core.equations.events cimport EventEquations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.likelihoods.statistic cimport Statistic
from censel._core.platform cimport check_interrupt

import numpy as np

cdef enum:
    MAX_STEPS = 500  # a guard against an endless loop; a solver that reaches it returns NaN

# The solver stops when the error, about the 3/2 power of the Newton decrement, is this share of the
# fall in log likelihood. A fall counts as no more than LARGE_FALL, which bounds the absolute error.
cdef double TOLERANCE = 1e-10
cdef double LARGE_FALL = 1e3

# It also stops below this decrement, since a fall of zero has no relative error.
cdef double NEGLIGIBLE_DECREMENT = 1e-13

# A step takes no more than this share off any probability, so that all stay positive.
cdef double LARGEST_CUT = 0.9

# Up to this decrement, self-concordance ensures that a step gains. The likelihoods are then not
# compared, since rounding error could hide so small a gain.
cdef double SURE_GAIN_DECREMENT = 0.25

# If a step has been halved to this length and still gains nothing, the solver has failed.
cdef double SHORTEST_STEP = 1e-12


@cython.final
cdef class CensoredLikelihood(Statistic):
    """One thread's solver, for the terms of `events` or of a projection of them."""

    cdef EventEquations events
    cdef Likelihood uncensored_solver
    cdef Py_ssize_t width
    cdef readonly Py_ssize_t steps

    # For each event.
    cdef double[::1] probability, gradient, step
    cdef double[::1] tail_variance  # the filter's, before the observation at that event
    cdef double[::1] step_share  # the share of a change in its tail that falls to the event itself

    # The filter runs on the width + 1 columns of M = (g, gradient) at once.
    cdef double[::1] tail_mean  # its state, for each column
    cdef double[::1] scaled_block  # a block of M's rows, each times p / sqrt(m)
    cdef double[::1] innovation_block  # a block of the filter's standardised innovations
    cdef double[::1] innovation_gram
    cdef double[::1] gram  # M' H^-1 M

    # For each equation.
    cdef double[::1] violation  # sum p g, which is zero but for the error of the starting point
    cdef double[::1] multiplier
    cdef double[::1] right_side, factor  # the linear system for the multiplier

    def __init__(self, EventEquations events not None, Equations equations=None):
        self.events = events
        self.equations = events if equations is None else equations
        self.width = self.equations.width
        self.uncensored_solver = Likelihood(self.width)

        cdef Py_ssize_t columns = self.width + 1
        per_event = np.empty((5, events.km_mass.shape[0]))
        self.probability, self.gradient, self.step, self.tail_variance, self.step_share = per_event
        self.scaled_block, self.innovation_block = np.empty((2, columns * BLOCK))
        self.gram, self.innovation_gram, self.factor = np.empty((3, columns * columns))
        self.tail_mean, self.violation, self.multiplier, self.right_side = np.empty((4, columns))

    def ratio(self):
        """Return twice the fall in log likelihood from the Kaplan-Meier distribution."""
        self.equations.require_parameters()
        cdef double ratio
        with nogil:
            ratio = self.compute()
        return ratio

    def variance(self):
        """Return the V for which the ratio is about U' V^-1 U / n."""
        self.equations.require_parameters()
        cdef Py_ssize_t k, width = self.width, columns = width + 1
        with nogil:
            self.equations.update_terms()
            for k in range(self.equations.count):
                self.probability[k] = self.events.km_mass[k]
                self.gradient[k] = 0.0
            self.run_filter()
            finish_gram(&self.gram[0], columns, 1.0 / self.equations.n)
        return np.array(self.gram).reshape(columns, columns)[:width, :width].copy()

    cdef double compute(self) except? -1 nogil:
        self.equations.update_terms()
        cdef Py_ssize_t count = self.equations.count, k
        cdef double fall, trial_fall, decrement, error, length

        # The constraint can be met exactly when zero is inside the terms' convex hull, which is
        # when the ordinary likelihood ratio is finite.
        cdef double uncensored_ratio = self.uncensored_solver.maximise(
            self.equations.terms, self.width, count, self.equations.copies()
        )
        if not uncensored_ratio < INFINITY:
            return uncensored_ratio
        self.start_from(&self.uncensored_solver.multiplier[0])
        fall = self.fall_after(length=0.0)

        self.steps = 0
        while self.steps < MAX_STEPS:
            self.set_gradient()
            self.run_filter()
            decrement = self.set_multiplier()
            check_interrupt(count * self.width)
            if not decrement < INFINITY:
                return NAN
            decrement = max(decrement, 0.0)
            error = decrement * sqrt(decrement)
            if error <= TOLERANCE * min(fall, LARGE_FALL) or decrement < NEGLIGIBLE_DECREMENT:
                return max(2.0 * fall - decrement + self.plus_violation_cost(0.0), 0.0)

            length = self.set_step()
            trial_fall = self.fall_after(length)
            while not trial_fall < fall and decrement > SURE_GAIN_DECREMENT:
                length *= 0.5
                if length < SHORTEST_STEP:
                    return NAN
                trial_fall = self.fall_after(length)

            for k in range(count):
                self.probability[k] += length * self.step[k]
            fall = trial_fall
            self.steps += 1
        return NAN

    cdef void start_from(self, const double *multiplier) noexcept nogil:
        """Meet the constraint, by tilting the Kaplan-Meier masses with the ordinary multiplier."""
        cdef Py_ssize_t count = self.equations.count, first = 0, used, k
        cdef double divisor[BLOCK]
        cdef double total = 0.0
        while first < count:
            used = block_length(first, count)
            project(self.equations.terms, self.width, first, used, direction=multiplier, base=1.0,
                    out=divisor)
            for k in range(used):
                self.probability[first + k] = self.events.km_mass[first + k] / divisor[k]
                total += self.probability[first + k]
            first += used
        for k in range(count):
            self.probability[k] /= total
            self.step[k] = 0.0

    cdef void set_gradient(self) noexcept nogil:
        """Set gradient[k] to m_k / p_k - n + the sum of c / T over its stratum's events up to k."""
        cdef Py_ssize_t count = self.equations.count, k
        cdef double tail = 0.0, running = -self.equations.n
        for k in range(count - 1, -1, -1):
            if self.events.ends_stratum[k]:
                tail = 0.0
            tail += self.probability[k]
            self.gradient[k] = self.events.censored_before[k] / tail
        for k in range(count):
            running += self.gradient[k]
            self.gradient[k] = self.events.event_copies[k] / self.probability[k] + running
            if self.events.ends_stratum[k]:
                running = -self.equations.n

    cdef void run_filter(self) noexcept nogil:
        """Set `gram`, `tail_variance` and `violation`.

        Without censoring H would be diagonal, and `gram` that of the scaled rows. Each observation
        of a tail takes the outer product of its innovation off that.
        """
        cdef Py_ssize_t width = self.width, columns = width + 1, j, k, used = 0, observed = 0
        cdef double tail = 0.0, variance = 0.0
        cdef double std_dev, precision, shrinkage, innovation_scale, term_scale, scaled, mean
        cdef double *tail_mean = &self.tail_mean[0]
        cdef double sqrt_copies[BLOCK]
        memset(&self.gram[0], 0, columns * columns * sizeof(double))
        memset(&self.innovation_gram[0], 0, columns * columns * sizeof(double))
        memset(&self.violation[0], 0, columns * sizeof(double))

        for k in range(self.equations.count - 1, -1, -1):
            if self.events.ends_stratum[k]:
                tail = 0.0
                variance = 0.0
                memset(tail_mean, 0, columns * sizeof(double))

            # The tail gains this event's step.
            tail += self.probability[k]
            sqrt_copies[used] = sqrt(self.events.event_copies[k])
            std_dev = self.probability[k] / sqrt_copies[used]
            variance += std_dev * std_dev
            self.tail_variance[k] = variance

            # It is then observed, which shrinks its mean and variance.
            precision = self.events.censored_before[k] / (tail * tail)
            shrinkage = 1.0 / (1.0 + precision * variance)
            innovation_scale = sqrt(precision * shrinkage)
            variance *= shrinkage

            term_scale = std_dev * self.events.event_copies[k] / self.events.km_mass[k]
            for j in range(columns):
                if j < width:
                    scaled = self.equations.terms[j, k] * term_scale
                else:
                    scaled = self.gradient[k] * std_dev
                mean = tail_mean[j] + scaled * std_dev
                self.scaled_block[j * BLOCK + used] = scaled
                self.innovation_block[j * BLOCK + observed] = mean * innovation_scale
                tail_mean[j] = mean * shrinkage
            used += 1
            observed += self.events.censored_before[k] > 0  # branch-free: zeros are overwritten

            if used == BLOCK or k == 0:
                for j in range(width):
                    self.violation[j] += counted_sum(&self.scaled_block[j * BLOCK], sqrt_copies,
                                                     used)
                add_gram(&self.scaled_block[0], columns, used, &self.gram[0])
                add_gram(&self.innovation_block[0], columns, observed, &self.innovation_gram[0])
                used = 0
                observed = 0

        for j in range(columns * columns):
            self.gram[j] -= self.innovation_gram[j]

    cdef double set_multiplier(self) noexcept nogil:
        """Solve g' H^-1 g multiplier = g' H^-1 gradient + violation, and return the decrement."""
        cdef Py_ssize_t width = self.width, columns = width + 1, i, j
        cdef const double *gradient_row = &self.gram[width * columns]
        for i in range(width):
            self.right_side[i] = gradient_row[i] + self.violation[i]
            for j in range(i + 1):
                self.factor[i * width + j] = self.gram[i * columns + j]
        factorise(&self.factor[0], width)
        cdef double form = solve(&self.factor[0], width, &self.right_side[0], &self.multiplier[0])
        return self.plus_violation_cost(gradient_row[width] - form)

    cdef double plus_violation_cost(self, double value) noexcept nogil:
        """Add 2 multiplier' violation, which is what removing the violation adds to the ratio."""
        cdef Py_ssize_t j
        for j in range(self.width):
            value += 2.0 * self.multiplier[j] * self.violation[j]
        return value

    cdef double set_step(self) noexcept nogil:
        """Set `step` to H^-1 (gradient - g multiplier), and return how much of it is safe."""
        cdef Py_ssize_t count = self.equations.count, first = 0, end = count, used, k
        cdef double tilt[BLOCK]
        cdef double cut = 0.0
        while first < count:
            used = block_length(first, count)
            project(self.equations.terms, self.width, first, used, direction=&self.multiplier[0],
                    base=0.0, out=tilt)
            for k in range(first, first + used):
                self.step[k] = self.gradient[k] - (
                    tilt[k - first] * self.events.event_copies[k] / self.events.km_mass[k]
                )
            first += used

        while end > 0:
            end = self.solve_stratum(end, &cut)
        return 1.0 if cut < LARGEST_CUT else LARGEST_CUT / cut

    cdef Py_ssize_t solve_stratum(self, Py_ssize_t end, double *largest_cut) noexcept nogil:
        """Multiply `step` by H^-1 in the stratum that stops before `end`, and return its start.

        Raises `largest_cut` to the largest share that the step takes off a probability.
        """
        cdef Py_ssize_t first = end - 1, k
        cdef double tail = 0.0, shrunk_mean = 0.0
        cdef double own_variance, own_mean, variance, mean, shrinkage

        # Going down, the filter gives each event's step as an affine function of its tail's step.
        while True:
            own_variance = (self.probability[first] * self.probability[first]
                            / self.events.event_copies[first])
            own_mean = self.step[first] * own_variance
            variance = self.tail_variance[first]
            tail += self.probability[first]
            mean = shrunk_mean + own_mean
            shrinkage = 1.0 / (1.0 + self.events.censored_before[first] * variance / (tail * tail))
            shrunk_mean = mean * shrinkage
            if first == 0 or self.events.ends_stratum[first - 1]:
                break
            self.step_share[first] = own_variance / variance
            self.step[first] = own_mean - self.step_share[first] * mean
            first -= 1

        # The first event's tail has seen every observation, so its step is known. Going up, each
        # event's step then gives the next tail's.
        self.step[first] = own_mean + own_variance * (shrunk_mean - mean) / variance
        cdef double tail_step = shrunk_mean - self.step[first]
        cdef double lowest = min(0.0, self.step[first] / self.probability[first])
        for k in range(first + 1, end):
            self.step[k] += self.step_share[k] * tail_step
            tail_step -= self.step[k]
            lowest = min(lowest, self.step[k] / self.probability[k])
        largest_cut[0] = max(largest_cut[0], -lowest)
        return first

    cdef double fall_after(self, double length) noexcept nogil:
        """Return the fall in log likelihood from Kaplan-Meier to probability + length * step."""
        cdef Py_ssize_t k, used = 0, tails = 0
        cdef double event_ratio[BLOCK]
        cdef double event_copies[BLOCK]
        cdef double tail_ratio[BLOCK]
        cdef double censored[BLOCK]
        cdef double probability, km_mass
        cdef double km_tail = 0.0, tail_excess = 0.0, total_excess = 0.0, log_ratio = 0.0
        cdef const double *copies = NULL if self.equations.copies() == NULL else &event_copies[0]

        for k in range(self.equations.count - 1, -1, -1):
            if self.events.ends_stratum[k]:
                km_tail = 0.0
                tail_excess = 0.0
            probability = self.probability[k] + length * self.step[k]
            km_mass = self.events.km_mass[k]
            km_tail += km_mass
            tail_excess += probability - km_mass
            total_excess += probability - km_mass

            event_ratio[used] = probability / km_mass
            event_copies[used] = self.events.event_copies[k]
            used += 1
            tail_ratio[tails] = 1.0 + tail_excess / km_tail
            censored[tails] = self.events.censored_before[k]
            tails += self.events.censored_before[k] > 0.0  # branch-free: zeros are overwritten

            if used == BLOCK or k == 0:
                log_ratio += (log_sum(event_ratio, copies, used)
                              + log_sum(tail_ratio, censored, tails))
                used = 0
                tails = 0
        return self.equations.n * total_excess - log_ratio
