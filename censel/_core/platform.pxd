from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t


cdef extern from "platform.h" nogil:
    # As a return type: void, compiled once for AVX2 and once for any processor.
    ctypedef void vectorised "censel_vectorised"
    void prefetch "censel_prefetch"(const void *address)
    int count_bits "censel_count_bits"(unsigned long long word)
    void raise8 "censel_raise8"(int32_t *counters, const int32_t *by)

    ctypedef struct Four "censel_four":
        double lane[4]
    Four load4 "censel_load4"(const double *values)
    void store4 "censel_store4"(double *values, Four a)
    Four copy4 "censel_copy4"(double value)
    Four add4 "censel_add4"(Four a, Four b)
    Four less4 "censel_less4"(Four a, Four b)
    Four times4 "censel_times4"(Four a, Four b)
    Four divide4 "censel_divide4"(Four a, Four b)
    Four low4 "censel_low4"(Four a, Four b)
    Four high4 "censel_high4"(Four a, Four b)


cdef inline int poll(Py_ssize_t work) except -1 nogil:
    """Let Ctrl-C through, if a step of `work` numbers is long enough to be worth the GIL."""
    if work > 500000:
        with gil:
            PyErr_CheckSignals()
    return 0
