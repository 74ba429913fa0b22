"""Kendall's pair sums in O(n log n), by a wide Fenwick tree over each covariate's dense ranks.

Subjects enter the tree in the order of their residuals. A node has a counter for each child: the
number entered under a lower child, less the number under a higher one. The counters on the path
to a rank therefore add up to the sum of sign(rank - entered rank). Events and censored subjects
have a tree each, so that an entry changes one cache line a level.
"""

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memset

from censel._core.dense cimport counted_sum
from censel._core.order.ordering cimport AHEAD, Ordering
from censel._core.equations.pairs cimport PairEquations
from censel._core.platform cimport poll, prefetch, vectorised

import numpy as np

cdef enum:
    FAN = 16
    FAN_BITS = 4
    MAX_DEPTH = 8


cdef struct Forest:
    int32_t *counters  # the censored subjects' tree, and `size` later the events'
    Py_ssize_t size
    Py_ssize_t level[MAX_DEPTH]  # where each level starts, the leaves first
    int depth


cdef struct Column:
    const uint32_t *rank  # in residual order
    const unsigned char *event
    const uint32_t *start
    const double *copies  # or NULL
    Py_ssize_t n_groups
    double *out


cdef inline int32_t sign_sum(const int32_t *tree, const Py_ssize_t *level, int depth,
                             Py_ssize_t rank) noexcept nogil:
    cdef int32_t total = 0
    cdef int d
    for d in range(depth):
        total += tree[level[d] + (rank >> (FAN_BITS * d))]
    return total


cdef inline void enter(int32_t *tree, const Py_ssize_t *level, int depth, Py_ssize_t rank,
                       const int32_t *signs, int32_t times) noexcept nogil:
    cdef int32_t updated[FAN]
    cdef int32_t *node
    cdef const int32_t *step
    cdef Py_ssize_t path
    cdef int d, c
    for d in range(depth):
        path = rank >> (FAN_BITS * d)
        node, step = tree + level[d] + (path & -FAN), signs + FAN * (path & (FAN - 1))
        for c in range(FAN):
            updated[c] = node[c] + times * step[c]
        for c in range(FAN):
            node[c] = updated[c]


cdef inline void sweep(Column column, Forest forest, int depth,
                       const int32_t *signs) noexcept nogil:
    """Set out to minus the signs of the events below, and for an event of all not above."""
    cdef Py_ssize_t n = column.start[column.n_groups], g, k, first, end, rank, ahead
    cdef int32_t *censored = forest.counters
    cdef int32_t *events = censored + forest.size
    cdef int32_t *tree
    cdef int32_t below
    cdef int d
    for g in range(column.n_groups):
        first, end = column.start[g], column.start[g + 1]
        if end == first + 1 and column.copies == NULL:
            if depth > 3 and first + AHEAD < n:
                ahead = column.rank[first + AHEAD]
                for d in range(depth - 3):
                    prefetch(censored + forest.level[d] + (ahead >> (FAN_BITS * d)))
                    prefetch(events + forest.level[d] + (ahead >> (FAN_BITS * d)))
            rank = column.rank[first]
            below = sign_sum(events, forest.level, depth, rank)
            column.out[first] = -(<Py_ssize_t>below + column.event[first]
                                  * (below + sign_sum(censored, forest.level, depth, rank)))
            enter(censored + column.event[first] * forest.size, forest.level, depth, rank, signs, 1)
            continue
        for k in range(first, end):
            column.out[k] = -sign_sum(events, forest.level, depth, column.rank[k])
        for k in range(first, end):
            tree = censored + column.event[k] * forest.size
            if column.copies == NULL:
                enter(tree, forest.level, depth, column.rank[k], signs, 1)
            else:
                enter(tree, forest.level, depth, column.rank[k], signs, <int32_t>column.copies[k])
        for k in range(first, end):
            rank = column.rank[k]
            column.out[k] -= column.event[k] * (sign_sum(events, forest.level, depth, rank)
                                                + sign_sum(censored, forest.level, depth, rank))


cdef vectorised sweep_unrolled(Column column, Forest forest, const int32_t *signs) noexcept nogil:
    """A constant depth lets the compiler unroll the walks."""
    if forest.depth == 1:
        sweep(column, forest, 1, signs)
    elif forest.depth == 2:
        sweep(column, forest, 2, signs)
    elif forest.depth == 3:
        sweep(column, forest, 3, signs)
    elif forest.depth == 4:
        sweep(column, forest, 4, signs)
    elif forest.depth == 5:
        sweep(column, forest, 5, signs)
    elif forest.depth == 6:
        sweep(column, forest, 6, signs)
    else:
        sweep(column, forest, forest.depth, signs)


cdef class KendallEquations(PairEquations):
    """Kendall's rows. `ranks` and `top_rank` are those of `dense_ranks`."""

    cdef const uint32_t[:, ::1] ranks
    cdef const uint32_t[::1] top_rank
    cdef uint32_t[::1] rank
    cdef int32_t signs[FAN * FAN]
    cdef bint resampled

    def __init__(self, Ordering ordering, bint jackknife, const uint32_t[:, ::1] ranks,
                 const uint32_t[::1] top_rank):
        cdef int child, c
        self.allocate(ordering, ordering.p, ordering.p, True)
        if ranks.shape[0] != self.count or not ranks.shape[1] == top_rank.shape[0] == self.width:
            raise ValueError("ranks must have the shape of x, and top_rank one entry a column")
        self.jackknife, self.ranks, self.top_rank = jackknife, ranks, top_rank
        self.rank = np.empty(self.count, np.uint32)
        for child in range(FAN):
            for c in range(FAN):
                self.signs[child * FAN + c] = <int>(c > child) - <int>(c < child)

    cdef void reordered(self) noexcept nogil:
        self.filled, self.resampled = False, True

    cdef Forest plant(self, Py_ssize_t n_ranks) noexcept nogil:
        """Empty trees in the ordering's spare space, with each node on one cache line."""
        cdef Forest forest
        forest.counters = <int32_t *>((<size_t>&self.ordering.spare[0] + 63) & ~<size_t>63)
        forest.size = forest.depth = 0
        memset(forest.level, 0, sizeof(forest.level))
        while n_ranks > 1:
            n_ranks = (n_ranks + FAN - 1) // FAN
            forest.level[forest.depth] = forest.size
            forest.depth += 1
            forest.size += n_ranks * FAN
        memset(forest.counters, 0, 2 * forest.size * sizeof(int32_t))
        return forest

    cdef void add_everybody(self, Column column, Py_ssize_t n_ranks,
                            int32_t *table) noexcept nogil:
        """For each event add the signs of all subjects, which leaves those of the ones above."""
        cdef Py_ssize_t n = self.n, k, lower = 0, here
        if n_ranks == self.count == n and not self.resampled:
            for k in range(n):
                column.out[k] += column.event[k] * (2 * <Py_ssize_t>column.rank[k] + 1 - n)
            return
        memset(table, 0, n_ranks * sizeof(int32_t))
        for k in range(self.count):
            table[column.rank[k]] += 1 if column.copies == NULL else <int32_t>column.copies[k]
        for k in range(n_ranks):
            here = table[k]
            table[k] = <int32_t>(2 * lower + here - n)
            lower += here
        for k in range(self.count):
            column.out[k] += column.event[k] * table[column.rank[k]]

    cdef int pair_sums(self, double *total) except -1 nogil:
        cdef Py_ssize_t n = self.count, j, k, n_ranks
        cdef const uint32_t *index = &self.ordering.index[0]
        cdef uint32_t *rank = &self.rank[0]
        cdef Forest forest
        cdef Column column
        column.rank, column.event, column.copies = rank, &self.ordering.event[0], self.copies()
        column.start, column.n_groups = &self.ordering.start[0], self.ordering.n_groups
        for k in range(n):
            if k + AHEAD < n:
                prefetch(&self.ranks[index[k + AHEAD], 0])
            for j in range(self.width):
                self.out[j, k] = self.ranks[index[k], j]
        for j in range(self.width):
            column.out, n_ranks = &self.out[j, 0], <Py_ssize_t>self.top_rank[j] + 1
            for k in range(n):
                rank[k] = <int32_t>column.out[k]
            forest = self.plant(n_ranks)
            sweep_unrolled(column, forest, self.signs)
            self.add_everybody(column, n_ranks, forest.counters)
            total[j] = counted_sum(column.out, column.copies, n)
            poll(n)
        return 0
