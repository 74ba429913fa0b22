"""Tests and intervals in the user's coordinates, put to the shared engine."""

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
from censel._results.test_result import TestResult
from censel._types import Floats
from censel._warnings import ConvergenceWarning, IntervalWarning, warn

N_RESAMPLES = 999


class Inference:
    """One public call's statistic and calibration."""

    def __init__(
        self, model: Model, statistic: str | None, calibration: str, rng: Any, n_resamples: int
    ) -> None:
        self._model, method = model, model.method
        self.statistic = model.default_statistic
        if statistic is not None:
            self.statistic = choose(statistic, method.statistics, f"{method.name} statistic")
        calibration = choose(calibration, ("auto", "asymptotic", "bootstrap"), "calibration")
        ceiling = AUTO_CEILING if calibration == "auto" else np.inf
        bootstrap = Bootstrap(as_seed(rng), as_count(n_resamples, "n_resamples", 1), ceiling)
        check_memory(32.0 * n_resamples * model.sample.p, f"{n_resamples} resamples")
        able = model.test_statistic(self.statistic).resamples
        if calibration == "bootstrap" and not able:
            raise ValueError(
                f"statistic={self.statistic!r} has no bootstrap calibration, which is for 'jel', "
                "'el', 'influence-el' and 'adjusted-el'. Use one of those if the method has it, "
                "or calibration='asymptotic'."
            )
        if calibration == "auto":
            calibration = "bootstrap" if able and few_events(model.sample) else "asymptotic"
        self.calibration = calibration
        resampling = bootstrap if calibration == "bootstrap" else None
        self._engine = Engine(model.sample, resampling, method.options.workers)

    def _profile(self, combinations: Floats) -> Profile:
        method = self._model.method
        test, constraint = self._model.test_of(self.statistic, combinations)
        if len(test.linear.point) == test.sample.p:
            if constraint[:, 0].any():
                raise ValueError(
                    f"'Intercept' cannot be tested with method={method.name!r} and statistic="
                    f"{self.statistic!r}: its equations hold no intercept, which is absorbed in "
                    "the unknown law of the errors. Use 'median', 'koul', 'leurgans' or 'stute' "
                    "with its default statistic, or 'buckley-james' with statistic='censored-el'."
                )
            constraint = constraint[:, 1:]
        if len(constraint) > 1:
            whitened = constraint @ test.metric.cov_factor
            whitened /= np.linalg.norm(whitened, axis=1)[:, None]
            if np.linalg.matrix_rank(whitened, tol=1e-13) < len(constraint):
                raise ValueError(
                    "The rows of contrast are linearly dependent. Remove those that follow from "
                    "the others."
                )
        return Profile(test, constraint)

    def hypotheses(self, combinations: Sequence[Floats]) -> list[Hypothesis]:
        """One for each matrix, whose rows are over (intercept, slopes)."""
        profiles = [self._profile(matrix) for matrix in combinations]
        sides = [int(self._model.infinite_signs(m)[0]) if len(m) == 1 else 0 for m in combinations]
        return list(map(Hypothesis, profiles, self._engine.distributions(profiles), sides))

    def statistics(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> Floats:
        """The profiled statistic of each (hypothesis, value)."""
        if not self._model.solution.exists:
            return np.full(len(asked), np.nan)
        return self._engine.statistics(asked)

    def tests(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> list[TestResult]:
        results = []
        for (hypothesis, value), statistic in zip(
            asked, self.statistics(asked).tolist(), strict=True
        ):
            distribution = self._engine.distribution_at(hypothesis, value, statistic)
            counts = (
                (len(distribution.statistics), distribution.n_infinite)
                if isinstance(distribution, Resampled)
                else (0, 0)
            )
            pvalue = distribution.pvalue(statistic)
            results.append(
                TestResult(
                    statistic, distribution.df, pvalue, self.statistic, self.calibration, *counts
                )
            )
            if not self._model.solution.exists:
                warn(f"There is no test. {self._model.solution.note}", ConvergenceWarning)
            elif np.isnan(statistic):
                warn(
                    f"The {self.statistic} statistic could not be computed at this value, where "
                    "its variance estimate is not positive definite or its solver failed. Try "
                    "another statistic.",
                    ConvergenceWarning,
                )
        return results

    def ends(self, hypotheses: Sequence[Hypothesis], cutoffs: Sequence[float]) -> Floats:
        """Where each one-dimensional hypothesis's statistic crosses a cut-off."""
        if not self._model.solution.exists:
            return np.full((len(hypotheses), 2), np.nan)
        return self._engine.ends(hypotheses, cutoffs)

    def intervals(
        self, hypotheses: Sequence[Hypothesis], labels: Sequence[str], level: float
    ) -> Floats:
        """Confidence intervals, with a warning for each that is not an ordinary one."""
        cutoffs = [hypothesis.distribution.cutoff(level) for hypothesis in hypotheses]
        ends = self.ends(hypotheses, cutoffs)
        for hypothesis, label, cutoff, (low, high) in zip(
            hypotheses, labels, cutoffs, ends.tolist(), strict=True
        ):
            if not 0 < high - low < np.inf:
                problem = self._explain(hypothesis, cutoff, low, high)
                warn(
                    f"The {100 * level:g}% confidence set for {label!r} {problem}", IntervalWarning
                )
            elif _parts_risk_sets(hypothesis, low, high):
                warn(
                    f"At an end of the {100 * level:g}% interval for {label!r}, the subjects "
                    "compared are seldom at risk together, because of when they entered. That end "
                    "is unreliable. Keep to the times at which all groups are observed.",
                    IntervalWarning,
                )
        return ends

    def _explain(self, hypothesis: Hypothesis, cutoff: float, low: float, high: float) -> str:
        distribution = hypothesis.distribution
        if not self._model.solution.exists:
            return f"is not available. {self._model.solution.note}"
        if np.isnan(low) and hypothesis.profile.test.is_indefinite:
            return (
                "is not available: the variance estimate is not positive definite. Use a "
                "rank method, which needs fewer events."
            )
        if np.isnan(low) and self._model.sample.design.auxiliary is not None:
            return "is empty: the data contradict the auxiliary information. Check its means."
        if np.isnan(low) or low == high:
            return (
                f"is {'a single point' if low == high else 'empty'}: the statistic rejects the "
                "values around the estimate. With tied times and discrete covariates the "
                "equations can jump across zero. If the times were rounded, pass their unit as "
                "resolution=."
            )
        if cutoff == np.inf and isinstance(distribution, Resampled):
            if not distribution.n_infinite:
                return "is the whole line: this level needs a larger n_resamples."
            return (
                f"is the whole line: {distribution.n_infinite} of "
                f"{len(distribution.statistics)} resamples had an infinite statistic. The level "
                "needs more events, or a larger n_resamples."
            )
        return "has an infinite end: the data do not bound it on that side at this level."


def _parts_risk_sets(hypothesis: Hypothesis, *ends: float) -> bool:
    """Whether overlap is poor at an interval's end. With many events it is as at the estimate."""
    profile = hypothesis.profile
    sample = profile.test.sample
    if sample.design.entry is None or not profile.effort.is_visibly_rough:
        return False
    points = [profile.first_order_point(np.array([end])) for end in ends]
    return bool(overlap(sample, points).min() < POOR_OVERLAP / 2)
