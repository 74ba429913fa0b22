"""A way of collecting data that a `Design` cannot describe."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._frontend.arguments import as_count
from censel._frontend.choices import choose
from censel._methods.base import DESIGNS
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
        ``subject``. If it has a keyword ``follow_up``, it is given a function to apply to its
        censoring times, which moves them to where ``censored_at`` says.
    name : str
    """

    _: KW_ONLY
    coef: Sequence[float]
    draw: Callable[..., Mapping[str, Any]]
    name: str = "custom"

    def __post_init__(self) -> None:
        object.__setattr__(self, "coef", as_slopes(self.coef))
        if not callable(self.draw):
            raise TypeError(f"draw must be a function of (rng, n, coef), not {self.draw!r}.")

    def __repr__(self) -> str:
        return f"<censel.simulate.Scenario {self.name}: coef={list(self.coef)}>"

    def sample(
        self,
        n: int,
        *,
        resolution: float = 0,
        rounding: str | None = None,
        censored_at: str | None = None,
        rng: Any = None,
    ) -> dict[str, Any]:
        """Draw the arguments for ``censel.fit(**sample)``.

        The options are those of `Design.sample`. Entry times are rounded as exit times are.
        """
        n, recording = as_count(n, "n", 1), Recording.checked(resolution, rounding, censored_at)
        return recording.of_sample(unrounded_sample(self, n, recording, np.random.default_rng(rng)))


def unrounded_sample(
    scenario: Scenario, n: int, recording: Recording, rng: Generator
) -> dict[str, Any]:
    """The times are not yet rounded, but follow-up ends where ``recording`` says."""
    coef = np.array(scenario.coef)
    if not recording.moves_follow_up:
        return _checked(scenario, scenario.draw(rng, n, coef))
    if "follow_up" in inspect.signature(scenario.draw).parameters:
        return _checked(scenario, scenario.draw(rng, n, coef, follow_up=recording.follow_up))
    sample = recording.of_whole_follow_up(_checked(scenario, scenario.draw(rng, n, coef)))
    if sample is None:
        raise ValueError(
            f"censored_at={recording.censored_at!r} needs follow-up that ends at an edge of a bin, "
            f"and that of the scenario {scenario.name!r} does not. Give its draw a keyword "
            "follow_up, and apply that function to the censoring times."
        )
    return sample


def _checked(scenario: Scenario, drawn: Any) -> dict[str, Any]:
    if not isinstance(drawn, Mapping) or not drawn.keys() >= set(_REQUIRED):
        raise ValueError(
            f"The draw of the scenario {scenario.name!r} must give a dict with X, time and event."
        )
    known = (*_REQUIRED, "counts", *DESIGNS)
    sample = {choose(name, known, "array"): np.asarray(drawn[name]) for name in drawn}
    rows, p = sample["time"].size, len(scenario.coef)
    if sample["X"].size != rows * p:
        raise ValueError(
            f"The scenario {scenario.name!r} drew an X of shape {sample['X'].shape}, but its times "
            f"and coef need {(rows, p)}."
        )
    return sample
