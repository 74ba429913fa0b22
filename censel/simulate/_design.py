"""How data are simulated."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from censel._frontend.arguments import as_count, as_finite, as_fraction
from censel._types import Floats
from censel.simulate._recording import Recording

_PILOT = 200_000  # subjects from which the censoring rate is set, to about 0.001
_LARGEST_LOG = 700.0  # exp overflows a little beyond


@dataclass(frozen=True, eq=False)
class Design:
    """The model ``log(time) = intercept + x @ coef + error``, with its censoring.

    Parameters
    ----------
    coef : sequence of float
    covariates : callable
        ``covariates(rng, n)`` gives an (n, p) array.
    errors : callable
        ``errors(rng, x)`` gives n errors.
    censoring : callable
        ``censoring(rng, x, c)`` gives n logarithms of censoring times. They must grow with the
        real number ``c``, which censel chooses to give the censoring rate asked for.
    intercept : float
    name : str
    """

    _: KW_ONLY
    coef: Sequence[float]
    covariates: Callable[[Generator, int], Any]
    errors: Callable[[Generator, Floats], Any]
    censoring: Callable[[Generator, Floats, float], Any]
    intercept: float = 0.0
    name: str = "custom"

    def __post_init__(self) -> None:
        coef, intercept = as_slopes(self.coef), as_finite(self.intercept, "intercept")
        if intercept.ndim:
            raise ValueError(f"intercept must be one number, not {self.intercept!r}.")
        calls = {"covariates": "rng, n", "errors": "rng, x", "censoring": "rng, x, c"}
        for part, arguments in calls.items():
            if not callable(given := getattr(self, part)):
                raise TypeError(f"{part} must be a function of ({arguments}), not {given!r}.")
        object.__setattr__(self, "coef", coef)
        object.__setattr__(self, "intercept", float(intercept))

    def __repr__(self) -> str:
        return f"<censel.simulate.Design {self.name}: coef={list(self.coef)}>"

    def sample(
        self,
        n: int,
        *,
        censoring: float = 0.3,
        resolution: float = 0,
        rounding: str | None = None,
        censored_at: str | None = None,
        rng: Any = None,
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Draw ``(X, time, event)`` for `censel.fit`, with that expected share censored.

        With a ``resolution``, times are recorded as multiples of it, by ``rounding`` them ``"up"``
        (the default), ``"down"`` or to the ``"nearest"``. With ``censored_at`` as
        ``"end"`` or ``"start"``, each subject's follow-up is first moved to that edge of its bin.
        ``rng`` is anything that `numpy.random.default_rng` takes.
        """
        recording = Recording.checked(resolution, rounding, censored_at)
        constant = censoring_constant(self, n, censoring)
        x, time, event = draw(self, n, constant, np.random.default_rng(rng), recording)
        return x, recording(time), event


def as_slopes(given: Any) -> tuple[float, ...]:
    coef = as_finite(given, "coef")
    if coef.ndim > 1 or not coef.size:
        raise ValueError(f"coef must list one slope for each covariate, not {given!r}.")
    return tuple(coef.ravel().tolist())


def _checked(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.ndim == 0 and what == "censoring":  # one time for all, as at the end of a study
        array = np.full(shape, array)
    if array.shape != shape and not (array.shape == shape[:1] and shape[1:] == (1,)):
        raise ValueError(f"The design's {what} gave shape {array.shape}, but must give {shape}.")
    if np.isnan(array).any():
        raise ValueError(f"The design's {what} gave NaN.")
    return array.reshape(shape)


def _uncensored(design: Design, n: int, rng: Generator) -> tuple[Floats, Floats]:
    x = _checked(design.covariates(rng, n), (n, len(design.coef)), "covariates")
    errors = _checked(design.errors(rng, x), (n,), "errors")
    return x, design.intercept + (x * design.coef).sum(axis=1) + errors


def draw(
    design: Design, n: int, constant: float, rng: Generator, recording: Recording
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The times are not yet rounded, but follow-up ends where ``recording`` says."""
    x, y = _uncensored(design, n, rng)
    observed = y
    if constant < math.inf:
        limits = _checked(design.censoring(rng, x, constant), (n,), "censoring")
        if recording.moves_follow_up:
            limits = np.log(recording.follow_up(np.exp(limits.clip(-_LARGEST_LOG, _LARGEST_LOG))))
        observed = np.minimum(y, limits)
    if not (largest := np.abs(observed).max()) <= _LARGEST_LOG:
        raise ValueError(
            f"The design {design.name!r} drew a log(time) of size {largest:.3g}, and no float "
            "holds such a time. Give errors and censoring times on the log scale, and limit very "
            "heavy tails with np.clip."
        )
    return x, np.exp(observed), y == observed


def check_intercept(design: Design, n: int, quantile: float | None) -> None:
    """Refuse to take the design's intercept for the truth unless the errors' mean, or else that
    quantile of them, is zero."""
    x, y = _pilot(design, min(n, _PILOT))
    errors = y - design.intercept - x @ design.coef
    terms = errors if quantile is None else (errors <= 0) - quantile
    if abs(terms.mean()) > 5 * terms.std() / len(terms) ** 0.5:
        what = "mean" if quantile is None else f"{quantile:g} quantile"
        location = errors.mean() if quantile is None else np.quantile(errors, quantile)
        raise ValueError(
            f"The {what} of the errors in the design {design.name!r} is {location:.3g}, not zero, "
            "so its intercept is not the one that this method estimates. Study the slopes alone, "
            "or use a design in which that amount is moved from the errors to the intercept."
        )


def _pilot(design: Design, n: int) -> tuple[Floats, Floats]:
    """Many samples of the size asked for, since a fixed design's covariates depend on it."""
    rng = np.random.default_rng(0)
    draws = [_uncensored(design, n, rng) for _ in range(min(-(-_PILOT // n), 10_000))]
    x, y = (np.concatenate(part) for part in zip(*draws, strict=True))
    return x, y


def censoring_constant(design: Design, n: int, censoring: float) -> float:
    """The ``c`` at which the expected share censored is ``censoring``; infinite for none."""
    n = as_count(n, "n", 1)
    if censoring == 0:
        return math.inf
    return _solve_constant(design, min(n, _PILOT), as_fraction(censoring, "censoring", 0.3))


@functools.lru_cache(maxsize=256)
def _solve_constant(design: Design, n: int, censoring: float) -> float:
    x, y = _pilot(design, n)

    def excess(constant: float) -> float:
        limit = design.censoring(np.random.default_rng(1), x, constant)
        return float(np.mean(y > _checked(limit, y.shape, "censoring"))) - censoring

    from scipy.optimize import brentq

    for reach in 2.0 ** np.arange(9):
        if excess(-reach) >= 0 >= excess(reach):
            constant = float(brentq(excess, -reach, reach, xtol=1e-4))
            if abs(excess(constant)) > 0.01:
                raise ValueError(
                    f"No c censors {censoring:.0%} of the design {design.name!r}: the share jumps "
                    f"from {excess(constant - 1e-3) + censoring:.0%} to "
                    f"{excess(constant + 1e-3) + censoring:.0%}. Ask for one of those, or make "
                    "the censoring times continuous."
                )
            return constant
    raise ValueError(
        f"No c from -256 to 256 censors {censoring:.0%} of the design {design.name!r}: the share "
        f"goes from {excess(-256) + censoring:.0%} to {excess(256) + censoring:.0%}. Ask for a "
        "share in that range, with censoring times that grow with c."
    )
