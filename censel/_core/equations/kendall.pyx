"""Kendall's estimating function, in O(n log n) for each covariate.

Inputs: an `Ordering`, each covariate's dense ranks within the strata, and slopes.

Outputs: the terms, U / n and V (see `Equations`), or a projection of them.

Order: the residuals are sorted at each move.

With e the residuals and d the event flags, subject i has the pair sum (Bouadoumou 2011)

    R_i = sum over j of sign(x_i - x_j) [d_i 1(e_j > e_i) - d_j 1(e_i > e_j)].

`sign_trees` finds those sums for one covariate, and `PairEquations` turns them into terms.
"""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from censel._core.blocks cimport add_multiple, copies_from, counted_sum
from censel._core.equations.base cimport Equations
from censel._core.equations.pairs cimport PairEquations
from censel._core.equations.sign_trees cimport (
    Forest, Signs, forest_size, plant_forest, write_pair_sums, write_signs,
)
from censel._core.order.groups cimport Groups
from censel._core.order.ordering cimport Ordering
from censel._core.platform cimport check_interrupt, vectorised

import numpy as np


cdef vectorised vectorised_pair_sums(Groups groups, const uint32_t *rank, Forest forest,
                                     const Signs *signs, double scale, double *out) noexcept nogil:
    write_pair_sums(groups, rank, forest, signs, scale, out)


@cython.final
cdef class KendallEquations(PairEquations):
    """Kendall's function, or a `projection` of it."""

    cdef const uint32_t[:, ::1] ranks, top_rank
    cdef const double[:, ::1] projection
    cdef Signs signs
    cdef uint32_t[::1] sorted_rank  # one covariate's rank at each position
    cdef double[::1] tree_scratch  # `sort_ranks` uses it first, and then each stratum's trees

    def __init__(self, Ordering ordering, bint jackknife, const uint32_t[:, ::1] ranks,
                 const uint32_t[:, ::1] top_rank, KendallEquations within=None,
                 const double[:, ::1] projection=None):
        cdef Py_ssize_t width = ordering.p if projection is None else projection.shape[0]
        self.allocate(ordering, size=ordering.p, width=width, any_design=True)
        if not (ranks.shape[0] == self.size == top_rank.shape[0] and ranks.shape[1] == ordering.n
                and top_rank.shape[1] == ordering.n_strata):
            raise ValueError("ranks and top_rank need a run for each column of x")
        if projection is not None and projection.shape[1] != self.size:
            raise ValueError(f"a projection needs {self.size} columns")
        self.jackknife = jackknife
        self.within = within
        self.ranks = ranks
        self.top_rank = top_rank
        self.projection = projection
        self.sorted_rank = np.empty(ordering.n_positions, np.uint32)
        self.tree_scratch = np.empty(forest_size(ordering.n))
        write_signs(&self.signs)

    cdef void sort_ranks(self, Py_ssize_t j) noexcept nogil:
        """Set `sorted_rank` for covariate j."""
        cdef Py_ssize_t k
        cdef const uint32_t *row = &self.ordering.row[0]
        cdef uint32_t *row_rank = <uint32_t *>&self.tree_scratch[0]
        cdef uint32_t *sorted_rank = &self.sorted_rank[0]
        # Memory streams far quicker in order, and the scattered reads then find the copy in cache.
        memcpy(row_rank, &self.ranks[j, 0], self.ordering.n * sizeof(uint32_t))
        for k in range(self.ordering.n_positions):
            sorted_rank[k] = row_rank[row[k]]

    cdef int write_column(self, Py_ssize_t j, double *out, double *total) except -1 nogil:
        """Write each position's term for covariate j.

        If `total` is not NULL, add their sum by mass to it instead, with `out` as scratch space.
        """
        cdef Py_ssize_t s
        cdef Groups groups
        cdef Forest forest
        self.sort_ranks(j)
        for s in range(self.ordering.n_strata):
            groups = self.ordering.groups(s)
            forest = plant_forest(&groups, n_ranks=self.top_rank[j, s] + 1,
                                  memory=&self.tree_scratch[0], total=total)
            vectorised_pair_sums(groups, &self.sorted_rank[0], forest, &self.signs,
                                 scale=self.ordering.pair_scale[s] / (self.n - 1), out=out)
            if total != NULL and forest.words == NULL:  # a sweep over bits has added its own
                total[0] += counted_sum(out + groups.first, copies_from(groups.mass, groups.first),
                                        groups.end - groups.first)
        return check_interrupt(self.ordering.n_positions)

    cdef int write_position_terms(self) except -1 nogil:
        cdef Py_ssize_t n_positions = self.ordering.n_positions, i, j
        cdef double *column = &self.ordering.scratch[0]
        if self.projection is None:
            for j in range(self.size):
                self.write_column(j, out=&self.position_terms[j, 0], total=NULL)
            return 0
        for i in range(self.width):
            memset(&self.position_terms[i, 0], 0, n_positions * sizeof(double))
        for j in range(self.size):
            self.write_column(j, out=column, total=NULL)
            for i in range(self.width):
                add_multiple(&self.position_terms[i, 0], column, self.projection[i, j], n_positions)
        return 0

    cdef int write_mean(self, double *mean) except -1 nogil:
        """Find U one covariate at a time, which stays in cache, if it is the plain sum of R."""
        cdef Py_ssize_t j
        cdef bint has_own_pairs = self.within is not None or self.ordering.isolated
        if self.projection is not None or (self.jackknife and has_own_pairs):
            return Equations.write_mean(self, mean)
        for j in range(self.size):
            mean[j] = 0.0
            self.write_column(j, out=&self.ordering.scratch[0], total=mean + j)
            mean[j] /= self.n
        return 0

    def projected(self, projection):
        """Return the kernel of projection @ U, which stores only the projected terms."""
        within = None if self.within is None else self.within.projected(projection)
        if self.projection is not None:
            projection = projection @ np.asarray(self.projection)
        return KendallEquations(self.ordering, jackknife=self.jackknife, ranks=self.ranks,
                                top_rank=self.top_rank, within=within, projection=projection)
