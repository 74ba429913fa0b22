"""The lowest point, within a box, of the maximum of some planes: a cutting-plane master problem.

HiGHS solves these too, but a call to it costs more than a whole small fit. This dual simplex
method keeps its basis, so a new plane or a new box takes a few pivots.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from censel._core.dense cimport add_multiple, dot

import numpy as np


@cython.final
cdef class Planes:
    """Minimise height + tilt'z over (z, height), with height >= offset + gradient'z for each plane.

    Constraint c reads normal[c]'(z, height) >= bound[c]. The first 2 * size are the box's sides.
    """

    cdef Py_ssize_t size, count
    cdef bint started
    cdef double[:, ::1] normal, inverse
    cdef double[::1] bound, cost, point, price, column
    cdef Py_ssize_t[::1] basis

    def __init__(self, Py_ssize_t size):
        cdef Py_ssize_t j
        self.size, self.count = size, 2 * size
        self.normal, self.bound = np.zeros((4 * size + 32, size + 1)), np.zeros(4 * size + 32)
        self.cost, self.point, self.price, self.column = np.zeros((4, size + 1))
        self.basis = np.empty(size + 1, np.intp)
        self.cost[size] = 1.0
        for j in range(size):
            self.normal[2 * j, j], self.normal[2 * j + 1, j] = 1.0, -1.0

    def add(self, const double[::1] z, double height, const double[::1] gradient):
        """Add the plane through (z, height)."""
        cdef Py_ssize_t j
        if z.shape[0] != self.size or gradient.shape[0] != self.size:
            raise ValueError(f"expected vectors of length {self.size}")
        if self.count == self.bound.shape[0]:
            self.normal = np.concatenate([self.normal, np.zeros_like(self.normal)])
            self.bound = np.concatenate([self.bound, np.zeros_like(self.bound)])
        for j in range(self.size):
            self.normal[self.count, j] = -gradient[j]
            height -= gradient[j] * z[j]
        self.normal[self.count, self.size], self.bound[self.count] = 1.0, height
        self.count += 1

    def set_tilt(self, const double[::1] tilt):
        """Add tilt'z to the objective from now on."""
        self.cost[:self.size] = tilt
        self.started = False

    cdef int invert(self) except -1 nogil:
        """Invert the basis's normals afresh, so that rounding cannot build up; 0 if singular."""
        with gil:
            try:
                self.inverse = np.linalg.inv(np.take(self.normal, self.basis, 0).T)
            except np.linalg.LinAlgError:
                return 0
        return 1

    cdef inline double shortfall(self, Py_ssize_t c) noexcept nogil:
        return self.bound[c] - dot(&self.normal[c, 0], &self.point[0], self.size + 1)

    cdef void express(self, const double *vector, double *shares) noexcept nogil:
        """Write a vector as a combination of the basis's normals."""
        cdef Py_ssize_t i
        for i in range(self.size + 1):
            shares[i] = dot(&self.inverse[i, 0], vector, self.size + 1)

    cdef void go_to_vertex(self) noexcept nogil:
        """Solve the basis's equations, refining once, and price its constraints."""
        cdef Py_ssize_t m = self.size + 1, i, _repeat
        for _repeat in range(2):
            for i in range(m):
                self.column[i] = self.shortfall(self.basis[i])
            for i in range(m):
                add_multiple(&self.point[0], &self.inverse[i, 0], self.column[i], m)
        self.express(&self.cost[0], &self.price[0])

    cdef void restart(self) noexcept nogil:
        """The newest plane, with the corner of the box where it is lowest."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.basis[j] = 2 * j + (self.cost[j] < self.normal[self.count - 1, j])
            self.point[j] = 0.0
        self.basis[self.size], self.point[self.size] = self.count - 1, 0.0
        self.started = True

    cdef bint pivot_to_optimum(self, double radius, double tolerance) except -1 nogil:
        cdef Py_ssize_t m = self.size + 1, pivots, c, i, j, entering, leaving
        cdef double worst, gap, ratio, lowest, largest
        for pivots in range(100 * m + 2 * self.count):
            if pivots % 16 == 0 and not self.invert():
                return False
            self.go_to_vertex()
            entering, worst = -1, 1e-9 * radius
            for c in range(self.count):
                if c == 2 * self.size:
                    if entering >= 0:
                        break
                    worst = tolerance
                gap = self.shortfall(c)
                if gap > worst:
                    entering, worst = c, gap
            if entering < 0:
                return True
            self.express(&self.normal[entering, 0], &self.column[0])
            largest = 0.0
            for i in range(m):
                largest = max(largest, fabs(self.column[i]))
            leaving, lowest = -1, INFINITY
            for i in range(m):
                if self.column[i] > 1e-11 * largest:
                    ratio = (max(self.price[i], 0.0) + 1e-18) / self.column[i]
                    if ratio < lowest:
                        leaving, lowest = i, ratio
            if leaving < 0:
                return False
            self.basis[leaving] = entering
            for j in range(m):
                self.inverse[leaving, j] /= self.column[leaving]
            for i in range(m):
                if i != leaving:
                    add_multiple(&self.inverse[i, 0], &self.inverse[leaving, 0], -self.column[i], m)
        return False

    def lowest(self, const double[::1] centre, double radius, double tolerance):
        """Minimise over the box of half-width `radius`, letting planes be missed by `tolerance`.

        Returns z, the height, whether the box binds, and whether no other point can be as low.
        Returns None if rounding defeats the method.
        """
        cdef Py_ssize_t j
        cdef bint solved, binds = False, unique = True
        if centre.shape[0] != self.size or self.count == 2 * self.size:
            raise ValueError(f"expected at least one plane, and a centre of length {self.size}")
        with nogil:
            for j in range(self.size):
                self.bound[2 * j], self.bound[2 * j + 1] = centre[j] - radius, -centre[j] - radius
            solved = self.started and self.pivot_to_optimum(radius, tolerance)
            if not solved:
                self.restart()
                solved = self.started = self.pivot_to_optimum(radius, tolerance)
            for j in range(self.size + 1):
                binds |= self.basis[j] < 2 * self.size
                unique &= self.price[j] > 1e-7
        if not solved:
            return None
        return np.array(self.point[:self.size]), self.point[self.size], binds, unique and not binds
