"""Test statistics of a kernel's rows, behind one interface. NaN means that one has no value."""

from libc.math cimport NAN

from .censored_likelihood cimport CensoredLikelihood
from .dense cimport factorise, solve
from .event_rows cimport EventRows
from .likelihood cimport Likelihood
from .rows cimport Rows

import numpy as np


cdef class Statistic:
    """One thread's evaluator. `compute` answers for the rows' parameters, and leaves U/n."""

    cdef attach(self, Rows rows):
        self.rows, self.mean = rows, np.empty(rows.width)

    cdef double compute(self) except? -1 nogil:
        with gil:
            raise NotImplementedError

    def __call__(self, parameters):
        self.rows.move(parameters)
        cdef double answer
        with nogil:
            answer = self.compute()
        return answer


cdef class Ratio(Statistic):
    """The likelihood ratio; `adjusted` as in Fang et al. (2013, eq. 12)."""

    cdef Likelihood solver
    cdef bint adjusted

    def __init__(self, Rows rows not None, bint adjusted):
        self.attach(rows)
        self.solver, self.adjusted = Likelihood(rows.width), adjusted

    cdef double compute(self) except? -1 nogil:
        cdef double answer = self.solver.of_rows(self.rows, self.adjusted)
        cdef Py_ssize_t j
        for j in range(self.rows.width):
            self.mean[j] = self.solver.total[j] / self.rows.n
        return answer


cdef class CensoredRatio(Statistic):
    """The censored-data likelihood ratio."""

    cdef CensoredLikelihood solver

    def __init__(self, EventRows rows not None):
        self.attach(rows)
        self.solver = CensoredLikelihood(rows)

    cdef double compute(self) except? -1 nogil:
        cdef double answer = self.solver.minimise()
        cdef Py_ssize_t j
        for j in range(self.rows.width):
            self.mean[j] = self.solver.hull.total[j] / self.rows.n
        return answer


cdef class Score(Statistic):
    """U'V^-1 U / n, with the V given or else the rows' own."""

    cdef double[:, ::1] factor
    cdef bint fixed, usable

    def __init__(self, Rows rows not None, const double[:, :] variance=None):
        self.attach(rows)
        self.factor, self.fixed = np.empty((rows.width + 1, rows.width)), variance is not None
        if self.fixed:
            self.factor[:rows.width] = variance
            self.usable = factorise(&self.factor[0, 0], rows.width) >= 0

    cdef double compute(self) except? -1 nogil:
        cdef Py_ssize_t width = self.rows.width
        if not self.fixed:
            self.rows.spread(&self.factor[0, 0])
            self.usable = factorise(&self.factor[0, 0], width) >= 0
        self.rows.average(&self.mean[0])
        if not self.usable:
            return NAN
        return self.rows.n * solve(&self.factor[0, 0], width, &self.mean[0], &self.factor[width, 0])
