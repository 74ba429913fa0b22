# cython: language_level=3
"""Counting the evaluations of a compiled search, which Python cannot otherwise see."""

from censel._core.equations.base cimport Equations
from censel._core.likelihoods.statistic cimport Statistic

cdef Py_ssize_t n_moves = 0


def total():
    """Return how many parameter values all the counted statistics have visited."""
    return n_moves


cdef class CountedEquations(Equations):
    """Forwards the two calls that `Descent` makes on its equations."""

    cdef Equations inner

    def __init__(self, Equations inner not None):
        self.inner = inner
        self.size = inner.size
        self.width = inner.width
        self.count = inner.count

    cdef void move_to(self, const double *parameters) noexcept nogil:
        global n_moves
        n_moves += 1
        self.inner.move_to(parameters)

    cdef int write_mean(self, double *mean) except -1 nogil:
        return self.inner.write_mean(mean)


cdef class CountedStatistic(Statistic):
    """A statistic that adds to `total`. It is for one thread only."""

    cdef Statistic inner

    def __init__(self, Statistic inner not None):
        self.inner = inner
        self.equations = CountedEquations(inner.equations)

    cdef double compute(self) except? -1 nogil:
        return self.inner.compute()
