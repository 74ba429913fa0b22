"""Residuals of subjects whose covariates change (Lin and Ying 1995)."""

cimport cython
from libc.math cimport exp, log
from libc.stdint cimport uint32_t

cdef double LARGEST = 300.0  # of a fitted log time, so that sums of its exponential stay finite


@cython.final
cdef class Episodes:
    """The rows of subjects with several episodes. It is read-only, so threads may share it.

    `chain` lists those rows subject by subject, in order of time, and `opens` marks each subject's
    first. An episode lasts for `duration`, the first one from time 0, and comes a `gap` after the
    one before. Times are transformed by a logarithm whose base has the natural log `log_base`.
    """

    def __init__(self, const uint32_t[::1] chain, const unsigned char[::1] opens,
                 const double[::1] duration, const double[::1] gap, double log_base):
        if not chain.shape[0] == opens.shape[0] == duration.shape[0] == gap.shape[0]:
            raise ValueError("chain, opens, duration and gap need one common length")
        self.chain, self.opens, self.duration, self.gap = chain, opens, duration, gap
        self.log_base = log_base

    cdef void accumulate(self, const double *y, double *leaves, double *enters) noexcept nogil:
        """Turn y - x @ slopes, at exit and entry, into the log of the baseline time used up.

        An episode uses it up at the rate exp(-x @ slopes), which also holds through a gap after it.
        """
        cdef Py_ssize_t c, i
        cdef double used = 0.0, rate = 0.0, last = 0.0, unit = 1.0 / self.log_base
        for c in range(self.chain.shape[0]):
            i = self.chain[c]
            if self.opens[c]:
                used = 0.0
            elif self.gap[c] > 0.0:
                used += self.gap[c] * rate
                enters[i] = log(used) * unit
            else:
                enters[i] = last
            rate = exp(max(-LARGEST, min((leaves[i] - y[i]) * self.log_base, LARGEST)))
            used += self.duration[c] * rate
            if not self.opens[c]:
                leaves[i] = log(used) * unit
            last = leaves[i]
