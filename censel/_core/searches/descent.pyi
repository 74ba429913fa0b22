"""Minimising a statistic over the nuisance parameters, for a profile."""

from collections.abc import Callable

from censel._core.likelihoods.statistic import Statistic
from censel._types import Floats

class Descent:
    """One thread's search over the nuisance parameters z.

    The parameters are origin + toward @ offset + directions @ z. Both the offset and z are in
    standard errors.

    Parameters
    ----------
    whole
        The statistic of all the equations.
    projected
        The statistic of those combinations of the equations that z cannot move, which is the
        minimum of `whole` to first order. Pass `whole` itself to do without it.
    origin, toward, directions
        The estimate, and the directions of the tested and of the nuisance parameters.
    gauss_newton
        The matrix that takes U / n to a Gauss-Newton step in z.
    search
        The limits of the search, which the fields of `Descent` in descent.pyx explain.
    checkpoint
        A function that is called about once a millisecond. It may raise to end the search.
    """

    def __init__(
        self,
        whole: Statistic,
        projected: Statistic,
        origin: Floats,
        toward: Floats,
        directions: Floats,
        gauss_newton: Floats,
        search: tuple[float, int, float, float, int, float],
        checkpoint: Callable[[], None],
    ) -> None: ...
    def minimise(self, offset: Floats, enough: float = 0.0) -> float:
        """Return the lowest statistic found at `offset`, or the first at or below `enough`.

        It is NaN if the statistic had no value at any point that was tried.
        """
