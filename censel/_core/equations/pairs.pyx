"""Gehan's and Kendall's pair sums (Bouadoumou 2011, eqs. 4 and 6), and their jackknife.

R_i = sum over j of k(x_i - x_j) [d_i 1(e_j > e_i) - d_j 1(e_i > e_j)], where k is the identity
(Gehan) or the sign (Kendall) and d the event flag. The sum is over i's stratum, by mass.
"""

from censel._core.dense cimport counted_sum, finish_gram, gram_of
from censel._core.equations.base cimport store, store_across
from censel._core.order.ordering cimport Groups, Ordering, at_risk, events_in, fetch, mass_at
from censel._core.platform cimport Four, add4, copy4, less4, load4, store4, times4, vectorised

import numpy as np

from censel._core.products import combine_columns


def pair_loop(const double[:, ::1] x, const double[::1] residual, const unsigned char[::1] event,
              bint sign):
    """R by its definition, in O(n^2) time: what the fast kernels are tested against."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], i, k, j
    if residual.shape[0] != n or event.shape[0] != n:
        raise ValueError("x, residual and event need one common length")
    sums = np.zeros((n, p))
    cdef double[:, ::1] out = sums
    cdef double gap
    with nogil:
        for i in range(n):
            for k in range(n):
                if event[i] and residual[k] > residual[i]:
                    for j in range(p):
                        gap = x[i, j] - x[k, j]
                        if sign:
                            gap = <int>(gap > 0) - <int>(gap < 0)
                        out[i, j] += gap
                        out[k, j] += gap
    return sums


cdef vectorised rescale(double *values, Py_ssize_t count, double factor,
                        double shift) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        values[k] = factor * values[k] - shift


cdef class PairEquations(Equations):
    """Terms R_i / (n - 1), or with `jackknife` the pseudo-values. Both average to the U-statistic.

    If a unit has pairs of its own, `within` is the same kernel with each unit's part of a stratum
    as a stratum.
    """

    cdef void leave_out(self, bint jackknife) noexcept nogil:
        """Turn R into what leaving each unit out takes from the total, in which its own pairs
        count once; or into the pseudo-values of that."""
        cdef Py_ssize_t j, k
        cdef double *column
        cdef double twice = 1.0 if self.ordering.isolated else 2.0, factor = 1.0, shift = 0.0, own
        cdef const double *copies = self.copies()
        if jackknife:
            factor = (self.n - 1) / (self.n - 2)
        for j in range(self.width):
            column = &self.out[j, 0]
            if jackknife:
                shift = (twice - 1.0) * counted_sum(column, copies, self.count)
            for k in range(0 if self.within is None else self.count):
                own = self.within.out[j, self.ordering.unit_id[k]]
                column[k] -= own / 2
                shift -= own * (1.0 if copies == NULL else copies[k])
            rescale(column, self.count, twice * factor, shift / (self.n - 2) if jackknife else 0.0)

    cdef int collect(self) except -1 nogil:
        Equations.collect(self)
        if self.within is not None:
            self.within.go(&self.parameters[0])
            self.within.fill()
        if self.jackknife:
            self.leave_out(True)
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        self.fill()
        if not self.jackknife:
            self.leave_out(False)
            self.filled = False
        gram_of(self.out, self.width, self.count, &self.block[0], variance, self.copies())
        finish_gram(variance, self.width, 1.0 / self.n)
        return 0

    def influence(self):
        # A row is in each pair's first place and its second, unless its partners leave with it.
        return (2 - self.ordering.isolated) * Equations.influence(self)


cdef void gehan_scores(Ordering ordering, double factor) noexcept nogil:
    """Set ordering.spare to factor * (d * mass above - events below).

    The sum of R is twice that of x times this score.
    """
    cdef Groups groups
    cdef Py_ssize_t s, g, k, first
    cdef double *score = &ordering.spare[0]
    cdef double above, events_below, scale
    for s in range(ordering.n_strata):
        groups, events_below, scale = ordering.groups(s), 0.0, factor * ordering.scale[s]
        for g in range(groups.count):
            first, above = groups.start[g], at_risk(&groups, g + 1)
            score[first] = scale * (groups.event[first] * above - events_below)
            for k in range(first + 1, groups.start[g + 1]):
                score[k] = scale * (groups.event[k] * above - events_below)
            events_below += events_in(&groups, g)


cdef inline void gehan_terms(Groups groups, const double *covariates, Py_ssize_t p,
                             const double *total, double scale, double *work, double *out,
                             Py_ssize_t stride) noexcept nogil:
    """One stratum's R times `scale`, from running sums of x."""
    cdef Py_ssize_t g, j, k, first, end
    cdef const double *x
    cdef double *above = work  # over the places above
    cdef double *below = work + p  # over the events below
    cdef double *here = work + 2 * p  # over the events of this tie group
    cdef double events_below = 0.0, mass, flag, score, value, rest
    cdef Four values, weighed, upper, lower, masses, scores, flags, scales = copy4(scale)
    for j in range(p):
        above[j], below[j], here[j] = total[j], 0.0, 0.0
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        if end == first + 1 and end < groups.end:
            x, flag = fetch(&groups, covariates, p, first), groups.event[first]
            mass, score = mass_at(&groups, first), flag * at_risk(&groups, g + 1) - events_below
            masses, scores, flags = copy4(mass), copy4(score), copy4(flag)
            for j in range(0, p & -4, 4):
                values, lower = load4(x + j), load4(below + j)
                weighed = times4(masses, values)
                upper = less4(load4(above + j), weighed)
                values = less4(times4(scores, values), times4(flags, upper))
                store4(above + j, upper)
                store4(below + j, add4(lower, times4(flags, weighed)))
                store_across(out + j * stride + first, stride, times4(scales, add4(values, lower)))
            for j in range(p & -4, p):
                value = x[j]
                rest = above[j] - mass * value
                out[j * stride + first] = scale * (score * value - flag * rest + below[j])
                above[j] = rest
                below[j] += flag * (mass * value)
            events_below += flag * mass
            continue
        for k in range(first, end):
            x, mass = fetch(&groups, covariates, p, k), mass_at(&groups, k)
            for j in range(p):
                above[j] = above[j] - mass * x[j] if end < groups.end else 0.0
        for k in range(first, end):
            x, mass, flag = covariates + groups.index[k] * p, mass_at(&groups, k), groups.event[k]
            score = flag * at_risk(&groups, g + 1) - events_below
            for j in range(p):
                here[j] += mass * flag * x[j]
                store(out + j * stride + k, scale * (score * x[j] - flag * above[j] + below[j]))
        for j in range(p):
            below[j], here[j] = below[j] + here[j], 0.0
        events_below += events_in(&groups, g)


cdef vectorised gehan_unrolled(Groups groups, const double *covariates, Py_ssize_t p,
                               const double *total, double scale, double *work, double *out,
                               Py_ssize_t stride) noexcept nogil:
    cdef double one[3]  # a few equations' sums stay in registers
    cdef double two[6]
    if p == 1:
        gehan_terms(groups, covariates, 1, total, scale, one, out, stride)
    elif p == 2:
        gehan_terms(groups, covariates, 2, total, scale, two, out, stride)
    else:
        gehan_terms(groups, covariates, p, total, scale, work, out, stride)


cdef class GehanEquations(PairEquations):
    """Gehan's terms, from running sums over the ordered residuals."""

    def __init__(self, Ordering ordering, bint jackknife, GehanEquations within=None,
                 const double[:, ::1] covariates=None):
        self.use_covariates(ordering, covariates)
        self.allocate(ordering, ordering.p, self.covariates.shape[1], True)
        self.jackknife, self.within = jackknife, within

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t s
        for s in range(self.ordering.n_strata):
            gehan_unrolled(self.ordering.groups(s), &self.covariates[0, 0], self.width,
                           self.total_of(s), self.ordering.scale[s] / (self.n - 1), &self.block[0],
                           &self.placed[0, 0], self.placed.shape[1])
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef bint alone = self.jackknife and self.ordering.isolated
        if self.jackknife and self.within is not None:
            return Equations.average(self, mean)  # a unit's own pairs shift the pseudo-values
        gehan_scores(self.ordering, 2.0 / (self.n - 1 - alone))
        self.ordering.combine(&self.ordering.spare[0], self.covariates, mean)
        return 0

    def projected(self, projection):
        within = None if self.within is None else self.within.projected(projection)
        covariates = combine_columns(self.covariates, projection)
        return GehanEquations(self.ordering, self.jackknife, within, covariates)


def gehan_loss(Ordering ordering not None, slopes):
    """The sum over pairs of d_i max(e_j - e_i, 0), and a subgradient of it."""
    ordering.sort(slopes)
    gradient = np.empty(ordering.p)
    cdef double[::1] view = gradient
    cdef Groups groups
    cdef Py_ssize_t s, g
    cdef double events_below, loss = 0.0, lost = 0.0, term, updated
    with nogil:
        for s in range(ordering.n_strata):
            groups, events_below = ordering.groups(s), 0.0
            for g in range(1, groups.count):  # a gap counts once for each pair that spans it
                events_below += ordering.scale[s] * events_in(&groups, g - 1)
                term = ordering.value[groups.start[g]] - ordering.value[groups.start[g - 1]]
                term = term * events_below * at_risk(&groups, g) - lost
                updated = loss + term  # Kahan's summation
                lost = (updated - loss) - term
                loss = updated
        gehan_scores(ordering, ordering.subjects)
        ordering.combine(&ordering.spare[0], ordering.x, &view[0])
    return loss, gradient
