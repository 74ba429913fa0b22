import numpy as np
from numpy.typing import NDArray

from censel._core.order.episodes import Episodes
from censel._types import Floats

class Ordering:
    n: int
    p: int
    places: int
    n_groups: int
    n_strata: int
    n_units: int
    subjects: float
    isolated: bool
    def __init__(
        self,
        x: Floats,
        y: Floats,
        event: NDArray[np.uint8],
        roundoff: Floats,
        slack: float = 0.0,
        *,
        copies: Floats | None = None,
        weight: Floats | None = None,
        bounds: NDArray[np.intp] | None = None,
        scale: Floats | None = None,
        unit: NDArray[np.int32] | None = None,
        isolated: bool = False,
        entry: Floats | None = None,
        episodes: Episodes | None = None,
    ) -> None: ...
    def sort(self, slopes: Floats) -> None: ...
    def order(self) -> NDArray[np.uint32]: ...
    def residuals(self) -> Floats: ...
    def by_row(self, values: Floats) -> Floats: ...
    def exits(self) -> Floats: ...
    def factors(self) -> Floats | None: ...
    def group_starts(self) -> NDArray[np.uint32]: ...
    def first_groups(self) -> NDArray[np.intp]: ...
    def mean(self) -> float: ...
    def risk_table(self) -> tuple[Floats, Floats, Floats]: ...
    def kaplan_meier(self) -> tuple[Floats, Floats, Floats]: ...
