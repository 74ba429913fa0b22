# What an `Ordering` hands to the sort, and how it reads the result. Only ordering.pyx uses this.
#
# Inputs: an `Ordering`, and slopes.
#
# Outputs: before the sort, a key and a label for each position; after it, each position's row,
# event flag, unit and mass.
#
# Order: the keys are written in the order of the rows, so each stratum's are together.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t

from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport TINY
from censel._core.products cimport subtract_fitted

# A residual is sorted with a 32-bit label: its row, shifted left to make room for these flags.
cdef enum:
    LABEL_BITS = 32
    EVENT_FLAG = 1
    ENTRY_FLAG = 2
    PLAIN_SHIFT = 1  # without entry times, when there is no ENTRY_FLAG
    ENTRY_SHIFT = 2


cdef inline int label_shift(Ordering ordering) noexcept nogil:
    """Return the number of bits that a label keeps for its flags."""
    return ENTRY_SHIFT if ordering.has_entry else PLAIN_SHIFT


cdef inline uint32_t *unsorted_labels(Ordering ordering) noexcept nogil:
    """Return the labels' buffer, which the sort owns until it has found the tie groups.

    It is `group_start` from its second entry on, which saves four bytes a position. There are no
    more groups than positions, so a stratum's groups overwrite only labels that are already sorted.
    """
    return &ordering.group_start[1]


cdef inline void write_keys(Ordering ordering, const double *slopes) noexcept nogil:
    """Write the unsorted residuals into `scratch`, and their labels, if no row enters late."""
    cdef Py_ssize_t n = ordering.n, i
    cdef const unsigned char *event = &ordering.row_event[0]
    cdef uint32_t *label = unsorted_labels(ordering)
    subtract_fitted(&ordering.y[0], &ordering.x[0, 0], slopes, n, ordering.p, &ordering.scratch[0])
    for i in range(n):
        label[i] = (<uint32_t>i << PLAIN_SHIFT) | event[i]


cdef inline void write_keys_with_entries(Ordering ordering, const double *slopes) noexcept nogil:
    """Do as `write_keys`, with each late row's entry just after its exit."""
    cdef Py_ssize_t n = ordering.n, k = ordering.n_positions, i
    cdef const double *y = &ordering.y[0]
    cdef const double *entry = &ordering.entry[0]
    cdef const unsigned char *event = &ordering.row_event[0]
    cdef double *key = &ordering.scratch[0]
    cdef double *entry_residual = &ordering.row_scratch[0]
    cdef uint32_t *label = unsorted_labels(ordering)
    cdef double at_exit, at_entry

    # An entry is moved up by this many tie tolerances, so that a row is not at risk of an event at
    # its own entry. One or fewer would tie the two; many more would carry it past later events.
    cdef double ENTRY_TOLERANCES = 3.0
    # It also moves by this share of its size, about two rounding errors, or the move could be lost.
    cdef double ENTRY_RELATIVE_MOVE = 4e-16
    cdef double move = ENTRY_TOLERANCES * ordering.tolerance + TINY

    subtract_fitted(y, &ordering.x[0, 0], slopes, n, ordering.p, key)
    for i in range(n):
        entry_residual[i] = entry[i] - (y[i] - key[i])
    if ordering.episodes is not None:
        ordering.episodes.accumulate(y, key, entry_residual)
    # The exits move up to make room. Going downwards, none is overwritten before it is read.
    for i in range(n - 1, -1, -1):
        at_exit = key[i]
        if entry[i] > -INFINITY:
            at_entry = entry_residual[i] + (move + ENTRY_RELATIVE_MOVE * fabs(entry_residual[i]))
            k -= 1
            key[k] = min(at_entry, at_exit)
            label[k] = (<uint32_t>i << ENTRY_SHIFT) | ENTRY_FLAG
        k -= 1
        key[k] = at_exit
        label[k] = (<uint32_t>i << ENTRY_SHIFT) | event[i]


cdef inline void unpack_labels(Ordering ordering) noexcept nogil:
    """Turn the sorted labels in `row` into rows, and set each position's flag, unit and mass."""
    cdef Py_ssize_t n_positions = ordering.n_positions, k
    cdef uint32_t *row = &ordering.row[0]
    cdef unsigned char *event = &ordering.event[0]
    cdef int shift = label_shift(ordering)
    if ordering.has_entry:
        for k in range(n_positions):  # branch-free: -1 at an entry and 1 at an exit
            ordering.factor[k] = 1.0 - (row[k] & ENTRY_FLAG)
    for k in range(n_positions):
        event[k] = row[k] & EVENT_FLAG
        row[k] >>= shift

    if ordering.weight is not None and ordering.has_entry:
        for k in range(n_positions):
            ordering.factor[k] *= ordering.weight[row[k]]
    elif ordering.weight is not None:
        for k in range(n_positions):
            ordering.factor[k] = ordering.weight[row[k]]

    if ordering.has_units:
        for k in range(n_positions):
            ordering.unit_at[k] = ordering.unit[row[k]]
    elif ordering.has_copies:
        for k in range(n_positions):
            ordering.term_copies[k] = ordering.unit_copies[row[k]]

    if ordering.has_masses:
        ordering.sum_risk_sets()
