"""Test statistics of a kernel's rows, behind one interface. NaN means that one has no value."""

from libc.math cimport NAN

from censel._core.likelihoods.censored_likelihood cimport CensoredLikelihood
from censel._core.dense cimport factorise, solve
from censel._core.equations.events cimport EventEquations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.equations.base cimport Equations

import numpy as np


cdef class Statistic:
    """One thread's evaluator. `compute` answers for the rows' parameters, and leaves U/n."""

    cdef attach(self, Equations equations):
        self.equations, self.mean = equations, np.empty(equations.width)

    cdef double compute(self) except? -1 nogil:
        with gil:
            raise NotImplementedError

    def __call__(self, parameters):
        self.equations.move(parameters)
        cdef double answer
        with nogil:
            answer = self.compute()
        return answer


cdef class Ratio(Statistic):
    """The likelihood ratio; `adjusted` as in Fang et al. (2013, eq. 12)."""

    cdef Likelihood solver
    cdef bint adjusted

    def __init__(self, Equations equations not None, bint adjusted):
        self.attach(equations)
        self.solver, self.adjusted = Likelihood(equations.width), adjusted

    cdef double compute(self) except? -1 nogil:
        cdef double answer = self.solver.of_equations(self.equations, self.adjusted)
        cdef Py_ssize_t j
        for j in range(self.equations.width):
            self.mean[j] = self.solver.total[j] / self.equations.n
        return answer


cdef class CensoredRatio(Statistic):
    """The censored-data likelihood ratio."""

    cdef CensoredLikelihood solver

    def __init__(self, EventEquations equations not None):
        self.attach(equations)
        self.solver = CensoredLikelihood(equations)

    cdef double compute(self) except? -1 nogil:
        cdef double answer = self.solver.minimise()
        cdef Py_ssize_t j
        for j in range(self.equations.width):
            self.mean[j] = self.solver.hull.total[j] / self.equations.n
        return answer


cdef class Score(Statistic):
    """U'V^-1 U / n, with the V given or else the rows' own."""

    cdef double[:, ::1] factor
    cdef bint fixed, usable

    def __init__(self, Equations equations not None, const double[:, :] variance=None):
        self.attach(equations)
        self.factor, self.fixed = np.empty((equations.width + 1, equations.width)), variance is not None
        if self.fixed:
            self.factor[:equations.width] = variance
            self.usable = factorise(&self.factor[0, 0], equations.width) >= 0

    cdef double compute(self) except? -1 nogil:
        cdef Py_ssize_t width = self.equations.width
        if not self.fixed:
            self.equations.spread(&self.factor[0, 0])
            self.usable = factorise(&self.factor[0, 0], width) >= 0
        self.equations.average(&self.mean[0])
        if not self.usable:
            return NAN
        return self.equations.n * solve(&self.factor[0, 0], width, &self.mean[0], &self.factor[width, 0])
