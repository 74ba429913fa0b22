"""Residuals of subjects whose covariates change (Lin and Ying 1995).

Inputs: each episode's row, length and gap (see episodes.pyi), and y - x @ slopes at its two ends.

Outputs: the residuals at its entry and exit, written over those inputs.

Order: `chain` lists the episodes subject by subject, in order of time.

A subject uses up baseline time at the rate exp(-x(t) @ slopes), and the residual at time t is the
logarithm of the integral of that rate from 0 to t. The first episode's covariates hold from time 0,
and the last known ones hold through a gap.
"""

cimport cython
from libc.math cimport exp, log
from libc.stdint cimport uint32_t

# The logarithm of a rate is clipped to this size, so that sums of rates stay finite and positive.
# An exponential overflows near 710, and no plausible slopes come near either number.
cdef double LARGEST_LOG_RATE = 300.0


@cython.final
cdef class Episodes:
    """The rows of subjects with several episodes. It is read-only, so threads may share it."""

    def __init__(self, const uint32_t[::1] chain, const unsigned char[::1] opens,
                 const double[::1] duration, const double[::1] gap, double log_base):
        if not chain.shape[0] == opens.shape[0] == duration.shape[0] == gap.shape[0]:
            raise ValueError("chain, opens, duration and gap need one common length")
        self.chain = chain
        self.opens = opens
        self.duration = duration
        self.gap = gap
        self.log_base = log_base

    cdef void accumulate(self, const double *y, double *at_exit, double *at_entry) noexcept nogil:
        """Turn y - x @ slopes, at exit and entry, into the log of the baseline time used up.

        For a subject's first episode the two are the same, and are left as they are.
        """
        cdef Py_ssize_t episode, i
        cdef double baseline_time = 0.0, rate = 0.0, previous_exit = 0.0, log_rate
        cdef double to_base = 1.0 / self.log_base
        for episode in range(self.chain.shape[0]):
            i = self.chain[episode]
            if self.opens[episode]:
                baseline_time = 0.0
            elif self.gap[episode] > 0.0:
                baseline_time += self.gap[episode] * rate
                at_entry[i] = log(baseline_time) * to_base
            else:
                at_entry[i] = previous_exit
            log_rate = (at_exit[i] - y[i]) * self.log_base
            rate = exp(max(-LARGEST_LOG_RATE, min(log_rate, LARGEST_LOG_RATE)))
            baseline_time += self.duration[episode] * rate
            if not self.opens[episode]:
                at_exit[i] = log(baseline_time) * to_base
            previous_exit = at_exit[i]
