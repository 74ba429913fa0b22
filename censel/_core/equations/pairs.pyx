"""Gehan's estimating function, and the jackknife that it shares with Kendall's.

Inputs: an `Ordering` and slopes; for a projection, also the projected covariates.

Outputs: the terms, U / n and V (see `Equations`), and Gehan's loss, each in O(np) after the sort.

Order: the residuals are sorted at each move.

With e the residuals and d the event flags, subject i has the pair sum (Bouadoumou 2011, eqs. 4, 6)

    R_i = sum over j of k(x_i - x_j) [d_i 1(e_j > e_i) - d_j 1(e_i > e_j)],

where k is the identity for Gehan and the sign for Kendall. The sum is over i's stratum, by mass.
The terms are R_i / (n - 1), or the jackknife pseudo-values of their mean, which is a U-statistic.
The loops are branch-free in d.
"""

from censel._core.blocks cimport counted_sum
from censel._core.equations.base cimport store, store_across
from censel._core.order.groups cimport Groups, at_risk, covariates_at, events_in, mass_at
from censel._core.order.ordering cimport Ordering
from censel._core.order.sums cimport mean_of_scores
from censel._core.platform cimport (
    Four, add4, broadcast4, load4, multiply4, store4, subtract4, vectorised, whole_fours,
)

import numpy as np

from censel._core.products import combine_columns

cdef enum:
    N_SUMS = 3  # the vectors that `gehan_terms` keeps in its scratch space


def pair_loop(const double[:, ::1] x, const double[::1] residual, const unsigned char[::1] event,
              bint sign):
    """Return R by its definition, in O(n^2) time. The fast kernels are tested against this."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], i, k, j
    if residual.shape[0] != n or event.shape[0] != n:
        raise ValueError("x, residual and event need one common length")
    sums = np.zeros((n, p))
    cdef double[:, ::1] out = sums
    cdef double difference
    with nogil:
        for i in range(n):
            for k in range(n):
                if event[i] and residual[k] > residual[i]:
                    for j in range(p):
                        difference = x[i, j] - x[k, j]
                        if sign:  # branch-free
                            difference = <int>(difference > 0) - <int>(difference < 0)
                        out[i, j] += difference
                        out[k, j] += difference
    return sums


cdef vectorised rescale(double *values, Py_ssize_t count, double factor,
                        double shift) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        values[k] = factor * values[k] - shift


cdef inline double removed_per_pair(Ordering ordering) noexcept nogil:
    """Return the multiple of its own term that leaving a unit out takes from the total.

    Each pair is in the sums of both its members. If they always share a unit, that unit's term
    holds both already.
    """
    return 1.0 if ordering.isolated else 2.0


cdef class PairEquations(Equations):
    """An estimating function whose terms are pair sums over n - 1, or their pseudo-values."""

    cdef void leave_units_out(self, bint pseudo_values) noexcept nogil:
        """Turn each unit's term into D, which is what leaving the unit out takes from the total T.

        D is twice the term, less the sum over the unit's own pairs. With `pseudo_values`, go on to
        ((n - 1) D - (sum of D - T)) / (n - 2).
        """
        cdef Py_ssize_t j, k
        cdef double *column
        cdef const double *copies = self.copies()
        cdef double multiple = removed_per_pair(self.ordering), own_pairs
        cdef double excess = 0.0  # the sum of D, less T
        for j in range(self.width):
            column = &self.terms[j, 0]
            if pseudo_values:
                excess = (multiple - 1.0) * counted_sum(column, copies, self.count)
            if self.within is not None:
                for k in range(self.count):
                    own_pairs = self.within.terms[j, self.ordering.unit_id[k]]
                    column[k] -= own_pairs / 2
                    excess -= own_pairs if copies == NULL else own_pairs * copies[k]
            if pseudo_values:
                rescale(column, self.count, factor=multiple * ((self.n - 1) / (self.n - 2)),
                        shift=excess / (self.n - 2))
            else:
                rescale(column, self.count, factor=multiple, shift=0.0)

    cdef int collect_terms(self) except -1 nogil:
        Equations.collect_terms(self)
        if self.within is not None:
            self.within.move_to(&self.parameters[0])
            self.within.update_terms()
        if self.jackknife:
            self.leave_units_out(pseudo_values=True)
        return 0

    cdef int write_variance(self, double *variance) except -1 nogil:
        """Set `variance` to the mean square of the pseudo-values, or else of D."""
        self.update_terms()
        if not self.jackknife:
            self.leave_units_out(pseudo_values=False)
            self.terms_ready = False
        self.write_mean_square(variance)
        return 0

    def influence(self):
        """Return the first-order effect on U of a mass of one at each position."""
        return removed_per_pair(self.ordering) * Equations.influence(self)


cdef double *gehan_scores(Ordering ordering, double factor) noexcept nogil:
    """Return factor * (d * mass above - events below) at each position, in ordering.scratch.

    The sum of R is twice that of x times this score.
    """
    cdef Groups groups
    cdef Py_ssize_t s, g, k, first
    cdef double *score = &ordering.scratch[0]
    cdef double above, events_below, scale
    for s in range(ordering.n_strata):
        groups = ordering.groups(s)
        scale = factor * ordering.pair_scale[s]
        events_below = 0.0
        for g in range(groups.count):
            first = groups.start[g]
            above = at_risk(&groups, g + 1)
            score[first] = scale * (groups.event[first] * above - events_below)  # usually alone
            for k in range(first + 1, groups.start[g + 1]):
                score[k] = scale * (groups.event[k] * above - events_below)
            events_below += events_in(&groups, g)
    return score


cdef inline void gehan_terms(Groups groups, const double *covariates, Py_ssize_t p,
                             const double *total, double scale, double *scratch, double *out,
                             Py_ssize_t stride) noexcept nogil:
    """Write one stratum's scale * R to out[j * stride + position], from running sums of x.

    `total` is the stratum's sum of x. With the score of `gehan_scores`,

        R = score * x - d * x_above + x_below.
    """
    cdef Py_ssize_t g, j, k, first, end
    cdef const double *x
    cdef double *x_above = scratch  # the sum over the positions above the tie group
    cdef double *x_below = scratch + p  # over the events below it
    cdef double *x_here = scratch + 2 * p  # over its own events
    cdef double events_below = 0.0, mass, event, score, x_j, above_j
    cdef Four x4, mass_x4, above4, below4, own4, mass4, score4, event4, scale4 = broadcast4(scale)
    for j in range(p):
        x_above[j] = total[j]
        x_below[j] = 0.0
        x_here[j] = 0.0
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]

        if end == first + 1 and end < groups.end:
            # The usual case of no tie takes one pass, four covariates at a time.
            x = covariates_at(&groups, covariates, p, first)
            event = groups.event[first]
            mass = mass_at(&groups, first)
            score = event * at_risk(&groups, g + 1) - events_below
            mass4 = broadcast4(mass)
            score4 = broadcast4(score)
            event4 = broadcast4(event)
            for j in range(0, whole_fours(p), 4):
                x4 = load4(x + j)
                below4 = load4(x_below + j)
                mass_x4 = multiply4(mass4, x4)
                above4 = subtract4(load4(x_above + j), mass_x4)
                own4 = subtract4(multiply4(score4, x4), multiply4(event4, above4))
                store4(x_above + j, above4)
                store4(x_below + j, add4(below4, multiply4(event4, mass_x4)))
                store_across(out + j * stride + first, stride,
                             multiply4(scale4, add4(own4, below4)))
            for j in range(whole_fours(p), p):
                x_j = x[j]
                above_j = x_above[j] - mass * x_j
                out[j * stride + first] = scale * (score * x_j - event * above_j + x_below[j])
                x_above[j] = above_j
                x_below[j] += event * (mass * x_j)
            events_below += event * mass
            continue

        if end < groups.end:
            for k in range(first, end):
                x = covariates_at(&groups, covariates, p, k)
                mass = mass_at(&groups, k)
                for j in range(p):
                    x_above[j] -= mass * x[j]
        else:  # subtracting the last group would leave rounding error
            for j in range(p):
                x_above[j] = 0.0
        for k in range(first, end):
            x = covariates + groups.row[k] * p
            mass = mass_at(&groups, k)
            event = groups.event[k]
            score = event * at_risk(&groups, g + 1) - events_below
            for j in range(p):
                x_here[j] += mass * event * x[j]
                store(out + j * stride + k,
                      scale * (score * x[j] - event * x_above[j] + x_below[j]))
        for j in range(p):
            x_below[j] += x_here[j]
            x_here[j] = 0.0
        events_below += events_in(&groups, g)


cdef vectorised gehan_unrolled(Groups groups, const double *covariates, Py_ssize_t p,
                               const double *total, double scale, double *scratch, double *out,
                               Py_ssize_t stride) noexcept nogil:
    """Call `gehan_terms`. With a literal p and local scratch, the sums stay in registers."""
    cdef double scratch_for_one[N_SUMS]
    cdef double scratch_for_two[2 * N_SUMS]
    if p == 1:
        gehan_terms(groups, covariates, 1, total, scale, scratch_for_one, out, stride)
    elif p == 2:
        gehan_terms(groups, covariates, 2, total, scale, scratch_for_two, out, stride)
    else:
        gehan_terms(groups, covariates, p, total, scale, scratch, out, stride)


cdef class GehanEquations(PairEquations):
    """Gehan's function, from running sums over the sorted residuals."""

    def __init__(self, Ordering ordering, bint jackknife, GehanEquations within=None,
                 const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.allocate(ordering, size=ordering.p, width=self.covariates.shape[1], any_design=True)
        self.jackknife = jackknife
        self.within = within

    cdef int write_position_terms(self) except -1 nogil:
        cdef Py_ssize_t s
        for s in range(self.ordering.n_strata):
            gehan_unrolled(self.ordering.groups(s), covariates=&self.covariates[0, 0], p=self.width,
                           total=self.covariate_total(s),
                           scale=self.ordering.pair_scale[s] / (self.n - 1),
                           scratch=&self.scratch[0], out=&self.position_terms[0, 0],
                           stride=self.position_terms.shape[1])
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        """Find U from the scores, without writing the terms."""
        cdef double divisor = self.n - 1
        cdef double *score
        if self.jackknife and self.within is not None:  # a unit's own pairs shift the pseudo-values
            return Equations.write_mean(self, mean)
        if self.jackknife and self.ordering.isolated:  # they are the terms * (n - 1) / (n - 2)
            divisor -= 1
        score = gehan_scores(self.ordering, 2.0 / divisor)
        mean_of_scores(self.ordering, score, self.covariates, mean)
        return 0

    def projected(self, projection):
        """Return the kernel of projection @ U, which is this one on projected covariates."""
        within = None if self.within is None else self.within.projected(projection)
        covariates = combine_columns(self.covariates, projection)
        return GehanEquations(self.ordering, jackknife=self.jackknife, within=within,
                              covariates=covariates)


def gehan_loss(Ordering ordering not None, slopes):
    """Return the sum over pairs of d_i max(e_j - e_i, 0), and a subgradient of it."""
    ordering.sort(slopes)
    gradient = np.empty(ordering.p)
    cdef double[::1] view = gradient
    cdef Groups groups
    cdef Py_ssize_t s, g
    cdef double *score
    cdef double events_below, gap, term, loss = 0.0, new_loss, rounding_error = 0.0
    with nogil:
        for s in range(ordering.n_strata):
            groups = ordering.groups(s)
            events_below = 0.0
            for g in range(1, groups.count):  # a gap counts once for each pair that spans it
                events_below += ordering.pair_scale[s] * events_in(&groups, g - 1)
                gap = ordering.residual[groups.start[g]] - ordering.residual[groups.start[g - 1]]
                # Kahan's summation carries each rounding error into the next term.
                term = gap * events_below * at_risk(&groups, g) - rounding_error
                new_loss = loss + term
                rounding_error = (new_loss - loss) - term
                loss = new_loss
        score = gehan_scores(ordering, ordering.total_units)  # which the mean divides by again
        mean_of_scores(ordering, score, ordering.x, &view[0])
    return loss, gradient
