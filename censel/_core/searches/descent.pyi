"""Minimising a statistic over the nuisance parameters, for a profile."""

from collections.abc import Callable
from typing import Protocol, type_check_only

from censel._core.likelihoods.statistic import Statistic
from censel._types import Floats

@type_check_only
class _Limits(Protocol):
    """The limits of a search. Distances are from the estimate, in standard errors."""

    @property
    def roughness(self) -> float:
        """The size of U's steps in its standard deviations, or 0 if the statistic is smooth."""

    @property
    def n_evaluations(self) -> int:
        """The evaluations of the whole statistic to spend on improving the first-order minimum."""

    @property
    def direct_distance(self) -> float:
        """The distance up to which the nuisance equations are solved without stops on the way."""

    @property
    def tolerance(self) -> float:
        """The share of the distance to which those equations are solved."""

    @property
    def max_steps(self) -> int:
        """The most Gauss-Newton steps that solving them may take, at each stop."""

    @property
    def far(self) -> float:
        """The distance beyond which that number of steps falls in inverse proportion."""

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
        The limits of the search.
    checkpoint
        A function that is called about once a millisecond. It may raise to end the search.
    """

    def __init__(
        self,
        *,
        whole: Statistic,
        projected: Statistic,
        origin: Floats,
        toward: Floats,
        directions: Floats,
        gauss_newton: Floats,
        search: _Limits,
        checkpoint: Callable[[], None],
    ) -> None: ...
    def minimise(self, offset: Floats, enough: float = 0.0) -> float:
        """Return the lowest statistic found at `offset`, or the first at or below `enough`.

        It is NaN if the statistic had no value at any point that was tried.
        """
