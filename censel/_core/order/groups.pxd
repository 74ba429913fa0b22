# One stratum of a sorted `Ordering`, as a small struct that a loop can hold in registers.

from libc.stdint cimport uint32_t

from censel._core.platform cimport CACHE_LINE_DOUBLES, PREFETCH_AHEAD, prefetch


cdef struct Groups:
    Py_ssize_t count  # of tie groups
    Py_ssize_t first, end  # the stratum's positions run from `first` up to `end`

    # Indexed by tie group, from 0 in each stratum and with one entry beyond the last:
    const uint32_t *start  # group g has the positions from start[g] up to start[g + 1]
    const double *risk  # read it through `at_risk`; NULL if every mass is one

    # Indexed by position, which runs on through all strata:
    const uint32_t *row  # holds valid rows for PREFETCH_AHEAD positions beyond the last
    const unsigned char *event
    const double *mass  # read it through `mass_at`; NULL if every mass is one


cdef inline double mass_at(const Groups *groups, Py_ssize_t position) noexcept nogil:
    """Return the mass at a position."""
    if groups.mass == NULL:
        return 1.0
    return groups.mass[position]


cdef inline double at_risk(const Groups *groups, Py_ssize_t g) noexcept nogil:
    """Return the mass in tie group g and above it, which is 0 for g = groups.count."""
    if groups.risk == NULL:
        return <double>(groups.end - groups.start[g])
    return groups.risk[g]


cdef inline double events_in(const Groups *groups, Py_ssize_t g) noexcept nogil:
    """Return the mass of the events in tie group g. This is branch-free in the event flags."""
    cdef Py_ssize_t first = groups.start[g], k
    cdef double events = groups.event[first] * mass_at(groups, first)  # usually the only position
    for k in range(first + 1, groups.start[g + 1]):
        events += groups.event[k] * mass_at(groups, k)
    return events


cdef inline const double *covariates_at(const Groups *groups, const double *x, Py_ssize_t p,
                                        Py_ssize_t position) noexcept nogil:
    """Return the row of x at a position, and prefetch a later one for a loop that runs upwards."""
    cdef const double *later = x + groups.row[position + PREFETCH_AHEAD] * p
    cdef Py_ssize_t j = 0
    while j < p:
        prefetch(later + j)
        j += CACHE_LINE_DOUBLES
    if p > 1:
        prefetch(later + p - 1)
    return x + groups.row[position] * p


cdef inline void write_mean_remaining(const Groups *groups, const double *residual,
                                      double *out) noexcept nogil:
    """Set out[g] to E[e - u | e > u] under the Kaplan-Meier distribution, at group g's residual u.

    The largest residuals count as events, and nothing remains beyond them.
    """
    cdef Py_ssize_t g
    cdef double remaining = 0.0
    if groups.count == 0:  # a resample may leave a stratum empty
        return
    out[groups.count - 1] = 0.0
    for g in range(groups.count - 1, 0, -1):
        remaining *= 1.0 - events_in(groups, g) / at_risk(groups, g)
        remaining += residual[groups.start[g]] - residual[groups.start[g - 1]]
        out[g - 1] = remaining


cdef inline double kaplan_meier_mean(const Groups *groups, const double *residual,
                                     double *scratch) noexcept nogil:
    """Return the mean of the Kaplan-Meier distribution. `scratch` needs an entry for each group."""
    cdef double survival = 1.0 - events_in(groups, 0) / at_risk(groups, 0)
    write_mean_remaining(groups, residual, scratch)
    return residual[groups.first] + survival * scratch[0]
