"""The pair counts of Harrell's concordance (Harrell et al. 1982), in O(n log n).

Inputs: each subject's time, event flag, weight and the rank of its predicted time.

Outputs: the weight of the comparable pairs that the predictions order rightly, tie, and order
wrongly.

Order: increasing time.

A pair is comparable if one subject had the event while the other was still under observation: the
other's time is later, or is equal and censored. Going back from the last time, a Fenwick (1994)
tree holds the weight, by rank, of the subjects known to survive past the current events.
"""

from libc.stdint cimport uint32_t

from censel._core.platform cimport check_interrupt

import numpy as np

cdef enum:
    # Ctrl-C is checked after this many subjects. It must exceed platform's INTERRUPTIBLE_WORK, and
    # a larger number delays the interrupt.
    SUBJECTS_BETWEEN_CHECKS = 1000000


cdef inline double weight_below(const double *tree, Py_ssize_t rank) noexcept nogil:
    """Return the weight in the tree at ranks below `rank`."""
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank &= rank - 1  # clears the lowest bit
    return total


cdef inline void insert(double *tree, Py_ssize_t size, Py_ssize_t rank,
                        double weight) noexcept nogil:
    """Add a weight to the tree at `rank`."""
    cdef Py_ssize_t node = rank + 1
    while node <= size:
        tree[node] += weight
        node += node & -node  # adds the lowest bit


def count_pairs(const double[::1] time, const unsigned char[::1] event, const uint32_t[::1] rank,
                const double[::1] weight=None):
    """Count the comparable pairs whose survivor's prediction is longer, equal and shorter."""
    cdef Py_ssize_t n = time.shape[0], first, end = n, last_checked = n, i
    if weight is None:
        weight = np.ones(n)
    if event.shape[0] != n or rank.shape[0] != n or weight.shape[0] != n:
        raise ValueError("time, event, rank and weight need one common length")
    for i in range(n):
        if rank[i] >= n or (i > 0 and not time[i - 1] <= time[i]):
            raise ValueError("time must be in increasing order, and each rank below its length")
    cdef double[::1] nodes = np.zeros(n + 1)
    cdef double *tree = &nodes[0]
    cdef double survivors = 0, longer = 0, equal = 0, shorter = 0, below, up_to
    with nogil:
        while end > 0:
            first = end - 1  # the subjects from `first` up to `end` share one time
            while first > 0 and time[first - 1] == time[first]:
                first -= 1
            for i in range(first, end):
                if not event[i]:
                    insert(tree, n, rank[i], weight[i])
                    survivors += weight[i]
            for i in range(first, end):
                if event[i]:
                    below = weight_below(tree, rank[i])
                    up_to = weight_below(tree, <Py_ssize_t>rank[i] + 1)
                    shorter += weight[i] * below
                    equal += weight[i] * (up_to - below)
                    longer += weight[i] * (survivors - up_to)
            for i in range(first, end):
                if event[i]:
                    insert(tree, n, rank[i], weight[i])
                    survivors += weight[i]
            end = first
            if last_checked - end > SUBJECTS_BETWEEN_CHECKS:
                check_interrupt(last_checked - end)
                last_checked = end
    return longer, equal, shorter
