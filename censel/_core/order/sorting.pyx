"""A stable distribution sort of doubles that carry a label, linear in n.

A level spreads its keys over buckets by linear interpolation, and an insertion pass mends the
small buckets. Large buckets are spread again; from the fourth level on by the keys' bit
patterns, which bounds the depth whatever the distribution.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from censel._core.dense cimport widen
from censel._core.platform cimport poll, prefetch, vectorised

import numpy as np

cdef enum:
    SMALL = 24  # left to insertion
    IN_CACHE = 16384  # sorted without a coarse first level
    COARSE_BUCKETS = 2048
    FINE_BUCKETS = 32768
    LINEAR_LEVELS = 3
    LEVELS = 20  # the linear ones, then at least 4 of the 64 bits at each
    PROBES = 255
    BATCH = 1024  # keys whose buckets are found at once


cdef Py_ssize_t tally_size(Py_ssize_t n) noexcept nogil:
    """The number of counters that sorting n keys may need."""
    return (LEVELS + 1) * (min(2 * n, <Py_ssize_t>FINE_BUCKETS) + 1)


cdef vectorised find_buckets(const double *key, Py_ssize_t n, double low, double scale,
                             double last, int32_t *bucket) noexcept nogil:
    cdef Py_ssize_t i
    cdef double place
    for i in range(n):
        place = (key[i] - low) * scale
        place = place if place > 0.0 else 0.0
        bucket[i] = <int32_t>(place if place < last else last)


cdef inline uint64_t ordered_bits(double key) noexcept nogil:
    cdef uint64_t bits
    key += 0.0  # -0.0 ties with 0.0
    memcpy(&bits, &key, sizeof(double))
    return ~bits if bits >> 63 else bits | (<uint64_t>1 << 63)


cdef inline void insert_all(const double *key, const uint32_t *label, double *out_key,
                            uint32_t *out_label, Py_ssize_t n) noexcept nogil:
    """Insertion sort; the output may be the input.

    Most keys that move pass just one other, so that exchange is made without a branch.
    """
    cdef Py_ssize_t i, j
    cdef double top = key[0], settled = -INFINITY, value
    cdef uint32_t top_tag = label[0], tag, exchange
    for i in range(1, n):
        exchange = (label[i] ^ top_tag) & -<uint32_t>(key[i] < top)
        tag, top_tag = top_tag ^ exchange, label[i] ^ exchange
        value, top = min(top, key[i]), max(key[i], top)
        j = i - 1
        if value < settled:
            while j > 0 and out_key[j - 1] > value:
                out_key[j], out_label[j] = out_key[j - 1], out_label[j - 1]
                j -= 1
        out_key[j], out_label[j] = value, tag
        settled = max(value, settled)
    out_key[n - 1], out_label[n - 1] = top, top_tag


cdef inline uint32_t to_offsets(uint32_t *tally, Py_ssize_t buckets) noexcept nogil:
    """Turn counts into starting offsets, and return the largest count."""
    cdef Py_ssize_t b
    cdef uint32_t count, total = 0, largest = 0
    for b in range(buckets):
        count = tally[b]
        tally[b] = total
        total += count
        largest = max(largest, count)
    return largest


cdef uint32_t spread_linearly(const double *key, const uint32_t *label, double *out_key,
                              uint32_t *out_label, Py_ssize_t n, uint32_t *tally,
                              Py_ssize_t buckets, double low, double high) noexcept nogil:
    cdef Py_ssize_t i, first = 0, used
    cdef double scale = buckets / (high - low)
    cdef int32_t bucket[BATCH]
    cdef uint32_t largest, place
    memset(tally, 0, buckets * sizeof(uint32_t))
    while first < n:
        used = min(n - first, <Py_ssize_t>BATCH)
        find_buckets(key + first, used, low, scale, buckets - 1, bucket)
        for i in range(used):
            tally[bucket[i]] += 1
        first += used
    largest, first = to_offsets(tally, buckets), 0
    while first < n:
        used = min(n - first, <Py_ssize_t>BATCH)
        if n > BATCH:
            find_buckets(key + first, used, low, scale, buckets - 1, bucket)
        for i in range(used):
            place = tally[bucket[i]]
            tally[bucket[i]] = place + 1
            out_key[place] = key[first + i]
            out_label[place] = label[first + i]
        first += used
    return largest


cdef uint32_t spread_by_bits(const double *key, const uint32_t *label, double *out_key,
                             uint32_t *out_label, Py_ssize_t n, uint32_t *tally,
                             Py_ssize_t buckets) noexcept nogil:
    """Returns 0, and moves nothing, if all keys have the same bits."""
    cdef Py_ssize_t i, b
    cdef uint64_t low = ordered_bits(key[0]), high = low
    cdef int shift = 0
    cdef uint32_t largest
    for i in range(n):
        low = min(low, ordered_bits(key[i]))
        high = max(high, ordered_bits(key[i]))
    if low == high:
        return 0
    while (high - low) >> shift >= <uint64_t>buckets:
        shift += 1
    memset(tally, 0, buckets * sizeof(uint32_t))
    for i in range(n):
        tally[(ordered_bits(key[i]) - low) >> shift] += 1
    largest = to_offsets(tally, buckets)
    for i in range(n):
        b = (ordered_bits(key[i]) - low) >> shift
        out_key[tally[b]] = key[i]
        out_label[tally[b]] = label[i]
        tally[b] += 1
    return largest


cdef void sort_in_place(double *key, uint32_t *label, double *spare_key, uint32_t *spare_label,
                        Py_ssize_t n, uint32_t *tally, int level) noexcept nogil:
    cdef Py_ssize_t b, first = 0, buckets = min(2 * n, <Py_ssize_t>FINE_BUCKETS)
    cdef double ends[2]
    cdef uint32_t largest
    if n <= SMALL:
        if n > 1:
            insert_all(key, label, key, label, n)
        return
    if level < LINEAR_LEVELS:
        ends[0], ends[1] = INFINITY, -INFINITY
        widen(key, n, ends)
        if ends[0] == ends[1]:
            return
        largest = spread_linearly(key, label, spare_key, spare_label, n, tally, buckets,
                                  ends[0], ends[1])
    else:
        largest = spread_by_bits(key, label, spare_key, spare_label, n, tally, buckets)
        if largest == 0:
            return
    if largest > SMALL:
        for b in range(buckets):
            if tally[b] - first > SMALL:
                sort_in_place(spare_key + first, spare_label + first, key, label,
                              tally[b] - first, tally + buckets, level + 1)
            first = tally[b]
    insert_all(spare_key, spare_label, key, label, n)


cdef void sort_into(double *key, uint32_t *label, double *sorted_key, uint32_t *sorted_label,
                    Py_ssize_t n, uint32_t *tally) noexcept nogil:
    """Sort into the output buffers; the input buffers are used as scratch space."""
    cdef Py_ssize_t i, b, first = 0, buckets = min(n // 512, <Py_ssize_t>COARSE_BUCKETS)
    cdef double probe[PROBES]
    cdef uint32_t unused[PROBES]
    if n > IN_CACHE:
        # The coarse buckets span the bulk of the keys, so that outliers do not crowd them.
        for i in range(PROBES):
            probe[i] = key[(2 * i + 1) * (n // (2 * PROBES))]
            unused[i] = 0
        insert_all(probe, unused, probe, unused, PROBES)
        if probe[1] < probe[PROBES - 2]:
            spread_linearly(key, label, sorted_key, sorted_label, n, tally, buckets,
                            probe[1], probe[PROBES - 2])
            for b in range(buckets):
                sort_in_place(sorted_key + first, sorted_label + first, key, label,
                              tally[b] - first, tally + buckets, 0)
                first = tally[b]
            return
    if 0 < n <= SMALL:
        insert_all(key, label, sorted_key, sorted_label, n)
        return
    memcpy(sorted_key, key, n * sizeof(double))
    memcpy(sorted_label, label, n * sizeof(uint32_t))
    sort_in_place(sorted_key, sorted_label, key, label, n, tally, 0)


cdef class RowSorter:
    """Workspace for sorting subjects by one key after another."""

    cdef double[::1] key, spare_key
    cdef uint32_t[::1] index, spare_index, tally
    cdef const unsigned char[::1] event
    cdef const double[:, ::1] x, extra
    cdef Py_ssize_t n_keys

    def __init__(self, Py_ssize_t n):
        self.key, self.spare_key = np.empty(n), np.empty(n)
        self.index, self.spare_index = np.empty(n, np.uint32), np.empty(n, np.uint32)
        self.tally = np.empty(tally_size(n), np.uint32)

    cdef void sort(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Sort what the spare buffers hold into the places from `first` on."""
        sort_into(&self.spare_key[0], &self.spare_index[0], &self.key[first], &self.index[first],
                  count, &self.tally[0])

    cdef int break_ties(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t end, k, i, p = self.x.shape[1]
        cdef double tied
        while first < stop:
            end = first + 1
            while end < stop and self.key[end] == self.key[first]:
                end += 1
            if end - first > 1:
                tied = self.key[first]
                for k in range(end - first):
                    i = self.index[first + k]
                    self.spare_index[k] = <uint32_t>i
                    if depth == 0:
                        self.spare_key[k] = 1 - self.event[i]
                    elif depth <= p:
                        self.spare_key[k] = self.x[i, depth - 1]
                    else:
                        self.spare_key[k] = self.extra[i, depth - 1 - p]
                self.sort(first, end - first)
                poll(end - first)
                if depth + 1 < self.n_keys:
                    self.break_ties(first, end, depth + 1)
                for k in range(first, end):
                    self.key[k] = tied
            first = end
        return 0


def canonical_order(const double[::1] time, const unsigned char[::1] event, const double[:, ::1] x,
                    const double[:, ::1] extra=None, double tolerance=0.0):
    """The order of the rows by time, then events first, then each column of x and of extra.

    Returns that order, and the times in it. A time that exceeds an earlier one by less than
    `tolerance` of its size, or of the times' range if that is less, is made equal to it.
    """
    cdef Py_ssize_t n = time.shape[0], i
    cdef RowSorter sorter = RowSorter(n)
    cdef double span
    cdef double *key = &sorter.key[0]
    sorter.event, sorter.x, sorter.extra = event, x, extra
    sorter.n_keys = 1 + x.shape[1] + (0 if extra is None else extra.shape[1])
    with nogil:
        for i in range(n):
            sorter.spare_key[i] = time[i]
            sorter.spare_index[i] = <uint32_t>i
        sorter.sort(0, n)
        span = key[n - 1] - key[0]
        for i in range(1, n):
            if key[i] - key[i - 1] <= tolerance * min(fabs(key[i]), span):
                key[i] = key[i - 1]
        sorter.break_ties(0, n, 0)
    return np.asarray(sorter.index), np.asarray(sorter.key)


def dense_ranks(const double[:, ::1] x, const Py_ssize_t[::1] bounds=None):
    """Ranks from 0 without gaps, equal values sharing one: a run for each column of x.

    They start again at each of `bounds`. Also returns each run's top rank between those.
    """
    cdef Py_ssize_t n = x.shape[0], i, j, s
    if bounds is None:
        bounds = np.array([0, n], np.intp)
    ranks = np.empty((x.shape[1], n), np.uint32)
    tops = np.empty((x.shape[1], bounds.shape[0] - 1), np.uint32)
    cdef uint32_t[:, ::1] out = ranks, top = tops
    cdef uint32_t rank
    cdef RowSorter sorter = RowSorter(n)
    with nogil:
        for j in range(x.shape[1]):
            for s in range(bounds.shape[0] - 1):
                for i in range(bounds[s], bounds[s + 1]):
                    sorter.spare_key[i - bounds[s]] = x[i, j]
                    sorter.spare_index[i - bounds[s]] = <uint32_t>i
                sorter.sort(0, bounds[s + 1] - bounds[s])
                rank = 0
                for i in range(bounds[s + 1] - bounds[s]):
                    rank += i > 0 and sorter.key[i] != sorter.key[i - 1]
                    out[j, sorter.index[i]] = rank
                top[j, s] = rank
            poll(n)
    return ranks, tops


def repeats(const double[::1] time, const unsigned char[::1] event, const double[:, ::1] x,
            const double[:, ::1] extra=None):
    """Whether each row is identical to the one before."""
    cdef Py_ssize_t n = x.shape[0], width = 0 if extra is None else extra.shape[1], i, j
    result = np.zeros(n, bool)
    cdef unsigned char[::1] out = result.view(np.uint8)
    cdef bint same
    with nogil:
        for i in range(1, n):
            same = time[i] == time[i - 1] and event[i] == event[i - 1]
            for j in range(x.shape[1] if same else 0):
                same &= x[i, j] == x[i - 1, j]
            for j in range(width if same else 0):
                same &= extra[i, j] == extra[i - 1, j]
            out[i] = same
    return result


def group_rows(const int[::1] code, Py_ssize_t n_codes):
    """The stable order of codes from 0, by counting."""
    cdef Py_ssize_t n = code.shape[0], i
    order = np.empty(n, np.uint32)
    cdef uint32_t[::1] out = order, tally = np.zeros(n_codes, np.uint32)
    with nogil:
        for i in range(n):
            tally[code[i]] += 1
        to_offsets(&tally[0], n_codes)
        for i in range(n):
            out[tally[code[i]]] = <uint32_t>i
            tally[code[i]] += 1
    return order


def renumber(const int[::1] code):
    """Number the distinct codes, which must not be negative, from 0 as they first appear."""
    cdef Py_ssize_t i
    cdef int seen = 0
    result = np.empty(code.shape[0], np.int32)
    cdef int[::1] out = result, number = np.zeros(np.max(code) + 1, np.int32)
    with nogil:
        for i in range(code.shape[0]):
            if not number[code[i]]:
                seen += 1
                number[code[i]] = seen
            out[i] = number[code[i]] - 1
    return result


def take_rows(const double[:, ::1] x, const uint32_t[::1] index):
    """x[index], fetching ahead."""
    cdef Py_ssize_t n = index.shape[0], p = x.shape[1], j, k
    taken = np.empty((n, p))
    cdef double[:, ::1] out = taken
    with nogil:
        for k in range(n):
            if k + 24 < n:
                prefetch(&x[index[k + 24], 0])
                prefetch(&x[index[k + 24], p - 1])
            for j in range(p):
                out[k, j] = x[index[k], j]
    return taken
