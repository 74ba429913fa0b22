"""The warnings that predictions give. Each function warns only if some row is concerned."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from censel._frontend.choices import count
from censel._frontend.transforms import forward_transform, inverse_transform
from censel._residuals.distribution import ErrorDistribution, ModelRows
from censel._results.state import FitState
from censel._sample.rounding.messages import uncertain_follow_up
from censel._types import Flags, Floats
from censel._warnings import PredictionWarning, warn

_DIGITS_OF_ADVICE = 4
"""The significant digits of a time that a warning recommends."""


def _count_rows(flags: Flags) -> str:
    return count(int(np.count_nonzero(flags)), "row")


def _list_fractions(fractions: Sequence[float], flags: Flags) -> str:
    """List the fractions whose column has a flag."""
    flagged = np.compress(flags.any(axis=0), fractions)
    return ", ".join(f"{fraction:g}" for fraction in flagged)


# Questions that the data cannot answer


def warn_of_no_estimate(state: FitState) -> None:
    warn(f"There is no estimate to predict from. {state.message}", PredictionWarning)


def warn_of_given_beyond_data(outlasts: Flags) -> None:
    if not outlasts.any():
        return
    warn(
        f"given lies beyond the data in {_count_rows(outlasts)} (the first is at position "
        f"{outlasts.argmax()}): no comparable subject was followed for longer, so the prediction "
        "there is NaN. Leave those rows out, or pass an earlier time.",
        PredictionWarning,
    )


def warn_of_hidden_quantiles(
    distribution: ErrorDistribution, rows: ModelRows, fractions: Sequence[float], hidden: Flags
) -> None:
    """Warn of quantiles past the follow-up. ``hidden`` has a column for each fraction."""
    if not hidden.any():
        return
    concerned = np.asarray(hidden.any(axis=1))
    visible = distribution.visible_range(rows.take(concerned))
    where = "" if concerned.all() else f" in {_count_rows(concerned)}"
    warn(
        f"The {_list_fractions(fractions, hidden)} quantile lies beyond the data and is "
        f"NaN{where}: censoring hides every quantile above {1 - visible.last_survival.max():.3f}. "
        "Ask for a lower one, or use predict_survival.",
        PredictionWarning,
    )


def warn_of_quantiles_below_data(
    distribution: ErrorDistribution, rows: ModelRows, fractions: Sequence[float], below: Flags
) -> None:
    """Warn of quantiles before the earliest event. ``below`` has a column for each fraction."""
    if not below.any():
        return
    visible = distribution.visible_range(rows.take(np.flatnonzero(below.any(axis=1))))
    warn(
        f"The {_list_fractions(fractions, below)} quantile lies below the data: every quantile up "
        f"to {visible.first_fraction.max():.3g} is predicted as the time of the earliest event, "
        "which is probably too late. Ask for a higher one.",
        PredictionWarning,
    )


def warn_of_times_beyond_data(
    distribution: ErrorDistribution, rows: ModelRows, past_follow_up: Flags, argument: str
) -> None:
    """Warn of times past the follow-up, unless everybody has failed by its end."""
    if not past_follow_up.any():
        return
    has_survivors = distribution.visible_range(rows.take(past_follow_up)).last_survival > 0
    if not has_survivors.any():
        return
    warn(
        f"{argument} lies beyond the data in {_count_rows(has_survivors)}. The survival at the end "
        "of the follow-up is carried forward, so the value is only an upper bound. Ask about an "
        "earlier time.",
        PredictionWarning,
    )


def warn_of_times_before_given(rows: ModelRows, y: Floats, argument: str) -> None:
    """Warn if all times precede ``given``, since they were probably meant to count from it.

    ``y`` has a row of times for each new row, or one row for all.
    """
    if y.size == 0 or len(rows) == 0:
        return
    if (y.max(axis=1) < rows.given).all():
        warn(
            f"Every time in {argument} is before given, so survival is 1. Times count from zero, "
            "and not from given: for the next 12 units of time, ask for given + 12.",
            PredictionWarning,
        )


def warn_of_unused_last_bin(
    state: FitState, distribution: ErrorDistribution, rows: ModelRows, y: Floats
) -> None:
    """Warn of times in a last bin whose events were not used, unless other subjects cover them.

    ``y`` has a row of times for each new row, or one row for all.
    """
    rounding, sample = state.source.rounding, state.model.sample
    if not rounding.unused_in_last_bin or y.size == 0:
        return

    bin_start = sample.y.max()  # everyone in that bin was censored at its start
    end_time = inverse_transform(bin_start, sample.transform) + rounding.resolution
    bin_end = forward_transform(end_time, sample.transform)
    latest = np.where(y <= bin_end, y, -np.inf).max(axis=1)
    concerned = distribution.is_past_follow_up(rows, latest) & (latest > bin_start)
    if not concerned.any():
        return
    warn(
        f"The events of the last bin are not used, because with censored_at="
        f"{rounding.censored_at!r} its time at risk is unknown. So survival there is only an upper "
        f"bound for {_count_rows(concerned)}. If subjects were observed to the end of that bin, "
        'fit with censored_at="end".',
        PredictionWarning,
    )


# Predictions that may be biased


def warn_of_recurrent_events() -> None:
    warn(
        "Subjects stay at risk after an event, so predicted survival is exp(-mean count of events) "
        "by that time, and predicted times come from the same curve. It is not the chance of "
        "no event. For that, fit first events: keep each subject's rows up to its first event.",
        PredictionWarning,
    )


def warn_of_uncertain_follow_up(censored_at: str | None, moved: Flags) -> None:
    if not moved.any():
        return
    effect = f"would visibly move the predictions for {_count_rows(moved)}"
    warn(uncertain_follow_up(censored_at, effect), PredictionWarning)


def warn_of_uncertain_direction(moved: Flags) -> None:
    if not moved.any():
        return
    warn(
        "The times do not show which way they were rounded. rounding='nearest' was assumed, and "
        f"another direction would visibly move the predictions for {_count_rows(moved)}. Fit "
        'with rounding="up", "down" or "nearest".',
        PredictionWarning,
    )


def warn_of_few_at_risk(enough_from: Floats, *, before_any_entry: bool) -> None:
    """Warn of predictions that cover a period with few at risk.

    ``enough_from`` has the time from which enough were at risk, or NaN for a row not concerned.
    """
    concerned = np.flatnonzero(~np.isnan(enough_from))
    if len(concerned) == 0:
        return
    first = concerned[0]

    if before_any_entry:
        cause = (
            "Nobody was followed from time zero, so failures before the earliest entry are unseen"
        )
    else:
        cause = "Few subjects or none were at risk for part of the time in question"

    which = count(len(concerned), "row")
    if len(enough_from) > 1:
        which += f" (the first is at position {first})"

    remedy = f"given={_round_up(enough_from[first]):g} or later"
    if len(concerned) > 1:
        latest = _round_up(enough_from[concerned].max())
        remedy += f" for the first, and from given={latest:g} for all"

    warn(
        f"{cause}. The predictions for {which} cover that period, so survival may be too high: it "
        "is known only conditionally on surviving the period. Enough were at risk from "
        f"{remedy}. Pass such a time, or leave those rows out.",
        PredictionWarning,
    )


def _round_up(time: float) -> float:
    """Return the next larger number that has `_DIGITS_OF_ADVICE` significant digits."""
    if time == 0 or not math.isfinite(time):
        return time
    n_whole_digits = math.floor(math.log10(abs(time))) + 1
    step = 10.0 ** (n_whole_digits - _DIGITS_OF_ADVICE)
    return (math.floor(time / step) + 1) * step
