"""Deciding where in its bin a censored subject's follow-up ends.

A censored time of 6 months can mean that the subject was observed to the end of that bin, to some
time within it, or to its start. These *conventions* give each bin a different time at risk, and a
smooth hazard fits some of them better than others. A convention's *shortfall* is how far its log
likelihood is below the best one's. The first of `_CONVENTIONS` that the data do not rule out is
taken. That is Kaplan and Meier's wherever the data cannot tell.

`benchmarks/run_follow_up.py` measures the result.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censel._numbers import TINY
from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.options import CENSORED_POSITION
from censel._sample.rounding.smooth_hazard import shortfalls
from censel._types import Floats

_RULED_OUT = 3.0
"""The shortfall that rules a convention out: odds of 20 to 1. The true one falls so far behind in
about 1% of the samples in which the data can tell anything."""
_CONTRADICTED = 8.0
"""The shortfall at which the data beyond doubt contradict rows written as whole periods. Rows that
enter late are not overruled before that: they may be a sample of each subject's periods, nearly all
censored, and a wrong convention would then double the hazard."""

_START, _MIDDLE, _END = 0.0, 0.5, 1.0
_QUARTERS = (0.75, 0.25)
"""A lump's date can fall anywhere in its bin. The hazard can locate it no finer than to these."""
_LUMP_POSITIONS = (_END, _MIDDLE, _START, *_QUARTERS)


class _Convention(NamedTuple):
    censored_at: str
    lump_position: float
    """Where those who are censored together on one date leave their bin; see `LifeTable.lumps`."""


_CONVENTIONS = (
    _Convention("end", _END),
    *(_Convention("within", position) for position in _LUMP_POSITIONS),
    _Convention("start", _START),
    *(_Convention("end", position) for position in _LUMP_POSITIONS if position != _END),
)
"""In order of preference."""
_KAPLAN_MEIER = _CONVENTIONS.index(_Convention("end", _END))
_CONVENTIONS_WITHIN = tuple(
    _Convention("within", position) for position in (_MIDDLE, _END, _START, *_QUARTERS)
)
"""Those that ``censored_at="within"`` leaves open, in order of preference."""


@dataclass(frozen=True)
class FollowUp:
    """The convention that was taken. Arrays have an entry for each bin of the life table."""

    censored_at: str
    lump_positions: Floats
    uncertain_time: Floats
    """By how much another convention, which the data allow, would change the time at risk."""


class _Evidence(NamedTuple):
    """What the life table says of some conventions, with a row or an entry for each."""

    time_unseen: Floats
    shortfall: Floats

    def first_allowed(self) -> int:
        return int((self.shortfall <= _RULED_OUT).argmax())


def given_follow_up(table: LifeTable, censored_at: str) -> FollowUp:
    """Take the user's convention. Under ``"within"`` the data still say where any lumps lie."""
    lump_positions: Floats
    if censored_at == "within":
        evidence = _weigh(table, _CONVENTIONS_WITHIN)
        lump_positions = _locate_lumps(table, _CONVENTIONS_WITHIN[evidence.first_allowed()])
    else:
        lump_positions = np.full(len(table), CENSORED_POSITION[censored_at])
    return FollowUp(censored_at, lump_positions, uncertain_time=np.zeros(len(table)))


def infer_follow_up(
    table: LifeTable, *, direction: str, are_periods: bool, late_entry: bool
) -> FollowUp:
    """Choose a convention from the data.

    With ``are_periods`` the rows were written as (start, stop] on the grid, which says that each
    was observed to its stop. With ``late_entry`` some still enter late after any joining.
    """
    evidence = _weigh(table, _CONVENTIONS)
    shortfall_of_end = evidence.shortfall[_KAPLAN_MEIER]
    periods_agree = are_periods and shortfall_of_end <= _RULED_OUT
    periods_are_doubtful = are_periods and _RULED_OUT < shortfall_of_end <= _CONTRADICTED

    lump_positions: Floats
    if periods_are_doubtful and late_entry:
        taken = _KAPLAN_MEIER
        lump_positions = np.full(len(table), _END)
    else:
        taken = evidence.first_allowed()
        lump_positions = _locate_lumps(table, _CONVENTIONS[taken])

    rivals = [] if periods_agree else _rivals(evidence, taken, direction)
    if periods_are_doubtful:
        rivals.append(_KAPLAN_MEIER)
    differences = np.abs(evidence.time_unseen[rivals] - evidence.time_unseen[taken])

    censored_at, lump_position = _CONVENTIONS[taken]
    if lump_position == _START and np.array_equal(table.lumps, table.censored):
        censored_at = "start"  # nobody is left to lie within a bin
    return FollowUp(censored_at, lump_positions, differences.max(axis=0, initial=0.0))


def _weigh(table: LifeTable, conventions: tuple[_Convention, ...]) -> _Evidence:
    time_unseen = np.array(
        [
            table.time_unseen(CENSORED_POSITION[censored_at], lump_position)
            for censored_at, lump_position in conventions
        ]
    )
    # A date seldom falls a quarter of the way through a bin, so those conventions start behind.
    is_unusual = [convention.lump_position in _QUARTERS for convention in conventions]
    shortfall = shortfalls(table, time_unseen) + np.where(is_unusual, _RULED_OUT, 0.0)
    return _Evidence(time_unseen, shortfall - shortfall.min())


def _rivals(evidence: _Evidence, taken: int, direction: str) -> list[int]:
    """List the conventions that the data allow, and that are common enough to warn of.

    Follow-up seldom ends as a bin starts. It may if the times were rounded down, if a lump is seen
    to lie there, or if that fits better than the convention taken.
    """
    common = [_END, _MIDDLE]
    if direction == "down" or _CONVENTIONS[taken].lump_position == _START:
        common.append(_START)

    rivals = []
    for k, (censored_at, lump_position) in enumerate(_CONVENTIONS):
        shortfall = evidence.shortfall[k]
        is_common = CENSORED_POSITION[censored_at] in common and lump_position in common
        is_favoured = censored_at == "start" and shortfall < evidence.shortfall[taken]
        if shortfall <= _RULED_OUT and (is_common or is_favoured):
            rivals.append(k)
    return rivals


def _locate_lumps(table: LifeTable, convention: _Convention) -> Floats:
    """Give each bin's lump a position.

    Cohorts can end on different days of the month. So each large lump, the largest first, leaves
    the position that all share if the data rule it out there.
    """
    positions = np.full(len(table), convention.lump_position)
    # To first order, moving a lump across its whole bin changes the log likelihood by this.
    at_stake = table.events * (table.lumps / np.maximum(table.at_risk, TINY)) ** 2 / 2
    large = np.flatnonzero(at_stake > _RULED_OUT)
    if len(large) <= 1:  # the shared position was chosen for it
        return positions

    ordinary_position = CENSORED_POSITION[convention.censored_at]
    others = [position for position in _LUMP_POSITIONS if position != convention.lump_position]
    for k in large[np.argsort(-at_stake[large], kind="stable")]:
        choices = np.tile(positions, (1 + len(others), 1))  # the first leaves it where it is
        choices[1:, k] = others
        time_unseen = np.array([table.time_unseen(ordinary_position, row) for row in choices])
        shortfall = shortfalls(table, time_unseen)
        if shortfall[0] > _RULED_OUT:
            positions = choices[shortfall.argmin()]
    return positions
