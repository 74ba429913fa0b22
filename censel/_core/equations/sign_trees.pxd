# Kendall's pair sums for one covariate in one stratum, by wide Fenwick (1994) trees over its ranks.
#
# Inputs: a stratum's tie groups, and the covariate's dense rank at each position.
#
# Outputs: out[k] = scale * R_k at each position k, where, with d the event flags,
#
#     R_k = d_k * (sum over the positions above of sign(rank_k - rank))
#           - (sum over the events below of sign(rank_k - rank)).
#
# Order: the positions are those of the sorted residuals.
#
# Subjects enter a tree in that order. A node has a counter for each child: the mass entered under a
# lower child, less that under a higher one. The counters on the path to a rank therefore add up to
# the sum of sign(rank - entered rank). Events and censored subjects have a tree each, so that an
# entry changes only one node in each layer. If no rank repeats, the lowest layer is a bit for each
# rank. The loops are branch-free in d, which picks a tree by its offset.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memset

from censel._core.order.groups cimport Groups
from censel._core.platform cimport (
    CACHE_LINE_BYTES, PREFETCH_AHEAD, add4, add_to8, broadcast4, count_bits, load4, multiply4,
    prefetch, store4,
)

cdef enum:
    # A node has FAN = 2^FAN_BITS children, so its integer counters fill one cache line. A wider
    # node costs more to update, and a narrower one deepens the tree. `enter` is written for it.
    FAN = 16
    FAN_BITS = 4
    MAX_DEPTH = 8  # enough layers for 32-bit ranks

    # A word holds the bits of 2^WORD_BITS ranks.
    WORD_BITS = 6
    LAST_BIT = 63

    # So many layers at the top are small enough to stay in cache, and only the others are
    # prefetched. Prefetching more wastes instructions, and fewer waits for memory.
    CACHED_LAYERS = 3

ctypedef fused counter:  # integers take half the room and work, but need every mass to be one
    int32_t
    double


cdef struct Signs:  # entry FAN * a + b is sign(b - a): what entering child a adds to counter b
    int32_t as_integers[FAN * FAN]
    double as_doubles[FAN * FAN]


cdef struct Forest:
    void *counters  # the censored subjects' tree, and `size` counters later the events'
    uint64_t *words  # their lowest layers, a word of each in turn, if those are bits; else NULL
    double *total  # if not NULL, a sweep over bits adds up its terms here and writes none
    Py_ssize_t size, n_ranks
    Py_ssize_t layer[MAX_DEPTH]  # where each layer starts in a tree, the leaves first
    int depth


cdef inline void write_signs(Signs *signs) noexcept nogil:
    cdef int child, other, sign
    for child in range(FAN):
        for other in range(FAN):
            if other > child:
                sign = 1
            elif other < child:
                sign = -1
            else:
                sign = 0
            signs.as_integers[FAN * child + other] = sign
            signs.as_doubles[FAN * child + other] = sign


cdef inline Py_ssize_t forest_size(Py_ssize_t n_ranks) noexcept nogil:
    """Return the number of doubles that two trees may need.

    A tree has n_ranks leaves, under an eighth as many counters above them, and at most a node of
    padding in each layer. One more node leaves room to align it.
    """
    return 2 * n_ranks + n_ranks // 4 + 2 * FAN * (MAX_DEPTH + 1)


cdef inline Forest plant_forest(const Groups *groups, Py_ssize_t n_ranks, double *memory,
                                double *total) noexcept nogil:
    """Lay out two trees in `memory`, with each node at the start of a cache line."""
    cdef Forest forest
    cdef bint nothing_ties = n_ranks == groups.count == groups.end - groups.first
    cdef bint use_bits = groups.mass == NULL and n_ranks > 2 and nothing_ties
    cdef size_t within_line = CACHE_LINE_BYTES - 1
    cdef Py_ssize_t n_nodes = n_ranks
    forest.counters = <void *>((<size_t>memory + within_line) & ~within_line)
    forest.words = NULL
    forest.total = total
    forest.n_ranks = n_ranks
    forest.size = 0
    forest.depth = 0
    memset(forest.layer, 0, sizeof(forest.layer))
    if use_bits:
        n_nodes = (n_ranks >> WORD_BITS) + 1
    while n_nodes > 1:
        n_nodes = (n_nodes + FAN - 1) // FAN
        forest.layer[forest.depth] = forest.size
        forest.depth += 1
        forest.size += n_nodes * FAN
    if use_bits:  # just after the two trees of 32-bit counters
        forest.words = <uint64_t *>forest.counters + forest.size
    return forest


cdef inline counter sign_sum(const counter *tree, const Py_ssize_t *layer, int depth,
                             Py_ssize_t rank) noexcept nogil:
    """Return the sum of sign(rank - entered rank) over all that has entered a tree."""
    cdef counter total = 0
    cdef int d
    for d in range(depth):
        total += tree[layer[d] + (rank >> (FAN_BITS * d))]
    return total


cdef inline int32_t word_sign_sum(uint64_t word, int32_t bit) noexcept nogil:
    """Return the number of set bits below `bit`, less the number above. That bit must be clear."""
    cdef uint64_t higher = (~<uint64_t>1) << bit
    # Flipping the LAST_BIT - bit higher bits makes each set one count as minus one.
    return count_bits(word ^ higher) + bit - LAST_BIT


cdef inline void add_to4(double *counters, const double *signs, double mass) noexcept nogil:
    store4(counters, add4(load4(counters), multiply4(broadcast4(mass), load4(signs))))


cdef inline void enter(counter *tree, const Py_ssize_t *layer, int depth, Py_ssize_t rank,
                       const counter *signs, counter mass) noexcept nogil:
    """Enter a mass into a tree at `rank`. With integer counters the mass is taken to be one."""
    cdef counter *node
    cdef const counter *step
    cdef Py_ssize_t path
    cdef int d
    for d in range(depth):  # with no loop inside it, this one is unrolled
        path = rank >> (FAN_BITS * d)
        node = tree + layer[d] + (path & -FAN)
        step = signs + FAN * (path & (FAN - 1))
        if counter is double:
            add_to4(node, step, mass)
            add_to4(node + 4, step + 4, mass)
            add_to4(node + 8, step + 8, mass)
            add_to4(node + 12, step + 12, mass)
        else:
            add_to8(node, step)
            add_to8(node + 8, step + 8)


cdef inline void sweep_counters(Groups groups, const uint32_t *rank, Forest forest, int depth,
                                const counter *signs, double *out) noexcept nogil:
    """Set `out` to minus the signs of the events below, and for an event also of all not above."""
    cdef Py_ssize_t g, k, first, end, path
    cdef counter *censored = <counter *>forest.counters
    cdef counter *events = censored + forest.size
    cdef counter of_events, of_censored, mass = 1
    cdef int d
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]

        if end == first + 1:  # the usual case of no tie reads each tree once
            if depth > CACHED_LAYERS and first + PREFETCH_AHEAD < groups.end:
                for d in range(depth - CACHED_LAYERS):
                    path = rank[first + PREFETCH_AHEAD] >> (FAN_BITS * d)
                    prefetch(censored + forest.layer[d] + path)
                    prefetch(events + forest.layer[d] + path)
            of_events = sign_sum(events, forest.layer, depth, rank[first])
            of_censored = sign_sum(censored, forest.layer, depth, rank[first])
            out[first] = -(<double>of_events + groups.event[first] * (of_events + of_censored))
            if counter is double:
                mass = groups.mass[first]
            enter(censored + groups.event[first] * forest.size, forest.layer, depth, rank[first],
                  signs, mass)
            continue

        for k in range(first, end):
            out[k] = -sign_sum(events, forest.layer, depth, rank[k])
        for k in range(first, end):
            if counter is double:
                mass = groups.mass[k]
            enter(censored + groups.event[k] * forest.size, forest.layer, depth, rank[k], signs,
                  mass)
        for k in range(first, end):
            of_events = sign_sum(events, forest.layer, depth, rank[k])
            of_censored = sign_sum(censored, forest.layer, depth, rank[k])
            out[k] -= groups.event[k] * (of_events + of_censored)


cdef inline void add_everybody(Groups groups, const uint32_t *rank, Py_ssize_t n_ranks,
                               counter *table, double scale, double *out) noexcept nogil:
    """Finish `sweep_counters`: adding all subjects' signs to an event leaves those above it.

    `table` is scratch space, which holds the mass at each rank and then that rank's sum of signs.
    """
    cdef Py_ssize_t k
    cdef double lower = 0.0, here, total = 0.0
    memset(table, 0, n_ranks * sizeof(counter))
    for k in range(groups.first, groups.end):
        if counter is double:
            table[rank[k]] += groups.mass[k]
        else:
            table[rank[k]] += 1
    for k in range(n_ranks):
        total += table[k]
    for k in range(n_ranks):
        here = table[k]
        table[k] = <counter>(2 * lower + here - total)
        lower += here
    for k in range(groups.first, groups.end):
        out[k] = scale * (out[k] + groups.event[k] * table[rank[k]])


cdef inline void sweep_bits(Groups groups, const uint32_t *rank, Forest forest, int depth,
                            const int32_t *signs, double scale, double *out) noexcept nogil:
    """Do as `sweep_counters` and then `add_everybody`, if no residuals or ranks tie."""
    cdef Py_ssize_t k, leaf, of_everybody, n = groups.end - groups.first
    cdef int32_t *censored = <int32_t *>forest.counters
    cdef int32_t *events = censored + forest.size
    cdef int32_t of_events, of_censored, bit, event
    for k in range(groups.first, groups.end):
        leaf = rank[k] >> WORD_BITS
        bit = rank[k] & LAST_BIT
        event = groups.event[k]
        of_events = word_sign_sum(forest.words[2 * leaf + 1], bit)
        of_censored = word_sign_sum(forest.words[2 * leaf], bit)
        of_events += sign_sum(events, forest.layer, depth, leaf)
        of_censored += sign_sum(censored, forest.layer, depth, leaf)
        of_everybody = 2 * <Py_ssize_t>rank[k] + 1 - n
        out[k] = scale * (event * (of_everybody - of_events - of_censored) - of_events)
        forest.words[2 * leaf + event] |= <uint64_t>1 << bit
        enter(censored + event * forest.size, forest.layer, depth, leaf, signs, 1)


cdef inline double total_of_bits(Groups groups, const uint32_t *rank, Forest forest, int depth,
                                 const int32_t *signs) noexcept nogil:
    """Return the sum of R if nothing ties. Going downwards, that needs only one tree."""
    cdef Py_ssize_t k, leaf
    cdef int64_t total = 0
    cdef int32_t *tree = <int32_t *>forest.counters
    cdef int32_t bit, of_above
    for k in range(groups.end - 1, groups.first - 1, -1):
        leaf = rank[k] >> WORD_BITS
        bit = rank[k] & LAST_BIT
        of_above = word_sign_sum(forest.words[leaf], bit)
        of_above += sign_sum(tree, forest.layer, depth, leaf)
        total += groups.event[k] * of_above
        forest.words[leaf] |= <uint64_t>1 << bit
        enter(tree, forest.layer, depth, leaf, signs, 1)
    return 2.0 * total


cdef inline void sweep_binary(Groups groups, const uint32_t *rank, double scale,
                              double *out) noexcept nogil:
    """Write R for ranks of 0 and 1. Their sign is their difference, so running sums will do."""
    cdef Py_ssize_t g, k, first, end, value, event, n_above
    cdef Py_ssize_t ones_above = 0, events_below = 0, event_ones_below = 0
    for k in range(groups.first, groups.end):
        ones_above += rank[k]
    for g in range(groups.count):
        first, end = groups.start[g], groups.start[g + 1]
        n_above = groups.end - end

        if end == first + 1:  # the usual case of no tie needs no loops
            value = rank[first]
            event = groups.event[first]
            ones_above -= value
            out[first] = scale * (event * (value * n_above - ones_above)
                                  + event_ones_below - value * events_below)
            event_ones_below += event * value
            events_below += event
            continue

        for k in range(first, end):
            ones_above -= rank[k]
        for k in range(first, end):
            out[k] = scale * (groups.event[k] * (rank[k] * n_above - ones_above)
                              + event_ones_below - rank[k] * events_below)
        for k in range(first, end):
            event_ones_below += groups.event[k] * rank[k]
            events_below += groups.event[k]


cdef inline void sweep(Groups groups, const uint32_t *rank, Forest forest, int depth,
                       const counter *signs, double scale, double *out) noexcept nogil:
    """Run the sweep that the forest was laid out for."""
    if counter is int32_t:
        if forest.words != NULL:
            memset(forest.words, 0, 2 * sizeof(uint64_t) * ((forest.n_ranks >> WORD_BITS) + 1))
            if forest.total == NULL:
                sweep_bits(groups, rank, forest, depth, signs, scale, out)
            else:
                forest.total[0] += scale * total_of_bits(groups, rank, forest, depth, signs)
            return
    sweep_counters(groups, rank, forest, depth, signs, out)
    add_everybody(groups, rank, forest.n_ranks, <counter *>forest.counters, scale, out)


cdef inline void sweep_unrolled(Groups groups, const uint32_t *rank, Forest forest,
                                const counter *signs, double scale, double *out) noexcept nogil:
    """Empty the trees and sweep. A literal depth lets the compiler unroll the walks."""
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


cdef inline void write_pair_sums(Groups groups, const uint32_t *rank, Forest forest,
                                 const Signs *signs, double scale, double *out) noexcept nogil:
    """Write scale * R at each of a stratum's positions, by the fastest method that applies."""
    if groups.mass != NULL:
        sweep_unrolled[double](groups, rank, forest, &signs.as_doubles[0], scale, out)
    elif forest.n_ranks == 2:
        sweep_binary(groups, rank, scale, out)
    else:
        sweep_unrolled[int32_t](groups, rank, forest, &signs.as_integers[0], scale, out)
