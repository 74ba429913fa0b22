"""Draw samples from a linear model for log time, with a chosen rate of censoring."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from censel._frontend.arguments import as_count, as_finite, as_fraction
from censel._pickling import PickledByPublicName
from censel._types import Flags, Floats
from censel.simulate._recording import FitArrays, Recording

DEFAULT_CENSORING = 0.3
"""The expected share censored, unless the user gives one."""

_PILOT_SUBJECTS = 200_000
"""The size of the pilot that sets the censoring rate, to a standard error of about 0.001."""

_MOST_PILOT_SAMPLES = 10_000
"""The pilot is drawn sample by sample in Python. This bounds its cost when a sample is tiny."""

_LARGEST_LOG = 700.0
"""The largest log time that is allowed. The exponential overflows just below 710."""

_BRACKETS = 2.0 ** np.arange(9)
"""The search for the censoring constant tries the intervals from -1 to 1, -2 to 2, and so on. The
last, from -256 to 256, stays well short of the log times that overflow."""

_CONSTANT_TOLERANCE = 1e-4
"""The accuracy of the censoring constant. On the log scale, that is 0.01% of a censoring time."""

_RATE_TOLERANCE = 0.01
"""How far the censoring rate may be from that asked for: the whole percent that is reported. A
larger miss means that the rate jumps at the solution, as it can with discrete times."""

_ACROSS_A_JUMP = 1e-3
"""A step of ten tolerances to each side of the constant, which is sure to cross a jump there."""

_OFF_CENTRE_Z = 5
"""The standard errors by which the pilot's errors must be off centre for the intercept to be
refused. Centred errors exceed this with a probability below one in a million."""


@dataclass(frozen=True, eq=False)
class Design(PickledByPublicName):
    """A model from which to simulate: ``log(time) = intercept + x @ coef + error``, with censoring.

    The three functions must draw every random number from the ``rng`` that they are given, which
    is a `numpy.random.Generator`. To run on a process pool they must be defined at the top level of
    a module, though Dask also takes lambdas.

    The parameters are keyword-only, and each is also a read-only attribute. To change one, use
    `dataclasses.replace`.

    Parameters
    ----------
    coef : sequence of float
        The true slopes on log time, one for each covariate. They are stored as a tuple.
    covariates : callable
        ``covariates(rng, n)`` returns an array of shape (n, p), or of shape (n,) if there is one
        covariate.
    errors : callable
        ``errors(rng, x)`` returns one error on the log scale for each row of ``x``.
    censoring : callable
        ``censoring(rng, x, c)`` returns the logarithm of a censoring time for each row of ``x``, or
        one for all rows. The times must increase with the real number ``c``. censel solves for the
        ``c`` that gives the expected share censored that you ask for.
    intercept : float, default 0.0
        The true intercept on log time.
    name : str, default "custom"
        What messages call the design.

    See Also
    --------
    Scenario : A whole study, which may have weights, strata, clusters or entry times.
    study : Fit many samples from a design.

    Examples
    --------
    >>> import numpy as np
    >>> from censel.simulate import Design
    >>> trial = Design(
    ...     coef=[0.5],
    ...     covariates=lambda rng, n: np.arange(n) % 2,
    ...     errors=lambda rng, x: rng.normal(size=len(x)),
    ...     censoring=lambda rng, x, c: c + np.log(rng.uniform(0.5, 1, len(x))),
    ... )
    >>> X, time, event = trial.sample(200, censoring=0.4, rng=1)
    >>> X.shape
    (200, 1)
    """

    _: KW_ONLY
    coef: Sequence[float]
    covariates: Callable[[Generator, int], Any]
    errors: Callable[[Generator, Floats], Any]
    censoring: Callable[[Generator, Floats, float], Any]
    intercept: float = 0.0
    name: str = "custom"

    def __post_init__(self) -> None:
        coef = as_slopes(self.coef)
        intercept = as_finite(self.intercept, "intercept")
        if intercept.ndim > 0:
            raise ValueError(f"intercept must be one number, not {self.intercept!r}.")

        signatures = {"covariates": "rng, n", "errors": "rng, x", "censoring": "rng, x, c"}
        for name, signature in signatures.items():
            function = getattr(self, name)
            if not callable(function):
                raise TypeError(f"{name} must be a function of ({signature}), not {function!r}.")

        # The class is frozen, so this is the only way to store the checked values.
        object.__setattr__(self, "coef", coef)
        object.__setattr__(self, "intercept", float(intercept))

    def __repr__(self) -> str:
        return f"<censel.simulate.Design {self.name}: coef={list(self.coef)}>"

    def sample(
        self,
        n: int,
        *,
        censoring: float = DEFAULT_CENSORING,
        resolution: float = 0,
        rounding: str | None = None,
        censored_at: str | None = None,
        rng: Any = None,
    ) -> tuple[Floats, Floats, Flags]:
        """Draw one sample, in the form that `censel.fit` takes.

        Parameters
        ----------
        n : int
            The number of subjects.
        censoring : float, default 0.3
            The expected share of subjects who are censored. Pass 0 for none.
        resolution : float, default 0
            Record the times as multiples of this. The default records them exactly.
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
        X : ndarray of shape (n, p)
            The covariates.
        time : ndarray of shape (n,)
            The time of the event or of censoring, whichever came first. It is not a logarithm.
        event : ndarray of bool, of shape (n,)
            True where the event was observed.
        """
        recording = Recording.checked(resolution, rounding, censored_at)
        constant = censoring_constant(self, n=n, censoring=censoring)
        generator = np.random.default_rng(rng)
        sample = draw_design(self, generator, n=n, constant=constant, recording=recording)
        return sample["X"], recording.round(sample["time"]), sample["event"]


def as_slopes(given: Any) -> tuple[float, ...]:
    """Check the true slopes of a design or a scenario."""
    coef = as_finite(given, "coef")
    if coef.ndim > 1 or coef.size == 0:
        raise ValueError(f"coef must list one slope for each covariate, not {given!r}.")
    return tuple(coef.ravel().tolist())


def draw_design(
    design: Design, rng: Generator, *, n: int, constant: float, recording: Recording
) -> FitArrays:
    """Draw a sample whose times are not yet rounded, but whose follow-up ends as recorded.

    ``constant`` is the design's ``c``, which is infinite for no censoring.
    """
    x, log_time = _draw_uncensored(design, rng, n)

    log_observed = log_time
    if constant < math.inf:
        log_censoring = _draw_censoring(design, rng, x, constant)
        if recording.moves_follow_up:
            censoring_times = np.exp(log_censoring.clip(-_LARGEST_LOG, _LARGEST_LOG))
            log_censoring = np.log(recording.follow_up(censoring_times))
        log_observed = np.minimum(log_time, log_censoring)

    largest = np.abs(log_observed).max()
    if not largest <= _LARGEST_LOG:  # Written this way, the test also catches NaN.
        raise ValueError(
            f"The design {design.name!r} drew a log(time) of size {largest:.3g}, and no float "
            "holds such a time. Give errors and censoring times on the log scale, and limit very "
            "heavy tails with np.clip."
        )
    return {"X": x, "time": np.exp(log_observed), "event": log_time == log_observed}


def _draw_uncensored(design: Design, rng: Generator, n: int) -> tuple[Floats, Floats]:
    """Draw covariates and the logarithms of event times."""
    x = _checked(design.covariates(rng, n), shape=(n, len(design.coef)), what="covariates")
    errors = _checked(design.errors(rng, x), shape=(n,), what="errors")
    return x, design.intercept + (x * design.coef).sum(axis=1) + errors


def _draw_censoring(design: Design, rng: Generator, x: Floats, constant: float) -> Floats:
    """Draw the logarithms of censoring times."""
    log_times = np.asarray(design.censoring(rng, x, constant), dtype=float)
    if log_times.ndim == 0:  # There is one time for all, as at the end of a study.
        log_times = np.full(len(x), log_times)
    return _checked(log_times, shape=(len(x),), what="censoring")


def _checked(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    """Check what one of the user's functions returned. A single column may be a vector."""
    array = np.asarray(values, dtype=float)
    is_column_as_vector = array.ndim == 1 and shape == (len(array), 1)
    if array.shape != shape and not is_column_as_vector:
        raise ValueError(f"The design's {what} gave shape {array.shape}, but must give {shape}.")
    if np.isnan(array).any():
        raise ValueError(f"The design's {what} gave NaN.")
    return array.reshape(shape)


def _draw_pilot(design: Design, n: int) -> tuple[Floats, Floats]:
    """Pool many uncensored samples of size n, since fixed covariates may depend on that size."""
    rng = np.random.default_rng(0)
    n_samples = min(math.ceil(_PILOT_SUBJECTS / n), _MOST_PILOT_SAMPLES)
    samples = [_draw_uncensored(design, rng, n) for _ in range(n_samples)]
    covariates, log_times = zip(*samples, strict=True)
    return np.concatenate(covariates), np.concatenate(log_times)


def check_intercept(design: Design, n: int, quantile: float | None) -> None:
    """Check that the design's intercept is the one that a method estimates.

    It is if the given quantile of the errors is zero or, without a quantile, if their mean is.
    """
    x, log_time = _draw_pilot(design, min(n, _PILOT_SUBJECTS))
    errors = log_time - design.intercept - x @ design.coef

    # These have mean zero if the errors are centred.
    scores = errors if quantile is None else (errors <= 0) - quantile
    std_err = scores.std() / math.sqrt(len(scores))
    if abs(scores.mean()) > _OFF_CENTRE_Z * std_err:
        what = "mean" if quantile is None else f"{quantile:g} quantile"
        location = errors.mean() if quantile is None else np.quantile(errors, quantile)
        raise ValueError(
            f"The {what} of the errors in the design {design.name!r} is {location:.3g}, not zero, "
            "so its intercept is not the one that this method estimates. Study the slopes alone, "
            "or use a design in which that amount is moved from the errors to the intercept."
        )


def censoring_constant(design: Design, n: int, censoring: float) -> float:
    """Find the ``c`` that gives an expected share censored. It is infinite for a share of zero."""
    n = as_count(n, "n", least=1)
    if censoring == 0:
        return math.inf
    target = as_fraction(censoring, "censoring", example=DEFAULT_CENSORING)
    return _solve_constant(design, min(n, _PILOT_SUBJECTS), target)


@functools.lru_cache(maxsize=256)
def _solve_constant(design: Design, n: int, target: float) -> float:
    """Solve for ``c`` on a pilot. This is cached, since it costs far more than a small sample."""
    from scipy.optimize import brentq

    x, log_time = _draw_pilot(design, n)

    def share_censored(constant: float) -> float:
        # The same random numbers are used for every c, so the share can only fall as c grows.
        log_censoring = _draw_censoring(design, np.random.default_rng(1), x, constant)
        return float(np.mean(log_time > log_censoring))

    for bound in _BRACKETS:
        if share_censored(-bound) >= target >= share_censored(bound):
            break
    else:
        raise ValueError(
            f"No c from {-bound:g} to {bound:g} censors {target:.0%} of the design "
            f"{design.name!r}: the share goes from {share_censored(-bound):.0%} to "
            f"{share_censored(bound):.0%}. Ask for a share in that range, with censoring times "
            "that grow with c."
        )

    constant = brentq(lambda c: share_censored(c) - target, -bound, bound, xtol=_CONSTANT_TOLERANCE)
    if abs(share_censored(constant) - target) > _RATE_TOLERANCE:
        raise ValueError(
            f"No c censors {target:.0%} of the design {design.name!r}: the share jumps from "
            f"{share_censored(constant - _ACROSS_A_JUMP):.0%} to "
            f"{share_censored(constant + _ACROSS_A_JUMP):.0%}. Ask for one of those, or make the "
            "censoring times continuous."
        )
    return float(constant)
