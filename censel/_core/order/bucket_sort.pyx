"""A stable bucket sort of doubles that carry a label, in time linear in their number.

Inputs: n keys in any order, a 32-bit label for each, and `tally_size(n)` counters of scratch space.

Outputs: the keys in increasing order, with their labels. Equal keys keep their order.

A pass distributes its keys over buckets by linear interpolation, and one insertion sort then orders
all the small buckets. Large buckets are distributed again. From LINEAR_DEPTH on that goes by the
keys' bit patterns, which bounds the depth whatever their distribution.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from censel._core.blocks cimport update_extremes
from censel._core.platform cimport vectorised

cdef enum:
    # Up to this many keys are left to the insertion sort. Its cost grows with their square, while
    # another pass has a fixed cost that a few keys would not repay.
    SMALL_BUCKET = 24

    # A pass has this many buckets for each key. More buckets leave less for the insertion sort, and
    # take longer to clear and add up.
    BUCKETS_PER_KEY = 2

    # A pass has at most this many buckets, so that its counters stay in cache.
    MAX_BUCKETS = 32768

    # More keys than this would be scattered beyond the cache, so a coarse pass first cuts them into
    # parts that fit. For fewer keys that pass would be wasted.
    MAX_KEYS_IN_CACHE = 16384

    # The coarse pass aims at parts of this many keys, but makes no more than so many parts. Smaller
    # parts sort faster, but each part is one more stream of writes for the cache to hold.
    KEYS_PER_COARSE_BUCKET = 512
    MAX_COARSE_BUCKETS = 2048

    # The coarse buckets span a sample of this many keys, less its two extremes, so that outliers do
    # not crowd the rest together. The sample costs time in its square; with a smaller one, more
    # keys fall into the two end buckets.
    N_PROBES = 255

    # Passes interpolate linearly down to this depth. That suits smooth distributions, but on very
    # skewed keys each such pass may split off only a few.
    LINEAR_DEPTH = 3

    # No sort goes deeper than this, since each pass by bits settles at least 4 of the 64.
    MAX_DEPTH = 20

    # The buckets of this many keys are found at once, in a vectorised loop. They are kept on the
    # stack, and a pass over more keys than this finds each bucket twice.
    BATCH = 1024


cdef inline Py_ssize_t count_buckets(Py_ssize_t n) noexcept nogil:
    return min(BUCKETS_PER_KEY * n, <Py_ssize_t>MAX_BUCKETS)


cdef Py_ssize_t tally_size(Py_ssize_t n) noexcept nogil:
    """Return the number of counters that sorting n keys may need."""
    return (MAX_DEPTH + 1) * (count_buckets(n) + 1)


cdef vectorised find_buckets(const double *key, Py_ssize_t n, double low, double scale,
                             double last, int32_t *bucket) noexcept nogil:
    """Set each key's bucket to (key - low) * scale, clipped to [0, last]. NaN goes to 0."""
    cdef Py_ssize_t i
    cdef double scaled
    for i in range(n):
        scaled = (key[i] - low) * scale
        scaled = scaled if scaled > 0.0 else 0.0
        scaled = scaled if scaled < last else last
        bucket[i] = <int32_t>scaled


cdef inline uint64_t ordered_bits(double key) noexcept nogil:
    """Return an integer that increases with the key."""
    cdef uint64_t bits, sign_bit = <uint64_t>1 << 63
    key += 0.0  # turns -0.0 into 0.0, so that the two tie
    memcpy(&bits, &key, sizeof(double))
    if bits & sign_bit:
        return ~bits
    return bits | sign_bit


cdef inline void insertion_sort(const double *key, const uint32_t *label, double *out_key,
                                uint32_t *out_label, Py_ssize_t n) noexcept nogil:
    """Sort n >= 1 keys that are nearly in order. The output may be the input.

    The largest key so far is held back as `top`. Most keys that move pass only that one, so the
    exchange with it is branch-free.
    """
    cdef Py_ssize_t i, j
    cdef double top = key[0], largest_written = -INFINITY, lower
    cdef uint32_t top_label = label[0], lower_label, exchange
    for i in range(1, n):
        # The mask is all ones if the new key is below the top, and the labels then swap.
        exchange = (label[i] ^ top_label) & -<uint32_t>(key[i] < top)
        lower_label = top_label ^ exchange
        top_label = label[i] ^ exchange
        lower = min(top, key[i])
        top = max(key[i], top)
        j = i - 1
        if lower < largest_written:
            while j > 0 and out_key[j - 1] > lower:
                out_key[j], out_label[j] = out_key[j - 1], out_label[j - 1]
                j -= 1
        out_key[j], out_label[j] = lower, lower_label
        largest_written = max(lower, largest_written)
    out_key[n - 1], out_label[n - 1] = top, top_label


cdef uint32_t distribute_linearly(const double *key, const uint32_t *label, double *out_key,
                                  uint32_t *out_label, Py_ssize_t n, uint32_t *tally,
                                  Py_ssize_t n_buckets, double low, double high) noexcept nogil:
    """Move the keys into equal buckets between `low` and `high`, and return the largest count.

    Afterwards tally[b] is the end of bucket b.
    """
    cdef Py_ssize_t i, first = 0, used
    cdef double scale = n_buckets / (high - low)
    cdef int32_t bucket[BATCH]
    cdef uint32_t largest, position
    memset(tally, 0, n_buckets * sizeof(uint32_t))
    while first < n:
        used = min(n - first, <Py_ssize_t>BATCH)
        find_buckets(key + first, used, low, scale, n_buckets - 1, bucket)
        for i in range(used):
            tally[bucket[i]] += 1
        first += used
    largest = counts_to_offsets(tally, n_buckets)
    first = 0
    while first < n:
        used = min(n - first, <Py_ssize_t>BATCH)
        if n > BATCH:  # a single batch's buckets are still there
            find_buckets(key + first, used, low, scale, n_buckets - 1, bucket)
        for i in range(used):
            position = tally[bucket[i]]
            tally[bucket[i]] = position + 1
            out_key[position] = key[first + i]
            out_label[position] = label[first + i]
        first += used
    return largest


cdef uint32_t distribute_by_bits(const double *key, const uint32_t *label, double *out_key,
                                 uint32_t *out_label, Py_ssize_t n, uint32_t *tally,
                                 Py_ssize_t n_buckets) noexcept nogil:
    """Do as `distribute_linearly` on the bit patterns. If all are equal, just return 0."""
    cdef Py_ssize_t i, b
    cdef uint64_t low = ordered_bits(key[0]), high = low
    cdef int shift = 0
    cdef uint32_t largest
    for i in range(n):
        low = min(low, ordered_bits(key[i]))
        high = max(high, ordered_bits(key[i]))
    if low == high:
        return 0
    while (high - low) >> shift >= <uint64_t>n_buckets:
        shift += 1
    memset(tally, 0, n_buckets * sizeof(uint32_t))
    for i in range(n):
        tally[(ordered_bits(key[i]) - low) >> shift] += 1
    largest = counts_to_offsets(tally, n_buckets)
    for i in range(n):
        b = (ordered_bits(key[i]) - low) >> shift
        out_key[tally[b]] = key[i]
        out_label[tally[b]] = label[i]
        tally[b] += 1
    return largest


cdef void sort_in_place(double *key, uint32_t *label, double *scratch_key, uint32_t *scratch_label,
                        Py_ssize_t n, uint32_t *tally, int depth) noexcept nogil:
    """Distribute the keys into scratch space, sort the large buckets, and insert them back."""
    cdef Py_ssize_t b, first = 0, n_buckets = count_buckets(n)
    cdef double extremes[2]
    cdef uint32_t largest
    if n <= SMALL_BUCKET:
        if n > 1:
            insertion_sort(key, label, key, label, n)
        return
    if depth < LINEAR_DEPTH:
        extremes[0], extremes[1] = INFINITY, -INFINITY
        update_extremes(key, n, extremes)
        if extremes[0] == extremes[1]:
            return
        largest = distribute_linearly(key, label, scratch_key, scratch_label, n, tally, n_buckets,
                                      low=extremes[0], high=extremes[1])
    else:
        largest = distribute_by_bits(key, label, scratch_key, scratch_label, n, tally, n_buckets)
        if largest == 0:
            return
    if largest > SMALL_BUCKET:
        for b in range(n_buckets):
            if tally[b] - first > SMALL_BUCKET:
                sort_in_place(scratch_key + first, scratch_label + first, key, label,
                              n=tally[b] - first, tally=tally + n_buckets, depth=depth + 1)
            first = tally[b]
    insertion_sort(scratch_key, scratch_label, key, label, n)


cdef bint sort_in_parts(double *key, uint32_t *label, double *sorted_key, uint32_t *sorted_label,
                        Py_ssize_t n, uint32_t *tally) noexcept nogil:
    """Sort after a coarse pass. If nearly all keys seem equal, do nothing and return False."""
    cdef Py_ssize_t n_buckets = min(n // KEYS_PER_COARSE_BUCKET, <Py_ssize_t>MAX_COARSE_BUCKETS)
    cdef Py_ssize_t i, b, first = 0
    cdef double probe[N_PROBES]
    cdef uint32_t no_labels[N_PROBES]
    for i in range(N_PROBES):
        probe[i] = key[(2 * i + 1) * (n // (2 * N_PROBES))]
        no_labels[i] = 0
    insertion_sort(probe, no_labels, probe, no_labels, N_PROBES)
    if not probe[1] < probe[N_PROBES - 2]:
        return False
    distribute_linearly(key, label, sorted_key, sorted_label, n, tally, n_buckets,
                        low=probe[1], high=probe[N_PROBES - 2])
    for b in range(n_buckets):
        sort_in_place(sorted_key + first, sorted_label + first, key, label,
                      n=tally[b] - first, tally=tally + n_buckets, depth=0)
        first = tally[b]
    return True


cdef void sort_into(double *key, uint32_t *label, double *sorted_key, uint32_t *sorted_label,
                    Py_ssize_t n, uint32_t *tally) noexcept nogil:
    """Sort into the output buffers. The input buffers are overwritten."""
    if n > MAX_KEYS_IN_CACHE:
        if sort_in_parts(key, label, sorted_key, sorted_label, n, tally):
            return
    if 0 < n <= SMALL_BUCKET:
        insertion_sort(key, label, sorted_key, sorted_label, n)
        return
    memcpy(sorted_key, key, n * sizeof(double))
    memcpy(sorted_label, label, n * sizeof(uint32_t))
    sort_in_place(sorted_key, sorted_label, key, label, n, tally, depth=0)
