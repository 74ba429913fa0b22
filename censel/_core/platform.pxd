from cpython.exc cimport PyErr_CheckSignals


cdef extern from "platform.h" nogil:
    # As a return type: void, compiled once for AVX2 and once for any processor.
    ctypedef void vectorised "censel_vectorised"
    void prefetch "censel_prefetch"(const void *address)


cdef inline int poll(Py_ssize_t work) except -1 nogil:
    """Let Ctrl-C through, if a step of `work` numbers is long enough to be worth the GIL."""
    if work > 500000:
        with gil:
            PyErr_CheckSignals()
    return 0
