"""A way of collecting data that a `Design` cannot describe."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._input.arguments import as_count
from censel._input.choices import choose
from censel._methods.base import DESIGNS
from censel._types import Floats
from censel.simulate._design import as_slopes
from censel.simulate._recording import Recording

_REQUIRED = ("X", "time", "event")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A whole study, with its own censoring and any weights, strata, clusters or entry times.

    Parameters
    ----------
    coef : sequence of float
        The true slopes on ``log(time)``.
    draw : callable
        ``draw(rng, n, coef)`` gives a dict of arrays for `censel.fit`: ``X``, ``time`` and
        ``event``, and any of ``counts``, ``weights``, ``strata``, ``cluster``, ``entry`` and
        ``subject``.
    name : str
    """

    _: KW_ONLY
    coef: Sequence[float]
    draw: Callable[[Generator, int, Floats], Mapping[str, Any]]
    name: str = "custom"

    def __post_init__(self) -> None:
        object.__setattr__(self, "coef", as_slopes(self.coef))
        if not callable(self.draw):
            raise TypeError(f"draw must be a function of (rng, n, coef), not {self.draw!r}.")

    def __repr__(self) -> str:
        return f"<censel.simulate.Scenario {self.name}: coef={list(self.coef)}>"

    def sample(
        self, n: int, *, resolution: float = 0, rounding: str | None = None, rng: Any = None
    ) -> dict[str, Any]:
        """Draw the arguments for ``censel.fit(**sample)``.

        The options are those of `Design.sample`. Entry times are rounded as exit times are.
        """
        n, recording = as_count(n, "n", 1), Recording.checked(resolution, rounding)
        drawn = self.draw(np.random.default_rng(rng), n, np.array(self.coef))
        if not isinstance(drawn, Mapping) or not drawn.keys() >= set(_REQUIRED):
            raise ValueError(
                f"The draw of the scenario {self.name!r} must give a dict with X, time and event."
            )
        known = (*_REQUIRED, "counts", *DESIGNS)
        sample = {choose(name, known, "array"): np.asarray(drawn[name]) for name in drawn}
        rows, p = sample["time"].size, len(self.coef)
        if sample["X"].size != rows * p:
            raise ValueError(
                f"The scenario {self.name!r} drew an X of shape {sample['X'].shape}, but its times "
                f"and coef need {(rows, p)}."
            )
        return recording.of_sample(sample)
