cimport cython

from censel._core.equations.events cimport EventEquations
from censel._core.likelihoods.likelihood cimport Likelihood
from censel._core.likelihoods.statistic cimport Statistic


@cython.final
cdef class CensoredLikelihood(Statistic):
    cdef EventEquations events
    cdef Likelihood hull
    cdef Py_ssize_t width
    cdef readonly Py_ssize_t steps
    # `change` holds the gradient in p, and then the Newton step.
    cdef double[::1] mass, change, spread
    cdef double[::1] direct, seen, gram, lost, state, multiplier, right, missed

    cdef void set_gradient(self) noexcept nogil
    cdef void eliminate(self) noexcept nogil
    cdef double find_multiplier(self) noexcept nogil
    cdef double set_step(self) noexcept nogil
    cdef double drop(self, double length) noexcept nogil
