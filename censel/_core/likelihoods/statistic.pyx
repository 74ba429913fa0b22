"""Test statistics of an estimating function, behind the one interface that searches call.

Inputs: an `Equations` kernel that has been moved to some parameters.

Outputs: the statistic there, or NaN if it has no value.

Order: whatever the kernel keeps.
"""

from libc.math cimport NAN

from censel._core.dense cimport NOT_A_VARIANCE, factorise, solve
from censel._core.equations.base cimport Equations
from censel._core.likelihoods.likelihood cimport Likelihood

import numpy as np


cdef class Statistic:
    """One thread's evaluator of a statistic."""

    cdef double compute(self) except? -1 nogil:
        """Return the statistic at the current parameters of `equations`."""
        with gil:
            raise NotImplementedError


cdef class Ratio(Statistic):
    """The empirical likelihood ratio; if `adjusted`, as in Fang et al. (2013, eq. 12)."""

    cdef Likelihood solver
    cdef bint adjusted

    def __init__(self, Equations equations not None, bint adjusted):
        self.equations = equations
        self.solver = Likelihood(equations.width)
        self.adjusted = adjusted

    cdef double compute(self) except? -1 nogil:
        return self.solver.ratio_of(self.equations, self.adjusted)


cdef class Score(Statistic):
    """U' V^-1 U / n. V is `variance` if given, and otherwise the equations' own at each point."""

    cdef double[:, ::1] workspace  # owns the memory of the next three
    cdef double *factor  # the Cholesky factor of V
    cdef double *mean  # U / n
    cdef double *solution  # V^-1 U / n
    cdef Py_ssize_t rank  # of V, or NOT_A_VARIANCE
    cdef bint fixed_variance

    def __init__(self, Equations equations not None, const double[:, :] variance=None):
        cdef Py_ssize_t width = equations.width
        self.equations = equations
        self.workspace = np.empty((width + 2, width))
        self.factor = &self.workspace[0, 0]
        self.mean = &self.workspace[width, 0]
        self.solution = &self.workspace[width + 1, 0]
        self.fixed_variance = variance is not None
        if self.fixed_variance:
            self.workspace[:width] = variance
            self.rank = factorise(self.factor, width)

    cdef double compute(self) except? -1 nogil:
        cdef Py_ssize_t width = self.equations.width
        if not self.fixed_variance:
            self.equations.write_variance(self.factor)
            self.rank = factorise(self.factor, width)
        if self.rank == NOT_A_VARIANCE:
            return NAN
        self.equations.write_mean(self.mean)
        return self.equations.n * solve(self.factor, width, self.mean, self.solution)
