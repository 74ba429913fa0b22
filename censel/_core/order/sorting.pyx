"""Sorting, ranking and grouping the rows of the data.

Inputs: columns of the data, with fewer than 2^32 rows and no missing values.

Outputs: orders and ranks as 32-bit integers, and flags of repeated rows (see sorting.pyi).

Order: any, except that `dense_ranks` needs each stratum's rows together, and that `repeats` finds
every identical row only in the canonical order. That order depends on the rows' values alone, so
nothing computed from it depends on the order in which the user gave them.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint32_t

from censel._core.order.bucket_sort cimport counts_to_offsets, sort_into, tally_size
from censel._core.platform cimport PREFETCH_AHEAD, check_interrupt, prefetch_row

import numpy as np


@cython.final
cdef class RowSorter:
    """A workspace that sorts `unsorted_key` and `unsorted_row` into `key` and `row`."""

    cdef double[::1] key, unsorted_key
    cdef uint32_t[::1] row, unsorted_row, tally

    def __init__(self, Py_ssize_t n):
        self.key = np.empty(n)
        self.unsorted_key = np.empty(n)
        self.row = np.empty(n, np.uint32)
        self.unsorted_row = np.empty(n, np.uint32)
        self.tally = np.empty(tally_size(n), np.uint32)

    cdef void sort(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Sort the first `count` unsorted keys into the positions from `first` on."""
        sort_into(key=&self.unsorted_key[0], label=&self.unsorted_row[0],
                  sorted_key=&self.key[first], sorted_label=&self.row[first], n=count,
                  tally=&self.tally[0])


cdef struct TieBreakers:  # the keys that order rows with equal times
    const unsigned char *event
    const double *x
    const double *extra
    Py_ssize_t p, n_extra  # the columns of x and of extra


cdef inline double tie_breaker(const TieBreakers *keys, Py_ssize_t depth,
                               Py_ssize_t row) noexcept nogil:
    """Return a row's key number `depth`: its censoring flag, then x, then the extra columns."""
    if depth == 0:
        return 1 - keys.event[row]
    if depth <= keys.p:
        return keys.x[row * keys.p + depth - 1]
    return keys.extra[row * keys.n_extra + depth - 1 - keys.p]


cdef int break_ties(RowSorter sorter, const TieBreakers *keys, Py_ssize_t first, Py_ssize_t stop,
                    Py_ssize_t depth) except -1 nogil:
    """Sort each run of equal keys, between two positions, by the tie breakers from `depth` on."""
    cdef Py_ssize_t end, k
    cdef uint32_t row
    cdef double tied_key
    while first < stop:
        tied_key = sorter.key[first]
        end = first + 1
        while end < stop and sorter.key[end] == tied_key:
            end += 1
        if end - first > 1:
            for k in range(end - first):
                row = sorter.row[first + k]
                sorter.unsorted_row[k] = row
                sorter.unsorted_key[k] = tie_breaker(keys, depth, row)
            sorter.sort(first, end - first)
            check_interrupt(end - first)
            if depth < keys.p + keys.n_extra:
                break_ties(sorter, keys, first, end, depth + 1)
            for k in range(first, end):  # the sort has overwritten the run's own keys
                sorter.key[k] = tied_key
        first = end
    return 0


def canonical_order(const double[::1] time, const unsigned char[::1] event, const double[:, ::1] x,
                    const double[:, ::1] extra=None, double tolerance=0.0):
    """Sort the rows by time, then events first, then by each column of x and of `extra`."""
    cdef Py_ssize_t n = time.shape[0], i
    cdef RowSorter sorter = RowSorter(n)
    cdef double *sorted_time = &sorter.key[0]
    cdef double span
    cdef TieBreakers keys = TieBreakers(event=&event[0], x=NULL, extra=NULL, p=x.shape[1],
                                        n_extra=0)
    if keys.p > 0:
        keys.x = &x[0, 0]
    if extra is not None and extra.shape[1] > 0:
        keys.extra = &extra[0, 0]
        keys.n_extra = extra.shape[1]
    with nogil:
        for i in range(n):
            sorter.unsorted_key[i] = time[i]
            sorter.unsorted_row[i] = <uint32_t>i
        sorter.sort(0, n)
        span = sorted_time[n - 1] - sorted_time[0]
        for i in range(1, n):
            if sorted_time[i] - sorted_time[i - 1] <= tolerance * min(fabs(sorted_time[i]), span):
                sorted_time[i] = sorted_time[i - 1]
        break_ties(sorter, &keys, first=0, stop=n, depth=0)
    return np.asarray(sorter.row), np.asarray(sorter.key)


def dense_ranks(const double[:, ::1] x, const Py_ssize_t[::1] bounds=None):
    """Rank each column of x within strata. Return the ranks, and each stratum's highest."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], first, count, i, j, s
    if bounds is None:
        bounds = np.array([0, n], np.intp)
    cdef Py_ssize_t n_strata = bounds.shape[0] - 1
    ranks = np.empty((p, n), np.uint32)
    top_ranks = np.empty((p, n_strata), np.uint32)
    cdef uint32_t[:, ::1] out = ranks, top = top_ranks
    cdef uint32_t rank
    cdef RowSorter sorter = RowSorter(n)
    with nogil:
        for j in range(p):
            for s in range(n_strata):
                first = bounds[s]
                count = bounds[s + 1] - first
                for i in range(count):
                    sorter.unsorted_key[i] = x[first + i, j]
                    sorter.unsorted_row[i] = <uint32_t>(first + i)
                sorter.sort(0, count)
                rank = 0
                for i in range(count):
                    if i > 0:  # branch-free in the ties, which come in no pattern
                        rank += sorter.key[i] != sorter.key[i - 1]
                    out[j, sorter.row[i]] = rank
                top[j, s] = rank
            check_interrupt(n)
    return ranks, top_ranks


def repeats(const double[::1] time, const unsigned char[::1] event, const double[:, ::1] x,
            const double[:, ::1] extra=None):
    """Return whether each row equals the one before it."""
    cdef Py_ssize_t n = x.shape[0], i, j
    cdef bint has_extra = extra is not None, same
    result = np.zeros(n, bool)
    cdef unsigned char[::1] out = result.view(np.uint8)
    with nogil:
        for i in range(1, n):
            same = time[i] == time[i - 1] and event[i] == event[i - 1]
            if same:
                for j in range(x.shape[1]):  # branch-free
                    same &= x[i, j] == x[i - 1, j]
            if same and has_extra:
                for j in range(extra.shape[1]):
                    same &= extra[i, j] == extra[i - 1, j]
            out[i] = same
    return result


def group_rows(const int[::1] code, Py_ssize_t n_codes):
    """Return the stable order of codes that lie in range(n_codes), by counting."""
    cdef Py_ssize_t n = code.shape[0], i
    order = np.empty(n, np.uint32)
    cdef uint32_t[::1] out = order, tally = np.zeros(n_codes, np.uint32)
    with nogil:
        for i in range(n):
            tally[code[i]] += 1
        counts_to_offsets(&tally[0], n_codes)
        for i in range(n):
            out[tally[code[i]]] = <uint32_t>i
            tally[code[i]] += 1
    return order


def renumber(const int[::1] code):
    """Number the distinct codes, which must not be negative, from 0 as they first appear."""
    cdef Py_ssize_t i
    cdef int n_seen = 0
    result = np.empty(code.shape[0], np.int32)
    cdef int[::1] out = result
    cdef int[::1] ordinal = np.zeros(np.max(code) + 1, np.int32)  # from 1, and 0 until it is seen
    with nogil:
        for i in range(code.shape[0]):
            if ordinal[code[i]] == 0:
                n_seen += 1
                ordinal[code[i]] = n_seen
            out[i] = ordinal[code[i]] - 1
    return result


def take_rows(const double[:, ::1] x, const uint32_t[::1] index):
    """Return x[index], prefetching the rows."""
    cdef Py_ssize_t n = index.shape[0], p = x.shape[1], j, k
    taken = np.empty((n, p))
    cdef double[:, ::1] out = taken
    with nogil:
        for k in range(n):
            if k + PREFETCH_AHEAD < n:
                prefetch_row(&x[index[k + PREFETCH_AHEAD], 0], p)
            for j in range(p):
                out[k, j] = x[index[k], j]
    return taken
