"""Tests and intervals in the user's coordinates, put to the shared engine."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._inference.calibration import Bootstrap, few_events
from censel._inference.effort import AUTO_CEILING, INVISIBLE
from censel._inference.engine import Engine
from censel._inference.laws import Law, Resampled
from censel._inference.profile import Profile
from censel._input.arguments import as_count, as_seed
from censel._input.choices import choose
from censel._input.limits import check_memory
from censel._methods import Method
from censel._methods.assumptions import POOR_OVERLAP, overlap
from censel._methods.model import Model
from censel._results.test_result import TestResult
from censel._types import Floats
from censel._warnings import ConvergenceWarning, IntervalWarning, warn

N_RESAMPLES = 999


@dataclass(frozen=True)
class Hypothesis:
    """Some combinations of the coefficients, ready to be tested at any value."""

    engine: Engine
    profile: Profile
    law: Law
    side: int
    """The sign of a single combination's infinite estimate, or 0."""


class Inference:
    """One public call's statistic and calibration."""

    def __init__(
        self, model: Model, statistic: str | None, calibration: str, rng: Any, n_resamples: int
    ) -> None:
        method = model.method
        self._model, self._engines = model, dict[int, Engine]()
        self.statistic = method.default_statistic
        if statistic is not None:
            self.statistic = choose(statistic, method.statistics, f"{method.name} statistic")
        calibration = choose(calibration, ("auto", "asymptotic", "bootstrap"), "calibration")
        ceiling = AUTO_CEILING if calibration == "auto" else np.inf
        bootstrap = Bootstrap(as_seed(rng), as_count(n_resamples, "n_resamples", 1), ceiling)
        check_memory(32.0 * n_resamples * method.sample.p, f"{n_resamples} resamples")
        able = method.test(self.statistic).resamples
        if calibration == "bootstrap" and not able:
            raise ValueError(
                f"statistic={self.statistic!r} has no bootstrap calibration, which is for 'jel', "
                "'el', 'influence-el' and 'adjusted-el'. Use one of those if the method has it, "
                "or calibration='asymptotic'."
            )
        if calibration == "auto":
            few = able and few_events(method.sample)
            calibration = "bootstrap" if few else "asymptotic"
        self.calibration = calibration
        self._bootstrap = bootstrap if calibration == "bootstrap" else None

    def _engine(self, method: Method) -> Engine:
        if id(method) not in self._engines:
            test = method.test(self.statistic)
            self._engines[id(method)] = Engine(test, self._bootstrap, method.options.workers)
        return self._engines[id(method)]

    def _profile(self, combinations: Floats) -> tuple[Engine, Profile]:
        method, constraint = self._model.route(combinations)
        engine = self._engine(method)
        if len(engine.test.linear.point) == method.sample.p:
            if constraint[:, 0].any():
                raise ValueError(
                    f"'Intercept' cannot be tested with method={method.name!r} and statistic="
                    f"{self.statistic!r}: its equations hold no intercept, which is absorbed in "
                    "the unknown law of the errors. Use 'median', 'koul', 'leurgans' or 'stute' "
                    "with its default statistic, or 'buckley-james' with statistic='censored-el'."
                )
            constraint = constraint[:, 1:]
        if len(constraint) > 1:
            whitened = constraint @ engine.test.metric.root
            whitened /= np.linalg.norm(whitened, axis=1)[:, None]
            if np.linalg.matrix_rank(whitened, tol=1e-13) < len(constraint):
                raise ValueError(
                    "The rows of contrast are linearly dependent. Remove those that follow from "
                    "the others."
                )
        return engine, Profile(engine.test, constraint)

    def hypotheses(self, combinations: Sequence[Floats]) -> list[Hypothesis]:
        """One for each matrix, whose rows are over (intercept, slopes)."""
        posed = [self._profile(matrix) for matrix in combinations]
        laws: dict[int, Law] = {}
        for group in _groups([engine for engine, _ in posed]):
            found = posed[group[0]][0].laws([posed[i][1] for i in group])
            laws.update(zip(group, found, strict=True))
        sides = [int(self._model.sides(m)[0]) if len(m) == 1 else 0 for m in combinations]
        return [Hypothesis(*posed[i], laws[i], sides[i]) for i in range(len(posed))]

    def statistics(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> Floats:
        """The profiled statistic of each (hypothesis, value)."""
        if not self._model.solution.exists:
            return np.full(len(asked), np.nan)
        result = np.zeros(len(asked))
        keys = [
            h.engine if h.side * (value[0] - h.profile.centre[0]) <= 0 else None
            for h, value in asked
        ]  # towards an infinite estimate, nothing is rejected
        for group in _groups(keys):
            if (engine := keys[group[0]]) is not None:
                result[group] = engine.statistics(
                    [(asked[i][0].profile, asked[i][1]) for i in group]
                )
        return result

    def tests(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> list[TestResult]:
        results = []
        for (hypothesis, value), statistic in zip(
            asked, self.statistics(asked).tolist(), strict=True
        ):
            law = hypothesis.engine.law_at(hypothesis.profile, value, hypothesis.law, statistic)
            counts = (len(law.statistics), law.n_infinite) if isinstance(law, Resampled) else (0, 0)
            pvalue = law.pvalue(statistic)
            results.append(
                TestResult(statistic, law.df, pvalue, self.statistic, self.calibration, *counts)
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
        ends = np.full((len(hypotheses), 2), np.nan)
        if not self._model.solution.exists:
            return ends
        for group in _groups([hypothesis.engine for hypothesis in hypotheses]):
            profiles = [hypotheses[i].profile for i in group]
            engine = hypotheses[group[0]].engine
            ends[group] = engine.intervals(profiles, [cutoffs[i] for i in group])
        for row, hypothesis in zip(ends, hypotheses, strict=True):
            # Residuals tie within rounding, which gives a lone accepted point a little width.
            roundoff = (
                1e-8 * self._model.sample.spread * np.abs(hypothesis.profile.constraint).max()
            )
            roundoff = max(roundoff, 1e-5 * hypothesis.profile.unit)
            if row[1] - row[0] < roundoff and hypothesis.profile.effort.roughness:
                row[:] = row.mean()
            if (
                row[0] < row[1]
                and hypothesis.profile.df == 1
                and not hypothesis.engine.test.published
            ):
                centre = hypothesis.profile.centre[
                    0
                ]  # where U jumps, this one value can be rejected
                row[:] = min(row[0], centre), max(row[1], centre)
            if hypothesis.side:
                if np.isnan(row[0]):
                    row[:] = hypothesis.profile.centre[0]
                row[int(hypothesis.side > 0)] = hypothesis.side * np.inf
        return ends

    def intervals(
        self, hypotheses: Sequence[Hypothesis], labels: Sequence[str], level: float
    ) -> Floats:
        """Confidence intervals, with a warning for each that is not an ordinary one."""
        cutoffs = [hypothesis.law.cutoff(level) for hypothesis in hypotheses]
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
        law = hypothesis.law
        if not self._model.solution.exists:
            return f"is not available. {self._model.solution.note}"
        if np.isnan(low) and hypothesis.engine.test.is_indefinite:
            return (
                "is not available: the variance estimate is not positive definite. Use a "
                "rank method, which needs fewer events."
            )
        if np.isnan(low) and self._model.sample.study.auxiliary is not None:
            return "is empty: the data contradict the auxiliary information. Check its means."
        if np.isnan(low) or low == high:
            return (
                f"is {'a single point' if low == high else 'empty'}: the statistic rejects the "
                "values around the estimate. With tied times and discrete covariates the "
                "equations can jump across zero. If the times were rounded, pass their unit as "
                "resolution=."
            )
        if cutoff == np.inf and isinstance(law, Resampled):
            if not law.n_infinite:
                return "is the whole line: this level needs a larger n_resamples."
            return (
                f"is the whole line: {law.n_infinite} of {len(law.statistics)} resamples had an "
                "infinite statistic. The level needs more events, or a larger n_resamples."
            )
        return "has an infinite end: the data do not bound it on that side at this level."


def _parts_risk_sets(hypothesis: Hypothesis, *ends: float) -> bool:
    """Whether overlap is poor at an interval's end. With many events it is as at the estimate."""
    profile = hypothesis.profile
    sample = profile.test.sample
    if sample.study.entry is None or profile.effort.roughness <= INVISIBLE:
        return False
    points = [profile.first_order_point(np.array([end])) for end in ends]
    return bool(overlap(sample, points).min() < POOR_OVERLAP / 2)


def _groups(keys: Sequence[Hashable]) -> list[list[int]]:
    """The positions of each distinct key."""
    groups: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return list(groups.values())
