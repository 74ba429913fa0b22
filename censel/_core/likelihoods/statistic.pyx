"""Test statistics of a kernel's terms, behind one interface. NaN means that one has no value."""

from libc.math cimport NAN

from censel._core.dense cimport factorise, solve
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.equations.base cimport Equations

import numpy as np


cdef class Statistic:
    """One thread's evaluator. `compute` answers for the parameters at which `equations` stand."""

    cdef double compute(self) except? -1 nogil:
        with gil:
            raise NotImplementedError


cdef class Ratio(Statistic):
    """The likelihood ratio; `adjusted` as in Fang et al. (2013, eq. 12)."""

    cdef Likelihood solver
    cdef bint adjusted

    def __init__(self, Equations equations not None, bint adjusted):
        self.equations, self.solver = equations, Likelihood(equations.width)
        self.adjusted = adjusted

    cdef double compute(self) except? -1 nogil:
        return self.solver.of_equations(self.equations, self.adjusted)


cdef class Score(Statistic):
    """U'V^-1 U / n, with the V given or else the equations' own."""

    cdef double[:, ::1] factor
    cdef bint fixed, usable

    def __init__(self, Equations equations not None, const double[:, :] variance=None):
        self.equations, self.fixed = equations, variance is not None
        self.factor = np.empty((equations.width + 2, equations.width))
        if self.fixed:
            self.factor[:equations.width] = variance
            self.usable = factorise(&self.factor[0, 0], equations.width) >= 0

    cdef double compute(self) except? -1 nogil:
        cdef Py_ssize_t width = self.equations.width
        cdef double *mean = &self.factor[width, 0]
        if not self.fixed:
            self.equations.spread(&self.factor[0, 0])
            self.usable = factorise(&self.factor[0, 0], width) >= 0
        if not self.usable:
            return NAN
        self.equations.average(mean)
        return self.equations.n * solve(&self.factor[0, 0], width, mean, mean + width)
