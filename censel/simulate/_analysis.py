"""Fit one simulated sample, and note whether it covers the truth and rejects zero."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censel._fit import fit
from censel._types import Flags, Floats
from censel.simulate._recording import FitArrays, Recording

_ALPHA_SLACK = 1e-12
"""A bootstrap p-value can equal the significance level exactly, and should then reject. This keeps
rounding error in 1 - level from deciding that."""


class SampleResult(NamedTuple):
    """What one sample contributes to a study. The defaults are those of a fit that failed."""

    n_subjects: float
    n_censored: float
    failure: str = ""
    """Why the fit failed, or an empty string if it did not."""
    estimate: Floats | float = math.nan
    interval: Floats | float = math.nan
    covers: Flags | bool = False
    rejects: Flags | bool = False


@dataclass(frozen=True)
class SampleAnalysis:
    """What a study does with each sample. It is a class so that a process pool can pickle it."""

    recording: Recording
    fit_options: dict[str, Any]
    """The arguments of `censel.fit`, other than the data."""
    inference_options: dict[str, Any]
    """The arguments that `Fit.test` and `Fit.conf_int` share."""
    level: float
    truth: Floats
    """The true value of each term that is studied."""
    joint: bool

    def __call__(self, x: Floats, time: Floats, event: Flags, **arrays: Any) -> SampleResult:
        sample = {"X": x, "time": time, "event": event, **arrays}
        n_subjects, n_censored = _count_subjects(sample)

        try:
            model = fit(**self.recording.round_sample(sample), workers=1, **self.fit_options)
        except ValueError:  # The options were checked beforehand, so this sample is at fault.
            return SampleResult(n_subjects, n_censored, failure="refused")
        if not model.converged:
            failure = "infinite" if np.isinf(model.coef).any() else "unsolved"
            return SampleResult(n_subjects, n_censored, failure=failure)

        if self.joint:
            # The joint region holds a point exactly when the test of that point does not reject.
            alpha = 1 - self.level + _ALPHA_SLACK
            return SampleResult(
                n_subjects,
                n_censored,
                estimate=model.coef,
                covers=model.test(self.truth, **self.inference_options).pvalue > alpha,
                rejects=model.test(0.0, **self.inference_options).pvalue <= alpha,
            )

        interval = model.conf_int(level=self.level, **self.inference_options)
        lower, upper = interval.T
        return SampleResult(
            n_subjects,
            n_censored,
            estimate=model.coef,
            interval=interval,
            covers=(lower <= self.truth) & (self.truth <= upper),
            rejects=(lower > 0) | (upper < 0),
        )


def _count_subjects(sample: FitArrays) -> tuple[float, float]:
    """Count the subjects, and those of them who have no event."""
    counts = sample.get("counts", np.ones(len(sample["time"])))
    censored = sample["event"] == 0

    if "subject" in sample:
        _, first_row, subject = np.unique(sample["subject"], return_index=True, return_inverse=True)
        counts = counts[first_row]
        n_events = np.bincount(subject, weights=~censored)
        censored = n_events == 0
    return float(counts.sum()), float(counts[censored].sum())
