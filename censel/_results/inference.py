"""Tests and intervals for the user's coefficients.

`censel._inference` does the computing, on standardised covariates. This file reads the options of a
call, poses its hypotheses to that engine, and explains any result that is not an ordinary one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from censel._frontend.arguments import as_count, as_seed
from censel._frontend.choices import choose
from censel._frontend.limits import check_memory
from censel._inference.calibration import AUTO_CEILING, Bootstrap, few_events
from censel._inference.distributions import Resampled
from censel._inference.engine import Engine, Hypothesis
from censel._inference.profile import Profile
from censel._methods.assumptions import POOR_OVERLAP, overlap
from censel._models.base import Model
from censel._results.formatting import show_level
from censel._results.test_result import TestResult
from censel._types import Floats
from censel._warnings import ConvergenceWarning, IntervalWarning, warn

N_RESAMPLES = 999
"""The default. The data count as one more, so the usual levels fall exactly on a rank."""

_CALIBRATIONS = ("auto", "asymptotic", "bootstrap")
_BYTES_PER_RESAMPLED_SLOPE = 32.0
"""The memory allowed for each resample and slope, which is room for four numbers."""
_RANK_TOLERANCE = 1e-13
"""Rows of unit length are dependent if a singular value is below this: a few hundred times the
floating-point error."""
_POOR_OVERLAP_AT_END = POOR_OVERLAP / 2
"""An interval's end is unreliable if the overlap of the risk sets is below this there. It is lower
than the limit at the estimate, of which `censel.fit` has already warned."""


class Inference:
    """Makes the tests and intervals of one public call.

    Attributes
    ----------
    statistic, calibration : str
        Those that are used, once the defaults and ``"auto"`` have been resolved.
    """

    def __init__(
        self, model: Model, *, statistic: str | None, calibration: str, rng: Any, n_resamples: int
    ) -> None:
        self._model = model
        self.statistic = _choose_statistic(model, statistic)

        calibration = choose(calibration, _CALIBRATIONS, "calibration")
        bootstrap = Bootstrap(
            seed=as_seed(rng),
            n_resamples=as_count(n_resamples, "n_resamples", least=1),
            ceiling=AUTO_CEILING if calibration == "auto" else np.inf,
        )
        n_bytes = _BYTES_PER_RESAMPLED_SLOPE * n_resamples * model.sample.p
        check_memory(n_bytes, f"{n_resamples} resamples")
        self.calibration = _resolve_calibration(model, self.statistic, calibration)

        self._engine = Engine(
            model.sample,
            bootstrap=bootstrap if self.calibration == "bootstrap" else None,
            workers=model.method.options.workers,
        )

    def hypotheses(self, matrices: Sequence[Floats]) -> list[Hypothesis]:
        """Pose a joint hypothesis on the rows of each matrix. See `Selection.combinations`."""
        profiles = [self._profile(combinations) for combinations in matrices]
        distributions = self._engine.distributions(profiles)

        hypotheses = []
        for combinations, profile, distribution in zip(
            matrices, profiles, distributions, strict=True
        ):
            side = 0
            if len(combinations) == 1:
                side = int(self._model.infinite_signs(combinations)[0])
            hypotheses.append(Hypothesis(profile, distribution, side))
        return hypotheses

    def separate_hypotheses(self, combinations: Floats) -> list[Hypothesis]:
        """Pose a hypothesis on each row of a matrix by itself."""
        return self.hypotheses(list(combinations[:, None]))

    def _profile(self, combinations: Floats) -> Profile:
        test, constraint = self._model.test_of(self.statistic, combinations)

        has_intercept = len(test.linear.point) > test.sample.p
        if not has_intercept:
            if constraint[:, 0].any():
                raise ValueError(
                    f"'Intercept' cannot be tested with method={self._model.method.name!r} and "
                    f"statistic={self.statistic!r}: its equations hold no intercept, which is "
                    "absorbed in the unknown distribution of the errors. Use 'median', 'koul', "
                    "'leurgans' or 'stute' with its default statistic, or 'buckley-james' with "
                    "statistic='censored-el'."
                )
            constraint = constraint[:, 1:]

        if len(constraint) > 1:
            _check_independent(constraint @ test.metric.cov_factor)
        return Profile(test, constraint)

    def statistics(self, nulls: Sequence[tuple[Hypothesis, Floats]]) -> Floats:
        """Compute the profiled statistic for each pair of a hypothesis and its null value."""
        if not self._model.solution.exists:
            return np.full(len(nulls), np.nan)
        return self._engine.statistics(nulls)

    def tests(self, nulls: Sequence[tuple[Hypothesis, Floats]]) -> list[TestResult]:
        """Test each pair of a hypothesis and its null value."""
        statistics = self.statistics(nulls).tolist()
        results = []
        for (hypothesis, value), statistic in zip(nulls, statistics, strict=True):
            results.append(self._calibrated(hypothesis, value, statistic))
            self._warn_if_no_test(statistic)
        return results

    def tests_of_zero(self, hypotheses: Sequence[Hypothesis]) -> list[TestResult]:
        """Test that the combinations of each hypothesis are all zero."""
        return self.tests([(each, np.zeros(len(each.profile.centre))) for each in hypotheses])

    def _calibrated(self, hypothesis: Hypothesis, value: Floats, statistic: float) -> TestResult:
        distribution = self._engine.distribution_at(hypothesis, value, statistic)
        n_resamples = n_infinite = 0
        if isinstance(distribution, Resampled):
            n_resamples = len(distribution.statistics)
            n_infinite = distribution.n_infinite
        return TestResult(
            statistic=statistic,
            df=distribution.df,
            pvalue=distribution.pvalue(statistic),
            statistic_name=self.statistic,
            calibration=self.calibration,
            n_resamples=n_resamples,
            n_infinite=n_infinite,
        )

    def _warn_if_no_test(self, statistic: float) -> None:
        if not self._model.solution.exists:
            warn(f"There is no test. {self._model.solution.note}", ConvergenceWarning)
        elif np.isnan(statistic):
            warn(
                f"The {self.statistic} statistic could not be computed at this value, where "
                "its variance estimate is not positive definite or its solver failed. Try "
                "another statistic.",
                ConvergenceWarning,
            )

    def ends(self, hypotheses: Sequence[Hypothesis], cutoffs: Sequence[float]) -> Floats:
        """Find the two values at which each single combination's statistic crosses its cut-off."""
        if not self._model.solution.exists:
            return np.full((len(hypotheses), 2), np.nan)
        return self._engine.ends(hypotheses, cutoffs)

    def intervals(
        self, hypotheses: Sequence[Hypothesis], labels: Sequence[str], level: float
    ) -> Floats:
        """Find each single combination's confidence interval, and warn of any unusual one."""
        cutoffs = [hypothesis.distribution.cutoff(level) for hypothesis in hypotheses]
        ends = self.ends(hypotheses, cutoffs)

        for hypothesis, label, cutoff, (lower, upper) in zip(
            hypotheses, labels, cutoffs, ends.tolist(), strict=True
        ):
            is_ordinary = 0 < upper - lower < np.inf  # NaN fails too
            if not is_ordinary:
                if np.isnan(lower) or lower == upper:
                    problem = self._why_no_width(hypothesis, is_point=lower == upper)
                else:
                    problem = _why_unbounded(hypothesis, cutoff)
                warn(
                    f"The {show_level(level)} confidence set for {label!r} {problem}",
                    IntervalWarning,
                )
            elif _has_poor_overlap(hypothesis, ends=(lower, upper)):
                warn(
                    f"At an end of the {show_level(level)} interval for {label!r}, the subjects "
                    "compared are seldom at risk together, because of when they entered. That end "
                    "is unreliable. Keep to the times at which all groups are observed.",
                    IntervalWarning,
                )
        return ends

    def _why_no_width(self, hypothesis: Hypothesis, *, is_point: bool) -> str:
        """End a sentence about a confidence set that is missing, empty or a single point."""
        if not self._model.solution.exists:
            return f"is not available. {self._model.solution.note}"
        if not is_point and hypothesis.profile.test.is_indefinite:
            return (
                "is not available: the variance estimate is not positive definite. Use a "
                "rank method, which needs fewer events."
            )
        if not is_point and self._model.sample.design.auxiliary is not None:
            return "is empty: the data contradict the auxiliary information. Check its means."

        shape = "a single point" if is_point else "empty"
        return (
            f"is {shape}: the statistic rejects the values around the estimate. With tied times "
            "and discrete covariates the equations can jump across zero. If the times were "
            "rounded, pass their unit as resolution=."
        )


def _choose_statistic(model: Model, statistic: str | None) -> str:
    if statistic is None:
        return model.default_statistic
    return choose(statistic, model.method.statistics, f"{model.method.name} statistic")


def _resolve_calibration(model: Model, statistic: str, calibration: str) -> str:
    """Decide between ``"asymptotic"`` and ``"bootstrap"``."""
    can_resample = model.test_statistic(statistic).resamples
    if calibration == "bootstrap" and not can_resample:
        raise ValueError(
            f"statistic={statistic!r} has no bootstrap calibration, which is for 'jel', "
            "'el', 'influence-el' and 'adjusted-el'. Use one of those if the method has it, "
            "or calibration='asymptotic'."
        )
    if calibration != "auto":
        return calibration
    if can_resample and few_events(model.sample):
        return "bootstrap"
    return "asymptotic"


def _check_independent(whitened: Floats) -> None:
    """Check the rank of some combinations, given in coordinates where the estimate's covariance is
    the identity. That way the covariates' units do not matter."""
    directions = whitened / np.linalg.norm(whitened, axis=1)[:, None]
    if np.linalg.matrix_rank(directions, tol=_RANK_TOLERANCE) < len(directions):
        raise ValueError(
            "The rows of contrast are linearly dependent. Remove those that follow from the others."
        )


def _why_unbounded(hypothesis: Hypothesis, cutoff: float) -> str:
    """End a sentence about a confidence set that has an infinite end."""
    distribution = hypothesis.distribution
    if cutoff != np.inf or not isinstance(distribution, Resampled):
        return "has an infinite end: the data do not bound it on that side at this level."
    if not distribution.n_infinite:
        return "is the whole line: this level needs a larger n_resamples."
    return (
        f"is the whole line: {distribution.n_infinite} of {len(distribution.statistics)} resamples "
        "had an infinite statistic. The level needs more events, or a larger n_resamples."
    )


def _has_poor_overlap(hypothesis: Hypothesis, *, ends: tuple[float, float]) -> bool:
    """Say whether, at an interval's end, delayed entry leaves subjects seldom at risk together."""
    profile = hypothesis.profile
    sample = profile.test.sample
    if sample.design.entry is None:
        return False
    if not profile.effort.is_visibly_rough:
        return False  # with so many events, the overlap at the ends is that at the estimate

    points = [profile.first_order_point(np.array([end])) for end in ends]
    return bool(overlap(sample, points).min() < _POOR_OVERLAP_AT_END)
