"""Draw samples from a whole study, which may have weights, strata, clusters or entry times."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._frontend.arguments import as_count
from censel._frontend.choices import choose
from censel._methods.base import DESIGNS
from censel._pickling import PickledByPublicName
from censel.simulate._design import as_slopes
from censel.simulate._recording import FitArrays, Recording

_REQUIRED_ARRAYS = ("X", "time", "event")
_ALLOWED_ARRAYS = (*_REQUIRED_ARRAYS, "counts", *DESIGNS)


@dataclass(frozen=True, eq=False)
class Scenario(PickledByPublicName):
    """A whole study to simulate, with its censoring and any weights, strata, clusters or entry.

    Unlike a `Design`, a scenario sets its own rate of censoring, and has no intercept to study.

    The parameters are keyword-only, and each is also a read-only attribute. To change the true
    slopes of a built-in scenario, or their number, use ``dataclasses.replace(scenario, coef=...)``.

    Parameters
    ----------
    coef : sequence of float
        The true slopes on log time, one for each covariate. They are stored as a tuple.
    draw : callable
        ``draw(rng, n, coef)`` returns a dict of arrays for `censel.fit`. It must hold ``X``,
        ``time`` and ``event``, and may hold ``counts``, ``weights``, ``strata``, ``cluster``,
        ``entry`` and ``subject``. Every random number must come from ``rng``, which is a
        `numpy.random.Generator`.

        To support ``censored_at="end"`` or ``"start"``, give ``draw`` a keyword ``follow_up``. It
        receives a function to apply to the censoring times, which moves them to that edge of their
        bins. The keyword is not needed if the censoring times already lie on the edges.
    name : str, default "custom"
        What messages call the scenario.

    See Also
    --------
    Design : A model whose rate of censoring can be chosen.
    study : Fit many samples from a scenario.

    Examples
    --------
    >>> from censel.simulate import SCENARIOS
    >>> list(SCENARIOS["midway-treatment"].sample(300, rng=1))
    ['X', 'time', 'event', 'entry', 'subject']
    """

    _: KW_ONLY
    coef: Sequence[float]
    draw: Callable[..., Mapping[str, Any]]
    name: str = "custom"

    def __post_init__(self) -> None:
        # The class is frozen, so this is the only way to store the checked value.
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
        """Draw one sample, as the arguments for ``censel.fit(**sample)``.

        Parameters
        ----------
        n : int
            The size of the study. It need not be the number of rows: a case-cohort sample is drawn
            from a cohort of ``n``, and a subject may have several episodes.
        resolution : float, default 0
            Record the times as multiples of this. Entry times are rounded as exit times are. The
            default records them exactly.
        rounding : {"up", "down", "nearest"}, optional
            How times are rounded to the resolution. The default is ``"up"``.
        censored_at : {"end", "within", "start"}, optional
            With ``"end"`` or ``"start"``, each subject's follow-up is first moved to that edge of
            its bin, which is the range of times recorded as the same multiple. Otherwise censoring
            times are rounded just as event times are.
        rng : int, SeedSequence or Generator, optional
            Anything that `numpy.random.default_rng` takes. By default, each call gives a new
            sample.

        Returns
        -------
        dict of str to ndarray
            ``X``, ``time`` and ``event``, and whichever other arrays the scenario draws.
        """
        n = as_count(n, "n", least=1)
        recording = Recording.checked(resolution, rounding, censored_at)
        sample = draw_scenario(self, np.random.default_rng(rng), n=n, recording=recording)
        return recording.round_sample(sample)


def draw_scenario(scenario: Scenario, rng: Generator, *, n: int, recording: Recording) -> FitArrays:
    """Draw a sample whose times are not yet rounded, but whose follow-up ends as recorded."""
    coef = np.array(scenario.coef)
    if not recording.moves_follow_up:
        return _checked(scenario, scenario.draw(rng, n, coef))
    if "follow_up" in inspect.signature(scenario.draw).parameters:
        return _checked(scenario, scenario.draw(rng, n, coef, follow_up=recording.follow_up))

    sample = recording.move_off_edges(_checked(scenario, scenario.draw(rng, n, coef)))
    if sample is None:
        raise ValueError(
            f"censored_at={recording.censored_at!r} needs follow-up that ends at an edge of a bin, "
            f"and that of the scenario {scenario.name!r} does not. Give its draw a keyword "
            "follow_up, and apply that function to the censoring times."
        )
    return sample


def _checked(scenario: Scenario, drawn: Any) -> FitArrays:
    """Check what a scenario's ``draw`` returned, and convert its values to arrays."""
    if not isinstance(drawn, Mapping) or any(name not in drawn for name in _REQUIRED_ARRAYS):
        raise ValueError(
            f"The draw of the scenario {scenario.name!r} must give a dict with X, time and event."
        )

    sample = {}
    for name, values in drawn.items():
        choose(name, _ALLOWED_ARRAYS, "array")
        sample[name] = np.asarray(values)

    expected_shape = (sample["time"].size, len(scenario.coef))
    if sample["X"].size != math.prod(expected_shape):
        raise ValueError(
            f"The scenario {scenario.name!r} drew an X of shape {sample['X'].shape}, but its times "
            f"and coef need {expected_shape}."
        )
    return sample
