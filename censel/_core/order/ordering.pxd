cimport cython
from libc.stdint cimport uint32_t

from censel._core.platform cimport prefetch

cdef enum:
    AHEAD = 24  # subjects fetched before they are needed


cdef struct Groups:  # an Ordering's arrays, for loops to hold in registers
    Py_ssize_t count, places
    const uint32_t *start
    const uint32_t *index
    const unsigned char *event
    const double *copies  # these two are NULL unless subjects are merged
    const double *risk


@cython.final
cdef class Ordering:
    cdef readonly Py_ssize_t n, p, n_groups, subjects
    cdef readonly bint merged
    cdef bint summed, arranged
    cdef double slack, tolerance
    cdef const double[:, ::1] x
    cdef const double[::1] y, roundoff, given_copies
    cdef const unsigned char[::1] observed
    cdef double[::1] value, spare, slopes, total, copies, risk
    cdef uint32_t[::1] index, start, tally
    cdef unsigned char[::1] event

    cdef void arrange(self, const double *slopes) noexcept nogil
    cdef void keep_order(self, const int[::1] stratum) noexcept nogil
    cdef void gather(self, const double[:, ::1] source, double[:, ::1] rows,
                     Py_ssize_t first) noexcept nogil
    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef void resum(self) noexcept nogil
    cdef Groups groups(self) noexcept nogil
    cdef void combine(self, double *score, double *total) noexcept nogil
    cdef void mean_remaining(self) noexcept nogil


cdef inline Py_ssize_t count_events(const unsigned char *event, Py_ssize_t first,
                                    Py_ssize_t end) noexcept nogil:
    """The number of events in one tie group."""
    cdef Py_ssize_t count = event[first]
    first += 1
    while first < end:
        count += event[first]
        first += 1
    return count


cdef inline double copies_at(const Groups *groups, Py_ssize_t place) noexcept nogil:
    return 1.0 if groups.copies == NULL else groups.copies[place]


cdef inline double at_risk(const Groups *groups, Py_ssize_t g) noexcept nogil:
    """The number of subjects in tie group g and above it."""
    return <double>(groups.places - groups.start[g]) if groups.risk == NULL else groups.risk[g]


cdef inline double events_in(const Groups *groups, Py_ssize_t g) noexcept nogil:
    cdef Py_ssize_t k
    cdef double events = 0.0
    if groups.copies == NULL:
        return count_events(groups.event, groups.start[g], groups.start[g + 1])
    for k in range(groups.start[g], groups.start[g + 1]):
        events += groups.event[k] * groups.copies[k]
    return events


cdef inline const double *fetch(const Groups *groups, const double *x, Py_ssize_t p,
                                Py_ssize_t place) noexcept nogil:
    """The covariates at a place, for a loop that runs upwards."""
    cdef const double *later
    if place + AHEAD < groups.places:
        later = x + groups.index[place + AHEAD] * p
        prefetch(later)
        prefetch(later + p - 1)
    return x + groups.index[place] * p
