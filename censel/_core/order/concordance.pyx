"""The pair counts of Harrell's concordance (Harrell et al. 1982), in O(n log n).

A pair is comparable if one subject had the event while the other was still under observation:
the other's time is later, or is equal and censored.
"""

from libc.stdint cimport uint32_t

from censel._core.platform cimport poll

import numpy as np


cdef inline double count_below(const double *tree, Py_ssize_t rank) noexcept nogil:
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank &= rank - 1
    return total


cdef inline void insert(double *tree, Py_ssize_t size, Py_ssize_t rank,
                        double mass) noexcept nogil:
    rank += 1
    while rank <= size:
        tree[rank] += mass
        rank += rank & -rank


def count_pairs(const double[::1] time, const unsigned char[::1] event, const uint32_t[::1] rank,
                const double[::1] weight=None):
    """The comparable pairs in which the survivor's prediction is longer, equal and shorter.

    The subjects come in increasing order of `time`. `rank`, which is below n, orders the
    predicted times and is equal where they are. A pair counts as the product of its weights.
    """
    cdef Py_ssize_t n = time.shape[0], first, last = n, i
    if weight is None:
        weight = np.ones(n)
    if event.shape[0] != n or rank.shape[0] != n or weight.shape[0] != n:
        raise ValueError("time, event, rank and weight need one common length")
    for i in range(n):
        if rank[i] >= n or (i > 0 and not time[i - 1] <= time[i]):
            raise ValueError("time must be in increasing order, and each rank below its length")
    # A Fenwick tree of the ranks of those known to outlive the events at the current time.
    cdef double[::1] counts = np.zeros(n + 1)
    cdef double *tree = &counts[0]
    cdef double survivors = 0, longer = 0, equal = 0, shorter = 0, below, up_to
    cdef Py_ssize_t polled = n
    with nogil:
        while last > 0:
            first = last - 1
            while first > 0 and time[first - 1] == time[first]:
                first -= 1
            for i in range(first, last):
                if not event[i]:
                    insert(tree, n, rank[i], weight[i])
                    survivors += weight[i]
            for i in range(first, last):
                if event[i]:
                    below = count_below(tree, rank[i])
                    up_to = count_below(tree, <Py_ssize_t>rank[i] + 1)
                    shorter += weight[i] * below
                    equal += weight[i] * (up_to - below)
                    longer += weight[i] * (survivors - up_to)
            for i in range(first, last):
                if event[i]:
                    insert(tree, n, rank[i], weight[i])
                    survivors += weight[i]
            last = first
            if polled - last > 1000000:
                poll(polled - last)
                polled = last
    return longer, equal, shorter
