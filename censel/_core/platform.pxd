# What the kernels need from the processor and the interpreter. platform.h has the C behind it.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t


cdef extern from "platform.h" nogil:
    # A floor for a divisor or a gap that may be exactly zero. It changes no other value.
    const double TINY "CENSEL_TINY"

    # As a return type this is void, and has the function compiled once for AVX2 and once for any
    # processor. Such a function cannot be cimported, so other modules call a plain wrapper.
    ctypedef void vectorised "censel_vectorised"

    # Start loading an address into the cache. It need not be a valid address.
    void prefetch "censel_prefetch"(const void *address)
    # Count the bits that are set.
    int count_bits "censel_count_bits"(unsigned long long word)
    # Add eight integers to eight counters.
    void add_to8 "censel_add_to8"(int32_t *counters, const int32_t *by)

    # Four doubles in one register, and arithmetic on all four at once.
    ctypedef struct Four "censel_four":
        double lane[4]
    Four load4 "censel_load4"(const double *values)
    void store4 "censel_store4"(double *values, Four a)
    Four broadcast4 "censel_broadcast4"(double value)
    Four add4 "censel_add4"(Four a, Four b)
    Four subtract4 "censel_subtract4"(Four a, Four b)
    Four multiply4 "censel_multiply4"(Four a, Four b)
    Four divide4 "censel_divide4"(Four a, Four b)
    Four min4 "censel_min4"(Four a, Four b)
    Four max4 "censel_max4"(Four a, Four b)


cdef enum:
    CACHE_LINE_BYTES = 64
    CACHE_LINE_DOUBLES = 8

    # A loop that reads rows in a scattered order prefetches the row this many steps ahead. With
    # fewer it waits for memory; with more, a row may leave the cache again before it is read.
    PREFETCH_AHEAD = 24

    # A step that handles more numbers than this checks for Ctrl-C. The check takes the GIL, so a
    # smaller number makes threads wait for each other, and a larger one delays the interrupt.
    INTERRUPTIBLE_WORK = 500000


cdef inline int check_interrupt(Py_ssize_t work) except -1 nogil:
    """Let Ctrl-C through, if a step of `work` numbers is long enough to be worth the GIL."""
    if work > INTERRUPTIBLE_WORK:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline void prefetch_row(const double *row, Py_ssize_t width) noexcept nogil:
    """Start loading both ends of a row, which may lie in different cache lines."""
    prefetch(row)
    prefetch(row + width - 1)


cdef inline Py_ssize_t whole_fours(Py_ssize_t count) noexcept nogil:
    """Round down to a multiple of four: so many numbers can be handled as `Four`s."""
    return count & -4
