"""Check the arguments of a simulation study, and run it."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from censel._fit import fit
from censel._frontend.arguments import as_count, as_fraction, as_seed
from censel._frontend.choices import choose
from censel._frontend.formula.encoder import array_encoder
from censel._frontend.limits import check_memory
from censel._results.inference import N_RESAMPLES
from censel._results.selection import Terms, select
from censel._warnings import silenced
from censel.simulate._analysis import SampleAnalysis
from censel.simulate._collected import SCENARIOS
from censel.simulate._design import DEFAULT_CENSORING, Design, check_intercept
from censel.simulate._published import DESIGNS
from censel.simulate._recording import FitArrays, Recording
from censel.simulate._replicate import replicate
from censel.simulate._scenario import Scenario, draw_scenario
from censel.simulate._tally import Study, tally

_FIT_OPTIONS = ("quantile", "censoring_ties", "resolution", "rounding", "censored_at")

_SMALLEST_SAMPLE = 3
"""A line passes exactly through any two subjects, so no interval can come from fewer than three."""

_MEDIAN = 0.5
"""The quantile that the median method fits, unless it is given another."""

# The next three are rough sizes in bytes. They serve only to refuse a study that cannot possibly
# fit in memory, before it starts.

_BYTES_PER_RESULT = 500.0
"""The Python objects that are kept for each sample."""

_BYTES_PER_RESULT_SLOPE = 50
"""The estimate and the interval that are kept for each slope of each sample."""

_BYTES_PER_COVARIATE_VALUE = 300.0
"""The memory that drawing and fitting one sample takes, for each entry of its covariates."""

# The next five size the trial sample on which the options are checked. It must have so many events
# that only a wrong option can make its fit fail, and yet be quick to fit. No result depends on it.

_TRIAL_EVENTS = 50
"""The events that the trial sample needs, beyond those for each slope."""

_TRIAL_EVENTS_PER_SLOPE = 10
"""The usual rule of ten events for each covariate."""

_SCENARIO_SUBJECTS_PER_EVENT = 10
"""A scenario's censoring cannot be turned off, so this allows for nine in ten being censored."""

_LARGEST_DESIGN_TRIAL = 1000
"""The trial sample is as large as the study's samples, up to this size."""

_LARGEST_SCENARIO_TRIAL = 2000
"""The same limit for a scenario, whose trial sample is censored."""


def study(
    design: Design | Scenario | str,
    *,
    n: int,
    censoring: float | None = None,
    resolution: float = 0,
    rounding: str | None = None,
    censored_at: str | None = None,
    n_samples: int = 1000,
    method: str = "gehan",
    statistic: str | None = None,
    calibration: str = "auto",
    n_resamples: int = N_RESAMPLES,
    level: float = 0.95,
    terms: Terms = None,
    joint: bool = False,
    fit_options: Mapping[str, Any] | None = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Study:
    """Fit many simulated samples, and measure the coverage, width and power of their intervals.

    Use it to plan a study, or to check coverage on data like your own. The warnings of the
    individual fits are not shown, and a fit that fails is counted in the result.

    Parameters
    ----------
    design : Design, Scenario or str
        What to simulate. A name selects one of `DESIGNS` or `SCENARIOS`.
    n : int
        The size of each sample.
    censoring : float, optional
        The expected share of subjects who are censored, which is 0.3 by default. A scenario has
        its own censoring, and does not take this option.
    resolution : float, default 0
        Record the times as multiples of this. The default records them exactly.
    rounding : {"up", "down", "nearest"}, optional
        How times are rounded to the resolution. The default is ``"up"``.
    censored_at : {"end", "within", "start"}, optional
        With ``"end"`` or ``"start"``, each subject's follow-up is first moved to that edge of its
        bin, as in `Design.sample`. Otherwise censoring times are rounded just as event times are.
    n_samples : int, default 1000
        The number of samples. Four times as many halve the Monte Carlo standard errors.
    method : str, default "gehan"
        The method of estimation, as for `censel.fit`.
    statistic : str, optional
        The test statistic, as for `Fit.conf_int`. The default is the method's own.
    calibration : {"auto", "asymptotic", "bootstrap"}, default "auto"
        How the statistic's null distribution is found, as for `Fit.conf_int`.
    n_resamples : int, optional
        The number of bootstrap resamples for each sample, as for `Fit.conf_int`.
    level : float, default 0.95
        The confidence level. Zero is rejected at the significance level ``1 - level``.
    terms : str, int or a list of them, optional
        The coefficients to study, by name or position. The slopes are named ``"x0"``, ``"x1"`` and
        so on, and all of them are studied by default.

        The true value of ``"Intercept"`` is the design's ``intercept``. So that term is refused
        unless the errors have mean zero or, for the median method, the fitted quantile of the
        errors is zero. A scenario has no intercept to study.
    joint : bool, default False
        Study the joint confidence region of ``terms``, in place of the interval for each.
    fit_options : dict, optional
        Further arguments for `censel.fit`: any of ``quantile``, ``censoring_ties``,
        ``resolution``, ``rounding`` and ``censored_at``.

        Each fit is normally told how the times were recorded. If ``fit_options`` has
        ``resolution`` or ``rounding``, the fit is told only what ``fit_options`` says. So
        ``{"resolution": "auto"}`` leaves each fit to infer the rounding, as `censel.fit` does by
        default, and ``{"resolution": 0}`` treats rounded times as exact.
    rng : int, SeedSequence or Generator, optional
        The source of random numbers. The default is a fixed seed, so a study can be repeated.
    executor : concurrent.futures.Executor, optional
        Where to run the samples. By default they run one after another in this thread. Small fits
        hold the GIL for much of their time, so prefer processes to threads. For Dask, pass
        ``client.get_executor()``. Every worker needs censel installed.

    Returns
    -------
    Study
        The coverage, power and median width for each term, with Monte Carlo standard errors.

    Notes
    -----
    Each sample has its own `numpy.random.SeedSequence`, made from ``rng`` and the sample's number.
    On like machines the results are therefore identical with any executor or none, even if Dask
    loses a worker and runs its tasks again.

    Examples
    --------
    >>> from censel.simulate import study
    >>> result = study("fang-A", n=50, n_samples=20, method="buckley-james", rng=1)
    >>> result.names, result.intervals.shape
    (('x0',), (20, 1, 2))
    """
    design = _as_design(design)
    if isinstance(design, Scenario) and censoring is not None:
        raise ValueError(f"The scenario {design.name!r} has its own censoring. Leave that out.")
    recording = Recording.checked(resolution, rounding, censored_at)
    n = as_count(n, "n", least=_SMALLEST_SAMPLE)
    n_samples = as_count(n_samples, "n_samples", least=1)
    _check_executor(executor)

    n_slopes = len(design.coef)
    _check_room(n=n, n_samples=n_samples, n_slopes=n_slopes)

    # Each term is a linear combination of the intercept, which comes first, and the slopes.
    combinations, labels = select(array_encoder(n_slopes), terms)
    studies_intercept = combinations[:, 0].any()
    if studies_intercept and isinstance(design, Scenario):
        raise ValueError(f"The scenario {design.name!r} states no intercept. Study its slopes.")
    intercept = design.intercept if isinstance(design, Design) else 0.0

    analysis = SampleAnalysis(
        recording=recording,
        fit_options=_options_for_fit(method, fit_options or {}, recording),
        inference_options={
            "terms": labels,
            "statistic": statistic,
            "calibration": calibration,
            "n_resamples": n_resamples,
        },
        level=as_fraction(level, "level", example=0.95),
        truth=combinations @ np.array([intercept, *design.coef]),
        joint=joint,
    )
    _try_options(analysis, _trial_sample(design, n, recording))
    if studies_intercept and isinstance(design, Design):
        quantile = analysis.fit_options.get("quantile", _MEDIAN) if method == "median" else None
        check_intercept(design, n=n, quantile=quantile)

    results = replicate(
        analysis,
        design,
        n=n,
        n_samples=n_samples,
        seed=as_seed(rng),
        censoring=DEFAULT_CENSORING if censoring is None else censoring,
        recording=recording,
        executor=executor,
    )
    return tally(results, terms=labels, n_slopes=n_slopes, joint=joint)


def _as_design(design: Design | Scenario | str) -> Design | Scenario:
    if isinstance(design, Design | Scenario):
        return design
    built_in: dict[str, Design | Scenario] = {**DESIGNS, **SCENARIOS}
    return built_in[choose(design, list(built_in), "design")]


def _check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )


def _check_room(*, n: int, n_samples: int, n_slopes: int) -> None:
    for_results = n_samples * (_BYTES_PER_RESULT + _BYTES_PER_RESULT_SLOPE * n_slopes)
    for_one_fit = _BYTES_PER_COVARIATE_VALUE * n * n_slopes
    check_memory(for_results + for_one_fit, "this study")


def _options_for_fit(method: str, given: Mapping[str, Any], recording: Recording) -> dict[str, Any]:
    """Gather the options of each fit. It is told of the rounding, unless the user tells it."""
    for option in given:
        choose(option, _FIT_OPTIONS, "fit option")

    if "resolution" in given or "rounding" in given:
        return {"method": method, **given}
    return {"method": method, **recording.fit_options, **given}


def _trial_sample(design: Design | Scenario, n: int, recording: Recording) -> FitArrays:
    """Draw a sample with so many events that only a wrong option can make its fit fail."""
    n_events = _TRIAL_EVENTS + _TRIAL_EVENTS_PER_SLOPE * len(design.coef)
    if isinstance(design, Scenario):
        size = max(min(n, _LARGEST_SCENARIO_TRIAL), _SCENARIO_SUBJECTS_PER_EVENT * n_events)
        return draw_scenario(design, np.random.default_rng(0), n=size, recording=recording)

    size = max(min(n, _LARGEST_DESIGN_TRIAL), n_events)
    x, time, event = design.sample(size, censoring=0, rng=0)
    return {"X": x, "time": time, "event": event}


def _try_options(analysis: SampleAnalysis, sample: FitArrays) -> None:
    """Fit and test once, so that a wrong option raises and does not pass for many failed fits."""
    with silenced():
        model = fit(**analysis.recording.round_sample(sample), **analysis.fit_options)
        model.test(analysis.truth, **analysis.inference_options)
