"""Where in its bin a censored subject's follow-up ends.

A censored time of 6 months can mean that the subject was observed to the end of that bin, to some
time within it, or to its start. These readings give each bin a different time at risk, and a smooth
hazard fits some of them better than others. The first of `_READINGS` that the data do not rule
out is taken. That is Kaplan and Meier's wherever the data cannot tell.

`benchmarks/run_follow_up.py` measures the result.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.smooth_hazard import shortfalls
from censel._types import Floats

CENSORED_AT = {"end": 1.0, "within": 0.5, "start": 0.0}
"""Where a censored subject leaves its bin, on average: 0 is the bin's start, and 1 its end."""

_RULED_OUT = 3.0
"""The shortfall in log likelihood that rules a reading out: odds of 20 to 1. A true reading falls
so far behind in about 1% of the samples in which the data can tell anything."""
_CONTRADICTED = 8.0
"""The shortfall at which the data beyond doubt contradict rows written as whole periods. Rows that
enter late are not overruled before that: they may be a sample of each subject's periods, nearly all
censored, and a wrong reading would then double the hazard."""


class _Reading(NamedTuple):
    censored_at: str
    lump_position: float
    """Where those who are censored together on one date leave their bin."""


# A lump's date can fall anywhere in its bin. Quarters are as fine as the hazard can place it.
_LUMP_POSITIONS = (1.0, 0.5, 0.0, 0.75, 0.25)
_READINGS = (
    _Reading("end", 1.0),
    *(_Reading("within", position) for position in _LUMP_POSITIONS),
    _Reading("start", 0.0),
    *(_Reading("end", position) for position in _LUMP_POSITIONS[1:]),
)
_END = 0  # the place of Kaplan and Meier's reading among those
_READINGS_WITHIN = tuple(_Reading("within", position) for position in (0.5, 1.0, 0.0, 0.75, 0.25))
"""Those that ``censored_at="within"`` leaves open, in order of preference."""


@dataclass(frozen=True)
class FollowUp:
    """The reading that was taken. Arrays have an entry for each bin of the life table."""

    censored_at: str
    lump_positions: Floats
    doubt: Floats
    """By how much another reading, which the data allow, would change the time at risk."""


def given_follow_up(table: LifeTable, censored_at: str) -> FollowUp:
    """The user's reading. Under ``"within"`` the data still say where any lumps lie."""
    position = CENSORED_AT[censored_at]
    lump_positions: Floats = np.full(len(table.events), position)
    if censored_at == "within":
        _, shortfall = _weigh(table, _READINGS_WITHIN)
        taken = _READINGS_WITHIN[int((shortfall <= _RULED_OUT).argmax())]
        lump_positions = _place_lumps(table, position, taken.lump_position)
    return FollowUp(censored_at, lump_positions, doubt=np.zeros(len(table.events)))


def infer_follow_up(
    table: LifeTable, *, direction: str, periods: bool, late_entry: bool
) -> FollowUp:
    """With ``periods`` the rows were written as (start, stop] on the grid, which says that each was
    observed to its stop. With ``late_entry`` some still enter late after any joining."""
    unseen, shortfall = _weigh(table, _READINGS)
    allowed = shortfall <= _RULED_OUT
    end_stands = periods and shortfall[_END] <= _CONTRADICTED
    lump_positions: Floats
    if end_stands and late_entry and not allowed[_END]:
        taken, lump_positions = _END, np.ones(len(table.events))
    else:
        taken = int(allowed.argmax())
        name, shared_position = _READINGS[taken]
        lump_positions = _place_lumps(table, CENSORED_AT[name], shared_position)

    name, shared_position = _READINGS[taken]
    doubt = np.zeros(len(table.events))
    if not (periods and allowed[_END]):
        allowed[_END] |= end_stands
        from_start = direction == "down" or shared_position == 0
        for k in np.flatnonzero(allowed):
            favoured = _READINGS[k].censored_at == "start" and shortfall[k] < shortfall[taken]
            if favoured or _is_common(_READINGS[k], from_start=from_start):
                doubt = np.maximum(doubt, np.abs(unseen[k] - unseen[taken]))

    if shared_position == 0 and np.array_equal(table.lumps, table.censored):
        name = "start"  # nobody is left to lie within a bin
    return FollowUp(name, lump_positions, doubt)


def _weigh(table: LifeTable, readings: tuple[_Reading, ...]) -> tuple[Floats, Floats]:
    """Each reading's `LifeTable.time_unseen`, and its shortfall in log likelihood."""
    unseen = np.array([table.time_unseen(CENSORED_AT[name], lumps) for name, lumps in readings])
    # A date seldom falls a quarter of the way through a bin, so those readings start behind.
    unusual = [reading.lump_position not in CENSORED_AT.values() for reading in readings]
    shortfall = shortfalls(table, unseen) + np.where(unusual, _RULED_OUT, 0.0)
    return unseen, shortfall - shortfall.min()


def _is_common(reading: _Reading, *, from_start: bool) -> bool:
    """Whether a reading is likely enough to warn of, merely because the data allow it.

    Follow-up seldom ends as a bin starts. It may if the times were rounded down, or if a lump is
    seen to lie there, and ``from_start`` says so.
    """
    common = (1.0, 0.5, 0.0) if from_start else (1.0, 0.5)
    return CENSORED_AT[reading.censored_at] in common and reading.lump_position in common


def _place_lumps(table: LifeTable, ordinary_position: float, shared_position: float) -> Floats:
    """Cohorts can end on different days of the month. So each large lump, the largest first, leaves
    the position that all share if the data rule it out there."""
    positions = np.full(len(table.events), shared_position)
    others = [position for position in _LUMP_POSITIONS if position != shared_position]
    # To first order, moving a lump across its whole bin changes the log likelihood by this.
    at_stake = table.events * (table.lumps / np.maximum(table.at_risk, 1e-300)) ** 2 / 2
    large = np.flatnonzero(at_stake > _RULED_OUT)
    if len(large) < 2:
        return positions
    for k in large[np.argsort(-at_stake[large], kind="stable")]:
        choices = np.tile(positions, (1 + len(others), 1))
        choices[1:, k] = others
        unseen = np.array([table.time_unseen(ordinary_position, choice) for choice in choices])
        shortfall = shortfalls(table, unseen)
        if shortfall[0] > _RULED_OUT:
            positions = choices[shortfall.argmin()]
    return positions
