"""Kendall's pair sums in O(n log n), by a wide Fenwick tree over each covariate's dense ranks.

Subjects enter the tree in the order of their residuals. A node has a counter for each child: the
number entered under a lower child, less the number under a higher one. The counters on the path
to a rank therefore add up to the sum of sign(rank - entered rank). Events and censored subjects
have a tree each, so that an entry changes one cache line a level. If no rank repeats, the lowest
level is a bit for each rank.
"""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from censel._core.dense cimport add_multiple, counted_sum
from censel._core.equations.base cimport Equations
from censel._core.equations.pairs cimport PairEquations
from censel._core.order.ordering cimport AHEAD, Groups, Ordering
from censel._core.platform cimport (
    add4, copy4, count_bits, load4, poll, prefetch, raise8, store4, times4, vectorised,
)

import numpy as np

cdef enum:
    FAN = 16
    FAN_BITS = 4
    MAX_DEPTH = 8
    WORD_BITS = 6

ctypedef fused counter:  # whole numbers are twice as quick, if every mass is one
    int32_t
    double


cdef struct Forest:
    void *counters  # the censored subjects' tree, and `size` later the events'
    uint64_t *words  # their lowest levels, a word of each in turn, if those are bits
    double *total  # if not NULL, a sweep of bits adds its terms here and writes none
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


cdef inline void raise4(double *node, const double *step, double times) noexcept nogil:
    store4(node, add4(load4(node), times4(copy4(times), load4(step))))


cdef inline void enter(counter *tree, const Py_ssize_t *level, int depth, Py_ssize_t rank,
                       const counter *signs, counter times) noexcept nogil:
    cdef counter *node
    cdef const counter *step
    cdef Py_ssize_t path
    cdef int d
    for d in range(depth):  # with no loop inside it, this one is unrolled
        path = rank >> (FAN_BITS * d)
        node, step = tree + level[d] + (path & -FAN), signs + FAN * (path & (FAN - 1))
        if counter is double:
            raise4(node, step, times)
            raise4(node + 4, step + 4, times)
            raise4(node + 8, step + 8, times)
            raise4(node + 12, step + 12, times)
        else:
            raise8(node, step)
            raise8(node + 8, step + 8)


cdef inline void sweep_tied(Groups groups, const uint32_t *rank, Forest forest, int depth,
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


cdef inline void sweep_bits(Groups groups, const uint32_t *rank, Forest forest, int depth,
                            const int32_t *signs, double scale, double *out) noexcept nogil:
    """As `sweep_tied` and then `add_everybody`, if no residuals or ranks tie."""
    cdef Py_ssize_t k, leaf, n = groups.end - groups.first
    cdef int32_t *censored = <int32_t *>forest.counters
    cdef int32_t *events = censored + forest.size
    cdef int32_t below, others, bit, event
    cdef uint64_t higher
    for k in range(groups.first, groups.end):
        leaf, bit, event = rank[k] >> WORD_BITS, rank[k] & 63, groups.event[k]
        higher = ~<uint64_t>1 << bit  # flipping these bits counts them as minus one each
        below = count_bits(forest.words[2 * leaf + 1] ^ higher) + bit - 63
        others = count_bits(forest.words[2 * leaf] ^ higher) + bit - 63
        below += sign_sum(events, forest.level, depth, leaf)
        others += sign_sum(censored, forest.level, depth, leaf)
        out[k] = scale * (event * (2 * <Py_ssize_t>rank[k] + 1 - n - below - others) - below)
        forest.words[2 * leaf + event] |= <uint64_t>1 << bit
        enter(censored + event * forest.size, forest.level, depth, leaf, signs, 1)


cdef inline double total_bits(Groups groups, const uint32_t *rank, Forest forest, int depth,
                              const int32_t *signs) noexcept nogil:
    """The sum of what `sweep_bits` writes. Going downwards, that needs only one tree."""
    cdef Py_ssize_t k, leaf
    cdef int64_t total = 0
    cdef int32_t *tree = <int32_t *>forest.counters
    cdef int32_t bit
    for k in range(groups.end - 1, groups.first - 1, -1):
        leaf, bit = rank[k] >> WORD_BITS, rank[k] & 63
        total += groups.event[k] * (count_bits(forest.words[leaf] ^ ~<uint64_t>1 << bit) + bit - 63
                                    + sign_sum(tree, forest.level, depth, leaf))
        forest.words[leaf] |= <uint64_t>1 << bit
        enter(tree, forest.level, depth, leaf, signs, 1)
    return 2.0 * total


cdef inline void add_everybody(Groups groups, const uint32_t *rank, Py_ssize_t n_ranks,
                               counter *table, double scale, double *out) noexcept nogil:
    """For each event add the signs of all subjects, which leaves those of the ones above."""
    cdef Py_ssize_t k
    cdef double lower = 0.0, here, total = 0.0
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
    cdef Py_ssize_t g, k, first, end, value, event, above = 0, below = 0, events = 0
    for k in range(groups.first, groups.end):
        above += rank[k]
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        if end == first + 1:
            value, event = rank[first], groups.event[first]
            above -= value
            out[first] = scale * (event * (value * (groups.end - end) - above)
                                  + below - value * events)
            below, events = below + event * value, events + event
            continue
        for k in range(first, end):
            above -= rank[k]
        for k in range(first, end):
            out[k] = scale * (groups.event[k] * (rank[k] * (groups.end - end) - above)
                              + below - rank[k] * events)
        for k in range(first, end):
            below += groups.event[k] * rank[k]
            events += groups.event[k]


cdef inline void sweep(Groups groups, const uint32_t *rank, Forest forest, int depth,
                       const counter *signs, double scale, double *out) noexcept nogil:
    if counter is int32_t:
        if forest.words != NULL:
            memset(forest.words, 0, 16 * ((forest.n_ranks >> WORD_BITS) + 1))
            if forest.total == NULL:
                sweep_bits(groups, rank, forest, depth, signs, scale, out)
            else:
                forest.total[0] += scale * total_bits(groups, rank, forest, depth, signs)
            return
    sweep_tied(groups, rank, forest, depth, signs, out)
    add_everybody(groups, rank, forest.n_ranks, <counter *>forest.counters, scale, out)


cdef inline void pair_sums(Groups groups, const uint32_t *rank, Forest forest,
                           const counter *signs, double scale, double *out) noexcept nogil:
    """A constant depth lets the compiler unroll the walks."""
    memset(forest.counters, 0, 2 * forest.size * sizeof(counter))
    if forest.depth == 1:
        sweep(groups, rank, forest, 1, signs, scale, out)
    elif forest.depth == 2:
        sweep(groups, rank, forest, 2, signs, scale, out)
    elif forest.depth == 3:
        sweep(groups, rank, forest, 3, signs, scale, out)
    elif forest.depth == 4:
        sweep(groups, rank, forest, 4, signs, scale, out)
    elif forest.depth == 5:
        sweep(groups, rank, forest, 5, signs, scale, out)
    else:
        sweep(groups, rank, forest, forest.depth, signs, scale, out)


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
    """Kendall's terms, or a `projection` of them.

    `ranks` and `top_rank` are those of `dense_ranks`, within the strata.
    """

    cdef const uint32_t[:, ::1] ranks, top_rank
    cdef const double[:, ::1] projection
    cdef uint32_t[::1] rank
    cdef double[::1] room
    cdef int32_t whole_signs[FAN * FAN]
    cdef double signs[FAN * FAN]

    def __init__(self, Ordering ordering, bint jackknife, const uint32_t[:, ::1] ranks,
                 const uint32_t[:, ::1] top_rank, KendallEquations within=None,
                 const double[:, ::1] projection=None):
        cdef int k
        self.allocate(ordering, ordering.p, ordering.p if projection is None else len(projection),
                      True)
        if not (ranks.shape[0] == self.size == top_rank.shape[0] and ranks.shape[1] == ordering.n
                and top_rank.shape[1] == ordering.n_strata):
            raise ValueError("ranks and top_rank need a run for each column of x")
        if projection is not None and projection.shape[1] != self.size:
            raise ValueError(f"a projection needs {self.size} columns")
        self.jackknife, self.ranks, self.top_rank, self.within = jackknife, ranks, top_rank, within
        self.projection, self.rank = projection, np.empty(ordering.places, np.uint32)
        self.room = np.empty(2 * ordering.n + ordering.n // 4 + 2 * FAN * (MAX_DEPTH + 1))
        for k in range(FAN * FAN):
            self.whole_signs[k] = <int>(k % FAN > k // FAN) - <int>(k % FAN < k // FAN)
            self.signs[k] = self.whole_signs[k]

    cdef Forest plant(self, const Groups *groups, Py_ssize_t n_ranks) noexcept nogil:
        """Lay out two trees, with each node at the start of a cache line."""
        cdef Forest forest
        cdef bint bits = (groups.mass == NULL
                          and 2 < n_ranks == groups.count == groups.end - groups.first)
        forest.counters = <void *>((<size_t>&self.room[0] + 63) & ~<size_t>63)
        forest.size, forest.depth, forest.n_ranks, forest.total = 0, 0, n_ranks, NULL
        memset(forest.level, 0, sizeof(forest.level))
        if bits:
            n_ranks = (n_ranks >> WORD_BITS) + 1
        while n_ranks > 1:
            n_ranks = (n_ranks + FAN - 1) // FAN
            forest.level[forest.depth] = forest.size
            forest.depth += 1
            forest.size += n_ranks * FAN
        forest.words = <uint64_t *>forest.counters + forest.size if bits else NULL
        return forest

    cdef int write_column(self, Py_ssize_t j, double *out, double *total=NULL) except -1 nogil:
        """Write each place's term. If `total` is given, only their sum by mass is wanted."""
        cdef Py_ssize_t places = self.ordering.places, k, s
        cdef const uint32_t *index = &self.ordering.index[0]
        cdef uint32_t *ranks = <uint32_t *>&self.room[0]
        cdef uint32_t *rank = &self.rank[0]
        cdef Groups groups
        cdef Forest forest
        # Memory streams far quicker in order, and the copy is then in cache.
        memcpy(ranks, &self.ranks[j, 0], self.ordering.n * sizeof(uint32_t))
        for k in range(places):
            rank[k] = ranks[index[k]]
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            forest = self.plant(&groups, self.top_rank[j, s] + 1)
            forest.total = total
            one_column(groups, rank, forest, self.whole_signs, self.signs,
                       self.ordering.scale[s] / (self.n - 1), out)
            if total != NULL and forest.words == NULL:
                total[0] += counted_sum(out + groups.first,
                                        NULL if groups.mass == NULL else groups.mass + groups.first,
                                        groups.end - groups.first)
        return poll(places)

    cdef int write(self) except -1 nogil:
        cdef Py_ssize_t places = self.ordering.places, i, j
        cdef double *column = &self.ordering.spare[0]
        for i in range(0 if self.projection is None else self.width):
            memset(&self.placed[i, 0], 0, places * sizeof(double))
        for j in range(self.size):
            self.write_column(j, &self.placed[j, 0] if self.projection is None else column)
            for i in range(0 if self.projection is None else self.width):
                add_multiple(&self.placed[i, 0], column, self.projection[i, j], places)
        return 0

    cdef int average(self, double *mean) except -1 nogil:
        cdef Py_ssize_t j
        if self.projection is not None or self.jackknife and (self.within is not None
                                                              or self.ordering.isolated):
            return Equations.average(self, mean)
        for j in range(self.size):  # one column at a time stays in cache
            mean[j] = 0.0
            self.write_column(j, &self.ordering.spare[0], mean + j)
            mean[j] /= self.n
        return 0

    def projected(self, projection):
        within = None if self.within is None else self.within.projected(projection)
        if self.projection is not None:
            projection = projection @ np.asarray(self.projection)
        return KendallEquations(self.ordering, self.jackknife, self.ranks, self.top_rank, within,
                                projection)
