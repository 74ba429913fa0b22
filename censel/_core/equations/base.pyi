"""The interface of every estimating function's kernel."""

from censel._core.order.ordering import Ordering
from censel._types import Floats

class Equations:
    """An estimating function U, a sum of one term for each unit, on one thread's workspace.

    Call `move` first. The other methods then give results at those parameters. An intercept, if
    there is one, is the first parameter.
    """

    ordering: Ordering
    """The order of the residuals at the current parameters."""
    n: float
    """The number of independent units, counting their copies."""
    size: int
    """The number of parameters."""
    width: int
    """The number of equations."""
    count: int
    """The number of terms that are stored: one for each distinct unit, or event."""
    def move(self, parameters: Floats) -> None:
        """Go to these parameters."""

    def mean(self) -> Floats:
        """Return U / n."""

    def means(self, points: Floats) -> Floats:
        """Return U / n at each row of `points`. The kernel stays at the last one."""

    def variance(self) -> Floats:
        """Return V, the estimated variance of U / sqrt(n)."""

    def second_moment(self) -> Floats:
        """Return V1, the mean outer product of the terms. It is V only if they are uncorrelated."""

    def contributions(self) -> Floats:
        """Return a (count, width) view of the terms, which is valid until the next call.

        They are in the order of the units if the ordering has those or entry times, and otherwise
        in the order of the positions.
        """

    def influence(self) -> Floats:
        """Return the first-order effect on U of a mass of one at each position, a row for each.

        It may be a view, which is valid until the next call.
        """

    def projected(self, projection: Floats) -> Equations:
        """Return the kernel of the equations projection @ U, which shares this one's ordering."""
