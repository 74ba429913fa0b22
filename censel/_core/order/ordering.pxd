cimport cython
from libc.stdint cimport uint32_t

from censel._core.order.episodes cimport Episodes
from censel._core.platform cimport prefetch

cdef enum:
    AHEAD = 24  # rows fetched before they are needed


cdef struct Groups:  # one stratum's tie groups, for loops to hold in registers
    Py_ssize_t count, first, end  # its places run from `first` up to `end`
    const uint32_t *start
    const uint32_t *index  # holds valid rows for AHEAD places beyond the last
    const unsigned char *event
    const double *mass  # these two are NULL if every place has a mass of one
    const double *risk


@cython.final
cdef class Ordering:
    cdef readonly Py_ssize_t n, p, places, n_groups, n_strata, n_units
    cdef readonly double subjects
    cdef readonly bint isolated
    cdef bint arranged, massive, grouped, weighted, counted, truncated
    cdef double slack, tolerance
    cdef Episodes episodes
    cdef const double[:, ::1] x
    cdef const double[::1] y, roundoff, entry, weight, unit_copies, scale
    cdef const unsigned char[::1] observed
    cdef const int[::1] unit
    cdef const Py_ssize_t[::1] bounds
    cdef Py_ssize_t[::1] first_group
    cdef double[::1] value, spare, slopes, entered, factor, mass, copies, risk
    cdef uint32_t[::1] index, start, tally, unit_at, unit_id
    cdef unsigned char[::1] event

    cdef reserve_masses(self)
    cdef void arrange(self, const double *slopes) noexcept nogil
    cdef void sort_stratum(self, Py_ssize_t s) noexcept nogil
    cdef void find_ties(self, Py_ssize_t s, Py_ssize_t end) noexcept nogil
    cdef void weigh_places(self) noexcept nogil
    cdef void sum_risk_sets(self) noexcept nogil
    cdef void keep_order(self) noexcept nogil
    cdef Groups groups(self, Py_ssize_t s) noexcept nogil
    cdef void gather(self, const double[:, ::1] source, double[:, ::1] terms,
                     Py_ssize_t first) noexcept nogil
    cdef void sum_strata(self, const double[:, ::1] source, double *totals) noexcept nogil
    cdef void combine(self, double *score, const double[:, ::1] source,
                      double *total) noexcept nogil
    cdef void collect(self, double[:, ::1] placed, double[:, ::1] terms) noexcept nogil
    cdef double *mean_remaining(self, const Groups *groups) noexcept nogil


cdef inline double mass_at(const Groups *groups, Py_ssize_t place) noexcept nogil:
    return 1.0 if groups.mass == NULL else groups.mass[place]


cdef inline double at_risk(const Groups *groups, Py_ssize_t g) noexcept nogil:
    """The mass in tie group g and above it."""
    return <double>(groups.end - groups.start[g]) if groups.risk == NULL else groups.risk[g]


cdef inline double events_in(const Groups *groups, Py_ssize_t g) noexcept nogil:
    cdef Py_ssize_t k = groups.start[g]
    cdef double events = groups.event[k] * mass_at(groups, k)
    for k in range(k + 1, groups.start[g + 1]):
        events += groups.event[k] * mass_at(groups, k)
    return events


cdef inline const double *fetch(const Groups *groups, const double *x, Py_ssize_t p,
                                Py_ssize_t place) noexcept nogil:
    """The covariates at a place, for a loop that runs upwards."""
    cdef const double *later = x + groups.index[place + AHEAD] * p
    cdef Py_ssize_t j
    for j in range(0, p, 8):
        prefetch(later + j)
    if p > 1:
        prefetch(later + p - 1)
    return x + groups.index[place] * p
