"""Gehan's and Kendall's pair sums (Bouadoumou 2011, eqs. 4 and 6), and their jackknife.

R_i = sum over j of k(x_i - x_j) [d_i 1(e_j > e_i) - d_j 1(e_i > e_j)], where k is the identity
(Gehan) or the sign (Kendall) and d the event flag.
"""

from censel._core.dense cimport finish_gram, gram_of
from censel._core.order.ordering cimport Groups, Ordering, at_risk, copies_at, events_in, fetch
from censel._core.equations.base cimport store

import numpy as np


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


cdef class PairEquations(Equations):
    """Rows R_i / (n - 1), or with `jackknife` the pseudo-values. Both average to the U-statistic.

    A subclass's `pair_sums` leaves R in `out`, and its sum in `total`.
    """

    cdef int pair_sums(self, double *total) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t j, k, n = self.n
        cdef double factor = 1.0 / (n - 1), shift = 0.0
        cdef double *row
        cdef double *total = &self.block[0]
        self.pair_sums(total)
        for j in range(self.width):
            row = &self.out[j, 0]
            if self.jackknife:  # leaving subject i out takes 2 R_i from the total
                factor = 2.0 / (n - 2)
                shift = total[j] / (n - 1) / (n - 2)
            for k in range(self.count):
                row[k] = factor * row[k] - shift
        return 0

    cdef int spread(self, double *variance) except -1 nogil:
        self.fill()
        gram_of(self.out, self.count, &self.block[0], variance, self.copies())
        finish_gram(variance, self.width, (1.0 if self.jackknife else 4.0) / self.n)
        return 0


cdef void gehan_scores(Ordering ordering, double factor) noexcept nogil:
    """Set ordering.spare to factor * (d * number above - events below).

    The sum of R is twice that of x times this score.
    """
    cdef Groups groups = ordering.groups()
    cdef Py_ssize_t g, k, first
    cdef double *score = &ordering.spare[0]
    cdef double above, events_below = 0.0
    for g in range(groups.count):
        first, above = groups.start[g], at_risk(&groups, g + 1)
        score[first] = factor * (groups.event[first] * above - events_below)
        for k in range(first + 1, groups.start[g + 1]):
            score[k] = factor * (groups.event[k] * above - events_below)
        events_below += events_in(&groups, g)


cdef struct Sums:  # of one covariate
    double above  # over the subjects above
    double below  # over the events below
    double here  # over the events of this tie group
    double rows  # of R so far


cdef class GehanEquations(PairEquations):
    """Gehan's rows, from running sums over the ordered residuals."""

    def __init__(self, Ordering ordering, bint jackknife):
        self.allocate(ordering, ordering.p, ordering.p, True)
        self.jackknife = jackknife

    cdef int pair_sums(self, double *total) except -1 nogil:
        cdef Groups groups = self.ordering.groups()
        cdef Py_ssize_t n = self.count, p = self.width, g, j, k, first, end
        cdef const double *covariates = &self.ordering.x[0, 0]
        cdef const double *x
        cdef double *out = &self.out[0, 0]
        cdef Sums *sums = <Sums *>(total + p)
        cdef double events_below = 0.0, copies, flag, score, value, rest, row
        for j in range(p):
            sums[j] = Sums(self.ordering.total[j], 0.0, 0.0, 0.0)
        for g in range(groups.count):
            first, end = groups.start[g], groups.start[g + 1]
            if end == first + 1 and end < n and groups.copies == NULL:
                x, flag = fetch(&groups, covariates, p, first), groups.event[first]
                score = flag * (n - end) - events_below
                for j in range(p):
                    value = x[j]
                    rest = sums[j].above - value
                    row = score * value - flag * rest + sums[j].below
                    sums[j].above = rest
                    sums[j].below += flag * value
                    sums[j].rows += row
                    store(out + j * n + first, row)
                events_below += flag
                continue
            for k in range(first, end):
                x, copies = fetch(&groups, covariates, p, k), copies_at(&groups, k)
                for j in range(p):
                    sums[j].above = sums[j].above - copies * x[j] if end < n else 0.0
            for k in range(first, end):
                x, copies = covariates + groups.index[k] * p, copies_at(&groups, k)
                flag = groups.event[k]
                score = flag * at_risk(&groups, g + 1) - events_below
                for j in range(p):
                    row = score * x[j] - flag * sums[j].above + sums[j].below
                    sums[j].here += copies * flag * x[j]
                    sums[j].rows += copies * row
                    store(out + j * n + k, row)
            for j in range(p):
                sums[j].below, sums[j].here = sums[j].below + sums[j].here, 0.0
            events_below += events_in(&groups, g)
        for j in range(p):
            total[j] = sums[j].rows
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        gehan_scores(self.ordering, 2.0 / (self.n - 1))
        self.ordering.combine(&self.ordering.spare[0], mean)
        return 0


def gehan_loss(Ordering ordering not None, slopes):
    """The sum over pairs of d_i max(e_j - e_i, 0), and a subgradient of it."""
    ordering.sort(slopes)
    gradient = np.empty(ordering.p)
    cdef double[::1] view = gradient
    cdef Groups groups = ordering.groups()
    cdef Py_ssize_t g
    cdef double events_below = 0.0, loss = 0.0, lost = 0.0, term, updated
    with nogil:
        for g in range(1, groups.count):  # a gap counts once for each pair that spans it
            events_below += events_in(&groups, g - 1)
            term = ordering.value[groups.start[g]] - ordering.value[groups.start[g - 1]]
            term = term * events_below * at_risk(&groups, g) - lost
            updated = loss + term  # Kahan's summation
            lost = (updated - loss) - term
            loss = updated
        gehan_scores(ordering, ordering.subjects)
        ordering.combine(&ordering.spare[0], &view[0])
    return loss, gradient
