"""Newton's iteration with a fixed slope and gain, for any estimating function."""

from libc.math cimport sqrt

from censel._core.dense cimport multiply
from censel._core.platform cimport poll
from censel._core.equations.base cimport Equations

import numpy as np


def iterate(Equations equations not None, const double[::1] origin, const double[:, ::1] root,
            const double[:, ::1] whitener, const double[:, ::1] newton, const double[::1] start,
            double gain, Py_ssize_t steps, double enough):
    """The points z visited, and the residuals r = whitener @ U / n at origin + root @ z.

    A step is gain * newton @ r, and no longer than 2 * gain. The walk ends early at a residual
    no longer than `enough`.
    """
    cdef Py_ssize_t size = equations.size, done = 0, j
    if not (size == equations.width == origin.shape[0] == start.shape[0] == root.shape[0]
            == root.shape[1] == whitener.shape[0] == whitener.shape[1] == newton.shape[0]
            == newton.shape[1]) or steps < 1:
        raise ValueError("the matrices do not match the rows, or there are no steps")
    path = np.empty((2, steps + 1, size))
    cdef double[:, :, ::1] view = path
    cdef double *spare = &view[1, steps, 0]
    cdef double length
    view[0, 0, :] = start
    with nogil:
        while done < steps:
            multiply(root, &view[0, done, 0], spare)
            for j in range(size):
                spare[j] += origin[j]
            equations.go(spare)
            equations.average(spare)
            poll(equations.count * size)
            done += 1
            if multiply(whitener, spare, &view[1, done - 1, 0]) <= enough * enough:
                break
            length = sqrt(multiply(newton, &view[1, done - 1, 0], spare))
            for j in range(size):
                view[0, done, j] = view[0, done - 1, j] + spare[j] * gain / max(length / 2.0, 1.0)
    return path[0, :done], path[1, :done]
