"""The lowest point, within a box, of the maximum of some planes: a cutting-plane master problem.

Inputs: planes over `size` variables z, added one at a time; a box; and optionally a tilt.

Outputs: the (z, height) that minimises height + tilt' z, with z in the box and the height on or
above every plane.

Order: any.

Each side of the box and each plane is a constraint normal' (z, height) >= bound. A basis is
size + 1 constraints, which meet in a vertex. The dual simplex method keeps the basis's prices (its
Lagrange multipliers) non-negative, and exchanges a violated constraint into it until there is none.
HiGHS solves these problems too, but a call to it costs more than a whole small fit. Here the basis
is kept between calls, so a new plane or a new box takes a few pivots.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from censel._core.blocks cimport add_multiple
from censel._core.dense cimport dot

import numpy as np

cdef enum:
    NO_CONSTRAINT = -1

    # At first there is room for as many planes as sides, and this many more. It doubles when full.
    SPARE_PLANES = 32

    # The basis is inverted afresh after this many pivots. With more, the rounding errors of the
    # updates build up; with fewer, more time goes on calls to NumPy.
    PIVOTS_PER_INVERSION = 16

    # A guard against cycling: the pivots allowed for each variable, and for each constraint.
    PIVOTS_PER_VARIABLE = 100
    PIVOTS_PER_CONSTRAINT = 2

    # The vertex is solved for once, and then once more to remove the first solution's error.
    VERTEX_SOLVES = 2

# A vertex may lie outside the box by this share of its radius, which allows for rounding error.
cdef double BOX_TOLERANCE = 1e-9

# A pivot below this share of the largest may be rounding error, and would leave the basis singular.
cdef double SMALLEST_PIVOT = 1e-11

# This is added to each price, so that among zero prices the largest pivot is chosen.
cdef double PRICE_TIE_BREAK = 1e-18

# A price up to this may be a rounded zero. The objective could then be flat along an edge.
cdef double ZERO_PRICE = 1e-7


@cython.final
cdef class Planes:
    """A growing set of planes over `size` variables, with the basis of the last lowest point."""

    cdef Py_ssize_t size
    cdef double[::1] cost  # (tilt, 1)

    # The constraints. Numbers 2 j and 2 j + 1 are the lower and upper sides for z_j, and the planes
    # follow the sides.
    cdef Py_ssize_t n_sides, n_constraints
    cdef double[:, ::1] normal
    cdef double[::1] bound

    # The basis, with an entry for each of its constraints.
    cdef bint has_basis
    cdef Py_ssize_t[::1] basis
    cdef double[:, ::1] inverse  # of the matrix whose columns are their normals
    cdef double[::1] price  # the cost, as a combination of their normals
    cdef double[::1] pivots  # the entering constraint's normal, as such a combination
    cdef double[::1] shortfalls  # by how much `vertex` misses each
    cdef double[::1] vertex  # (z, height)

    def __init__(self, Py_ssize_t size):
        cdef Py_ssize_t room = 4 * size + SPARE_PLANES, j
        self.size = size
        self.n_sides = 2 * size
        self.n_constraints = self.n_sides
        self.normal = np.zeros((room, size + 1))
        self.bound = np.zeros(room)
        self.basis = np.empty(size + 1, np.intp)
        self.cost, self.price, self.pivots, self.shortfalls, self.vertex = np.zeros((5, size + 1))
        self.cost[size] = 1.0
        for j in range(size):
            self.normal[2 * j, j] = 1.0
            self.normal[2 * j + 1, j] = -1.0

    def add(self, const double[::1] z, double height, const double[::1] gradient):
        """Add the plane that has this height and gradient at z."""
        cdef Py_ssize_t new = self.n_constraints, j
        cdef double height_at_zero = height
        if z.shape[0] != self.size or gradient.shape[0] != self.size:
            raise ValueError(f"expected vectors of length {self.size}")
        if new == self.bound.shape[0]:
            self.normal = np.concatenate([self.normal, np.zeros_like(self.normal)])
            self.bound = np.concatenate([self.bound, np.zeros_like(self.bound)])

        for j in range(self.size):
            self.normal[new, j] = -gradient[j]
            height_at_zero -= gradient[j] * z[j]
        self.normal[new, self.size] = 1.0
        self.bound[new] = height_at_zero
        self.n_constraints += 1

    def set_tilt(self, const double[::1] tilt):
        """Add tilt' z to the objective, in place of any earlier tilt."""
        self.cost[:self.size] = tilt
        self.has_basis = False  # its prices could turn negative

    def lowest(self, const double[::1] centre, double radius, double tolerance):
        """Minimise over the box of half-width `radius`. cuts.pyi describes the results."""
        cdef Py_ssize_t j
        cdef bint box_binds = False, unique = True
        if centre.shape[0] != self.size or self.n_constraints == self.n_sides:
            raise ValueError(f"expected at least one plane, and a centre of length {self.size}")
        with nogil:
            for j in range(self.size):
                self.bound[2 * j] = centre[j] - radius
                self.bound[2 * j + 1] = -centre[j] - radius
            if self.has_basis:
                self.has_basis = self.pivot_to_optimum(radius, tolerance)
            if not self.has_basis:
                self.start_basis()
                self.has_basis = self.pivot_to_optimum(radius, tolerance)
        if not self.has_basis:
            return None

        for j in range(self.size + 1):
            if self.basis[j] < self.n_sides:
                box_binds = True
            if box_binds or not self.price[j] > ZERO_PRICE:
                unique = False
        return np.array(self.vertex[:self.size]), self.vertex[self.size], box_binds, unique

    cdef void start_basis(self) noexcept nogil:
        """Take the newest plane, and the sides at the corner of the box where it is lowest."""
        cdef Py_ssize_t newest = self.n_constraints - 1, j
        for j in range(self.size):
            if self.cost[j] < self.normal[newest, j]:  # the objective falls as z_j rises
                self.basis[j] = 2 * j + 1
            else:
                self.basis[j] = 2 * j
            self.vertex[j] = 0.0
        self.basis[self.size] = newest
        self.vertex[self.size] = 0.0

    cdef bint pivot_to_optimum(self, double radius, double tolerance) except -1 nogil:
        """Exchange constraints until the vertex violates none. Returns whether that succeeded."""
        cdef Py_ssize_t pivot, entering, leaving
        cdef Py_ssize_t max_pivots = (PIVOTS_PER_VARIABLE * (self.size + 1)
                                      + PIVOTS_PER_CONSTRAINT * self.n_constraints)
        for pivot in range(max_pivots):
            if pivot % PIVOTS_PER_INVERSION == 0 and not self.invert():
                return False
            self.go_to_vertex()

            entering = self.most_violated(0, self.n_sides, allowed=BOX_TOLERANCE * radius)
            if entering == NO_CONSTRAINT:
                entering = self.most_violated(self.n_sides, self.n_constraints, allowed=tolerance)
            if entering == NO_CONSTRAINT:
                return True

            self.express(&self.normal[entering, 0], &self.pivots[0])
            leaving = self.first_to_leave()
            if leaving == NO_CONSTRAINT:
                return False
            self.exchange(leaving, entering)
        return False

    cdef bint invert(self) except -1 nogil:
        """Set `inverse` afresh. Returns False if the basis is singular."""
        with gil:
            try:
                self.inverse = np.linalg.inv(np.take(self.normal, self.basis, axis=0).T)
            except np.linalg.LinAlgError:
                return False
        return True

    cdef inline double shortfall(self, Py_ssize_t constraint) noexcept nogil:
        """Return by how much the vertex violates a constraint. It is negative if there is slack."""
        cdef double attained = dot(&self.normal[constraint, 0], &self.vertex[0], self.size + 1)
        return self.bound[constraint] - attained

    cdef void express(self, const double *vector, double *combination) noexcept nogil:
        """Write a vector as a combination of the basis's normals."""
        cdef Py_ssize_t i
        for i in range(self.size + 1):
            combination[i] = dot(&self.inverse[i, 0], vector, self.size + 1)

    cdef void go_to_vertex(self) noexcept nogil:
        """Move `vertex` to where the basis's constraints meet, and set their prices."""
        cdef Py_ssize_t length = self.size + 1, i, _solve
        for _solve in range(VERTEX_SOLVES):
            for i in range(length):
                self.shortfalls[i] = self.shortfall(self.basis[i])
            for i in range(length):
                add_multiple(&self.vertex[0], &self.inverse[i, 0], self.shortfalls[i], length)
        self.express(&self.cost[0], &self.price[0])

    cdef Py_ssize_t most_violated(self, Py_ssize_t first, Py_ssize_t end,
                                  double allowed) noexcept nogil:
        """Return the constraint in a range with the largest shortfall, if it exceeds `allowed`."""
        cdef Py_ssize_t constraint, worst = NO_CONSTRAINT
        cdef double largest = allowed, shortfall
        for constraint in range(first, end):
            shortfall = self.shortfall(constraint)
            if shortfall > largest:
                worst = constraint
                largest = shortfall
        return worst

    cdef Py_ssize_t first_to_leave(self) noexcept nogil:
        """Return the entry of the basis whose price first falls to zero as the new one rises."""
        cdef Py_ssize_t i, leaving = NO_CONSTRAINT
        cdef double largest_pivot = 0.0, lowest_ratio = INFINITY, ratio
        for i in range(self.size + 1):
            largest_pivot = max(largest_pivot, fabs(self.pivots[i]))
        for i in range(self.size + 1):
            if self.pivots[i] > SMALLEST_PIVOT * largest_pivot:
                ratio = (max(self.price[i], 0.0) + PRICE_TIE_BREAK) / self.pivots[i]
                if ratio < lowest_ratio:
                    leaving = i
                    lowest_ratio = ratio
        return leaving

    cdef void exchange(self, Py_ssize_t leaving, Py_ssize_t entering) noexcept nogil:
        """Put a constraint into entry `leaving` of the basis, and update the inverse."""
        cdef Py_ssize_t length = self.size + 1, i, j
        cdef double *pivot_row = &self.inverse[leaving, 0]
        self.basis[leaving] = entering
        for j in range(length):
            pivot_row[j] /= self.pivots[leaving]
        for i in range(length):
            if i != leaving:
                add_multiple(&self.inverse[i, 0], pivot_row, -self.pivots[i], length)
