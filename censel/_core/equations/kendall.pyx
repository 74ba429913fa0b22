"""Kendall's pair sums in O(n log n), by a wide Fenwick tree over each covariate's dense ranks.

Subjects enter the tree in the order of their residuals. A node has a counter for each child: the
number entered under a lower child, less the number under a higher one. The counters on the path
to a rank therefore add up to the sum of sign(rank - entered rank). Events and censored subjects
have a tree each, so that an entry changes one cache line a level.
"""

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memset

from censel._core.equations.pairs cimport PairEquations
from censel._core.order.ordering cimport AHEAD, Groups, Ordering
from censel._core.platform cimport poll, prefetch, vectorised

import numpy as np

cdef enum:
    FAN = 16
    FAN_BITS = 4
    MAX_DEPTH = 8

ctypedef fused counter:  # whole numbers are twice as quick, if every mass is one
    int32_t
    double


cdef struct Forest:
    void *counters  # the censored subjects' tree, and `size` later the events'
    Py_ssize_t size, n_ranks
    Py_ssize_t level[MAX_DEPTH]  # where each level starts, the leaves first
    int depth


cdef inline counter sign_sum(const counter *tree, const Py_ssize_t *level, int depth,
                             Py_ssize_t rank) noexcept nogil:
    cdef counter total = 0
    cdef int d
    for d in range(depth):
        total += tree[level[d] + (rank >> (FAN_BITS * d))]
    return total


cdef inline void enter(counter *tree, const Py_ssize_t *level, int depth, Py_ssize_t rank,
                       const counter *signs, counter times) noexcept nogil:
    cdef counter updated[FAN]
    cdef counter *node
    cdef const counter *step
    cdef Py_ssize_t path
    cdef int d, c
    for d in range(depth):
        path = rank >> (FAN_BITS * d)
        node, step = tree + level[d] + (path & -FAN), signs + FAN * (path & (FAN - 1))
        for c in range(FAN):
            updated[c] = node[c] + times * step[c]
        for c in range(FAN):
            node[c] = updated[c]


cdef inline void sweep(Groups groups, const uint32_t *rank, Forest forest, int depth,
                       const counter *signs, double *out) noexcept nogil:
    """Set out to minus the signs of the events below, and for an event of all not above."""
    cdef Py_ssize_t g, k, first, end
    cdef counter *censored = <counter *>forest.counters
    cdef counter *events = censored + forest.size
    cdef counter below, mass = 1
    cdef int d
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        if end == first + 1:
            if depth > 3 and first + AHEAD < groups.end:
                for d in range(depth - 3):
                    prefetch(censored + forest.level[d] + (rank[first + AHEAD] >> (FAN_BITS * d)))
                    prefetch(events + forest.level[d] + (rank[first + AHEAD] >> (FAN_BITS * d)))
            below = sign_sum(events, forest.level, depth, rank[first])
            out[first] = -(<double>below + groups.event[first]
                           * (below + sign_sum(censored, forest.level, depth, rank[first])))
            if counter is double:
                mass = groups.mass[first]
            enter(censored + groups.event[first] * forest.size, forest.level, depth, rank[first],
                  signs, mass)
            continue
        for k in range(first, end):
            out[k] = -sign_sum(events, forest.level, depth, rank[k])
        for k in range(first, end):
            if counter is double:
                mass = groups.mass[k]
            enter(censored + groups.event[k] * forest.size, forest.level, depth, rank[k], signs,
                  mass)
        for k in range(first, end):
            out[k] -= groups.event[k] * (sign_sum(events, forest.level, depth, rank[k])
                                         + sign_sum(censored, forest.level, depth, rank[k]))


cdef inline void add_everybody(Groups groups, const uint32_t *rank, Py_ssize_t n_ranks,
                               counter *table, double scale, double *out) noexcept nogil:
    """For each event add the signs of all subjects, which leaves those of the ones above."""
    cdef Py_ssize_t n = groups.end - groups.first, k
    cdef double lower = 0.0, here, total = 0.0
    if n_ranks == n and counter is int32_t:
        for k in range(groups.first, groups.end):
            out[k] = scale * (out[k] + groups.event[k] * (2.0 * <int32_t>rank[k] + 1 - n))
        return
    memset(table, 0, n_ranks * sizeof(counter))
    for k in range(groups.first, groups.end):
        table[rank[k]] += <counter>groups.mass[k] if counter is double else 1
    for k in range(n_ranks):
        total += table[k]
    for k in range(n_ranks):
        here = table[k]
        table[k] = <counter>(2 * lower + here - total)
        lower += here
    for k in range(groups.first, groups.end):
        out[k] = scale * (out[k] + groups.event[k] * table[rank[k]])


cdef inline void two_values(Groups groups, const uint32_t *rank, double scale,
                            double *out) noexcept nogil:
    """For a binary covariate the sign is the difference, and running sums need no tree."""
    cdef Py_ssize_t g, k, first, end, above = 0, below = 0, events = 0
    for k in range(groups.first, groups.end):
        above += rank[k]
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        above -= rank[first]
        for k in range(first + 1, end):
            above -= rank[k]
        for k in range(first, end):
            out[k] = scale * (groups.event[k] * (rank[k] * (groups.end - end) - above)
                              + below - rank[k] * events)
        for k in range(first, end):
            below += groups.event[k] * rank[k]
            events += groups.event[k]


cdef inline void pair_sums(Groups groups, const uint32_t *rank, Forest forest,
                           const counter *signs, double scale, double *out) noexcept nogil:
    """A constant depth lets the compiler unroll the walks."""
    memset(forest.counters, 0, 2 * forest.size * sizeof(counter))
    if forest.depth == 1:
        sweep(groups, rank, forest, 1, signs, out)
    elif forest.depth == 2:
        sweep(groups, rank, forest, 2, signs, out)
    elif forest.depth == 3:
        sweep(groups, rank, forest, 3, signs, out)
    elif forest.depth == 4:
        sweep(groups, rank, forest, 4, signs, out)
    elif forest.depth == 5:
        sweep(groups, rank, forest, 5, signs, out)
    else:
        sweep(groups, rank, forest, forest.depth, signs, out)
    add_everybody(groups, rank, forest.n_ranks, <counter *>forest.counters, scale, out)


cdef vectorised one_column(Groups groups, const uint32_t *rank, Forest forest,
                           const int32_t *whole_signs, const double *signs, double scale,
                           double *out) noexcept nogil:
    if groups.mass == NULL and forest.n_ranks == 2:
        two_values(groups, rank, scale, out)
    elif groups.mass == NULL:
        pair_sums[int32_t](groups, rank, forest, whole_signs, scale, out)
    else:
        pair_sums[double](groups, rank, forest, signs, scale, out)


cdef class KendallEquations(PairEquations):
    """Kendall's terms. `ranks` and `top_rank` are those of `dense_ranks`, within the strata."""

    cdef const uint32_t[:, ::1] ranks, top_rank
    cdef uint32_t[::1] rank
    cdef double[::1] room
    cdef int32_t whole_signs[FAN * FAN]
    cdef double signs[FAN * FAN]

    def __init__(self, Ordering ordering, bint jackknife, const uint32_t[:, ::1] ranks,
                 const uint32_t[:, ::1] top_rank, KendallEquations within=None):
        cdef int k
        self.allocate(ordering, ordering.p, ordering.p, True)
        if not (ranks.shape[0] == self.width == top_rank.shape[0] and ranks.shape[1] == ordering.n
                and top_rank.shape[1] == ordering.n_strata):
            raise ValueError("ranks and top_rank need a run for each column of x")
        self.jackknife, self.ranks, self.top_rank, self.within = jackknife, ranks, top_rank, within
        self.rank = np.empty(ordering.places, np.uint32)
        self.room = np.empty(2 * ordering.n + ordering.n // 4 + 2 * FAN * (MAX_DEPTH + 1))
        for k in range(FAN * FAN):
            self.whole_signs[k] = <int>(k % FAN > k // FAN) - <int>(k % FAN < k // FAN)
            self.signs[k] = self.whole_signs[k]

    cdef Forest plant(self, Py_ssize_t n_ranks) noexcept nogil:
        """Lay out two trees, with each node at the start of a cache line."""
        cdef Forest forest
        forest.counters = <void *>((<size_t>&self.room[0] + 63) & ~<size_t>63)
        forest.size, forest.depth, forest.n_ranks = 0, 0, n_ranks
        memset(forest.level, 0, sizeof(forest.level))
        while n_ranks > 1:
            n_ranks = (n_ranks + FAN - 1) // FAN
            forest.level[forest.depth] = forest.size
            forest.depth += 1
            forest.size += n_ranks * FAN
        return forest

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t places = self.ordering.places, j, k, s
        cdef const uint32_t *index = &self.ordering.index[0]
        cdef const uint32_t *ranks
        cdef uint32_t *rank = &self.rank[0]
        for j in range(self.width):
            ranks = &self.ranks[j, 0]
            for k in range(places):
                rank[k] = ranks[index[k]]
            for s in range(self.ordering.n_strata):
                one_column(self.ordering.groups(s), rank, self.plant(self.top_rank[j, s] + 1),
                           self.whole_signs, self.signs, self.ordering.scale[s] / (self.n - 1),
                           &self.placed[j, 0])
            poll(places)
        return 0
