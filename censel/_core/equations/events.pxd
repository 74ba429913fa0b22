from censel._core.equations.base cimport Equations


cdef class EventEquations(Equations):
    # For each of `count` distinct events, by stratum and then in increasing order.
    cdef double[::1] event_copies  # the identical events that it stands for
    cdef double[::1] km_mass  # their Kaplan-Meier probability, times the stratum's share of n
    cdef double[::1] censored_before  # the censored for whom it is the first event beyond them
    cdef unsigned char[::1] ends_stratum

    cdef allocate_events(self)
    cdef const double *list_events(self) noexcept nogil
