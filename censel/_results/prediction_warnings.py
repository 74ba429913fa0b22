"""Warnings of predictions that rest on something that the data do not show."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from censel._frontend.choices import count
from censel._frontend.transforms import apply_transform, inverse_transform
from censel._models.base import Model
from censel._residuals.doubts import Doubts, Spans
from censel._results.source import Source
from censel._sample.rounding.messages import uncertain_follow_up
from censel._sample.rounding.other_convention import STEP_TAKEN, towards_other_convention
from censel._types import Floats
from censel._warnings import VISIBLE, PredictionWarning, warn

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
        part = model.finite_part()
        sample, slopes, level = part.sample, part.slopes, part.intercept
        entry, other_convention = sample.design.entry, source.rounding.other_convention
        doubts, origin = None, -math.inf
        in_doubt = entry is not None or other_convention is not None
        if math.isfinite(level) and (in_doubt or source.rounding.zeros_are_ambiguous):
            other = None if other_convention is None else towards_other_convention(sample, other_convention)
            doubts = Doubts(sample, slopes, level, other)
        if entry is not None and sample.transform == "identity":
            origin = min(float(entry.min()), 0.0)
        cov = np.nan_to_num(model.coefficients()[1], posinf=0.0)
        return cls(doubts, source, sample.transform, model.sample.shift, cov, origin)

    def warn(self, rows: NewRows, times: Floats) -> NDArray[np.bool_]:
        """Warn of the predictions up to ``times``, and say which rows rest on few at risk.

        The times are on the scale of the model, with one row for each new row or one for all.
        """
        if self.source.recurrent:
            _warn_of_recurrent_events()
        if self.doubts is None:
            return np.zeros(len(rows.fitted), bool)

        # For each row, the worst over its times.
        by_reading, by_direction = np.zeros((2, len(rows.fitted)))
        ends = np.full(len(rows.fitted), np.nan)
        for column in _some_columns(times).T:
            k, spans = self._spans(rows, column)
            missed = self.doubts.missed(spans)
            visible = missed.hazard > VISIBLE * missed.error
            ends[k] = np.fmax(ends[k], np.where(visible, missed.end, np.nan))
            by_reading[k] = np.fmax(by_reading[k], self.doubts.shift_by_other(spans) / STEP_TAKEN)
            if self.source.rounding.zeros_are_ambiguous:
                later = (
                    self._half_a_bin_later(e, rows.fitted[k]) for e in (spans.since, spans.until)
                )
                shift = self.doubts.shift_by_moving(spans, *later)
                by_direction[k] = np.fmax(by_direction[k], shift)

        few = ~np.isnan(ends)
        if few.any() and self.doubts.stretches is not None:
            opens = rows.fitted[few] + self.doubts.stretches.opens[rows.stratum[few]]
            unseen = bool((rows.given[few] < opens).all())
            _warn_of_few_at_risk(inverse_transform(rows.fitted + ends, self.transform), unseen)
        if moved := np.count_nonzero(by_reading > VISIBLE):
            _warn_of_follow_up(self.source.rounding.censored_at, int(moved))
        if moved := np.count_nonzero(by_direction > VISIBLE):
            _warn_of_direction(int(moved))
        return few

    def allowance(self, rows: NewRows, times: Floats) -> Floats:
        """The unseen hazard that the lower end of each row's interval allows for.

        It is at most one standard error. Beyond that it is too rough a guess, and `warn` says so.
        """
        result = np.zeros(len(rows.fitted))
        if self.doubts is not None:
            k, spans = self._spans(rows, times)
            missed = self.doubts.missed(spans)
            result[k] = np.minimum(missed.hazard, missed.error)
        return result

    def _spans(self, rows: NewRows, times: Floats) -> tuple[NDArray[np.intp], Spans]:
        """The rows whose predictions up to ``times`` rest on the data, and what they rest on."""
        start, stop = np.maximum(rows.given, self.origin), np.broadcast_to(times, rows.given.shape)
        k = np.flatnonzero(np.isfinite(rows.fitted) & (stop > start))
        offsets, fitted = rows.x[k] - self.centre, rows.fitted[k]
        errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets @ self.cov, offsets), 0.0))
        return k, Spans(start[k] - fitted, stop[k] - fitted, rows.stratum[k], errors)

    def _half_a_bin_later(self, residuals: Floats, fitted: Floats) -> Floats:
        times = inverse_transform(residuals + fitted, self.transform)
        later = apply_transform(times + self.source.rounding.resolution / 2, self.transform)
        return np.where(np.isfinite(residuals), later - fitted, residuals)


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


def _warn_of_follow_up(censored_at: str | None, n_rows: int) -> None:
    effect = f"would visibly move the predictions for {count(n_rows, 'row')}"
    warn(uncertain_follow_up(censored_at, effect), PredictionWarning)


def _warn_of_direction(n_rows: int) -> None:
    warn(
        "The times do not show which way they were rounded. rounding='nearest' was assumed, and "
        f"another direction would visibly move the predictions for {count(n_rows, 'row')}. Fit "
        'with rounding="up", "down" or "nearest".',
        PredictionWarning,
    )


def _warn_of_few_at_risk(ends: Floats, unseen: bool) -> None:
    """``ends`` has the time from which enough were at risk, or NaN for a row not concerned."""
    if unseen:
        cause = (
            "Nobody was followed from time zero, so failures before the earliest entry are unseen"
        )
    else:
        cause = "Few subjects or none were at risk for part of the time in question"
    rows = np.flatnonzero(~np.isnan(ends))
    which, remedy = "", f"given={_rounded_up(ends[rows[0]]):g} or later"
    if len(ends) > 1:
        which = f" (the first is at position {rows[0]})"
    if len(rows) > 1:
        remedy += f" for the first, and from given={_rounded_up(ends[rows].max()):g} for all"
    warn(
        f"{cause}. The predictions for {count(len(rows), 'row')}{which} rest on that stretch, so "
        "survival may be too high: it is known only conditionally on outlasting it. Enough were at "
        f"risk from {remedy}. Pass such a time, or leave those rows out.",
        PredictionWarning,
    )


def _rounded_up(time: float) -> float:
    if not time or not math.isfinite(time):
        return time
    step = 10.0 ** (math.floor(math.log10(abs(time))) + 1 - _DIGITS)
    return (math.floor(time / step) + 1) * step
