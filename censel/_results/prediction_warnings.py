"""Warnings of predictions that rest on something that the data do not show."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from censel._input.choices import count
from censel._input.transforms import inverse_transform
from censel._methods.model import Model
from censel._methods.other_reading import under_other_reading
from censel._residuals.doubts import Doubts, Spans
from censel._results.source import Source
from censel._types import Floats
from censel._warnings import PredictionWarning, warn

if TYPE_CHECKING:
    from censel._results.prediction import NewRows

_TIMES_LOOKED_AT = 16  # of a whole curve; what is in doubt changes slowly along it
_DIGITS = 4  # of a time that a message recommends


@dataclass(frozen=True)
class PredictionChecks:
    """What one fit needs in order to warn. ``doubts`` is None if nothing is in doubt."""

    doubts: Doubts | None
    source: Source
    transform: str
    centre: Floats
    """The mean of the covariates."""
    cov: Floats
    origin: float
    """The earliest time that a subject can have, on the scale of the model."""

    @classmethod
    def of_model(cls, model: Model, source: Source) -> PredictionChecks:
        sample, slopes, level = model.finite_part()
        entry, other_reading = sample.study.entry, source.rounding.other_reading
        doubts, origin = None, -math.inf
        if math.isfinite(level) and (entry is not None or other_reading is not None):
            other = None if other_reading is None else under_other_reading(sample, other_reading)
            doubts = Doubts(sample, slopes, level, other)
        if entry is not None and sample.transform == "identity":
            origin = min(float(entry.min()), 0.0)
        cov = np.nan_to_num(model.slopes()[1], posinf=0.0)
        return cls(doubts, source, sample.transform, model.sample.shift, cov, origin)

    def warn(self, rows: NewRows, times: Floats) -> NDArray[np.bool_]:
        """Warn of the predictions up to ``times``, and say which rows rest on few at risk.

        The times are on the scale of the model, with one row for each new row or one for all.
        """
        if self.source.recurrent:
            _warn_of_recurrent_events()
        few = np.zeros(len(rows.fitted), bool)
        known = np.flatnonzero(np.isfinite(rows.fitted))
        if self.doubts is None or not known.size or not times.size:
            return few
        fitted, stratum = rows.fitted[known], rows.stratum[known]
        since = np.maximum(rows.given[known], self.origin) - fitted
        offsets = rows.x[known] - self.centre
        errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets @ self.cov, offsets), 0.0))
        moved, ends = np.zeros(len(known), bool), np.full(len(known), np.nan)
        for column in _some_columns(times).T:
            until = np.broadcast_to(column, rows.fitted.shape)[known] - fitted
            asked = np.flatnonzero(until > since)
            spans = Spans(since, until, stratum, errors).take(asked)
            moved[asked] |= self.doubts.moved_by_reading(spans)
            ends[asked] = np.fmax(ends[asked], self.doubts.resting_on_few(spans))

        thin = ~np.isnan(ends)
        few[known] = thin
        if thin.any() and self.doubts.stretches is not None:
            unseen = bool((since < self.doubts.stretches.opens[stratum])[thin].all())
            _warn_of_few_at_risk(inverse_transform((fitted + ends)[thin], self.transform), unseen)
        if moved.any():
            warn(
                "The data do not show where in its bin a censored row's follow-up ends. "
                f"censored_at={self.source.rounding.censored_at!r} was assumed, and another "
                f"reading would visibly move the predictions for {count(int(moved.sum()), 'row')}. "
                f"{CENSORED_AT_REMEDY}",
                PredictionWarning,
            )
        return few


CENSORED_AT_REMEDY = (
    'Fit with censored_at="end" if subjects were observed for whole units of time, as with billing '
    'cycles; "within" if their follow-up was rounded like the events; or "start" if only completed '
    "units were counted."
)


def _some_columns(times: Floats) -> Floats:
    if times.shape[1] <= _TIMES_LOOKED_AT:
        return times
    chosen = np.linspace(0, times.shape[1] - 1, _TIMES_LOOKED_AT).round().astype(np.intp)
    return np.sort(times, axis=1)[:, chosen]


def _warn_of_recurrent_events() -> None:
    warn(
        "Subjects stay at risk after an event, so predicted survival is exp(-mean count of events) "
        "by that time, and predicted times come from the same curve. It is not the chance of "
        "no event. For that, fit first events: keep each subject's rows up to its first event.",
        PredictionWarning,
    )


def _warn_of_few_at_risk(ends: Floats, unseen: bool) -> None:
    """``ends`` has the time from which enough were at risk, for each row concerned."""
    if unseen:
        cause = (
            "Nobody was followed from time zero, so failures before the earliest entry are unseen"
        )
    else:
        cause = "Few subjects or none were at risk for part of the time in question"
    warn(
        f"{cause}. The predictions for {count(len(ends), 'row')} rest on that stretch, so survival "
        "may be too high: it is known only conditionally on outlasting it. Pass "
        f"given={_rounded_up(float(ends.max())):g} or later, from which enough were at risk.",
        PredictionWarning,
    )


def _rounded_up(time: float) -> float:
    if not time:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(abs(time))) + 1 - _DIGITS)
    return (math.floor(time / step) + 1) * step
