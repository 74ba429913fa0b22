from collections.abc import Callable

from censel._core.likelihoods.statistic import Statistic
from censel._types import Floats

class Descent:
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
    def minimise(self, offset: Floats, enough: float = 0.0) -> float: ...
