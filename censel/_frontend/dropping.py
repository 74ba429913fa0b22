"""Find the rows to leave out, and notice when that changes who is censored."""

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.checks import Gap, check_complete, find_gaps, incomplete_rows
from censel._frontend.columns.column import Column
from censel._frontend.formula.expression import Expression
from censel._frontend.outcome import as_indicator
from censel._frontend.request import Part, Request
from censel._warnings import CenselWarning, silenced, warn

_DROP = 'Fill them in, or pass missing="drop" to leave those rows out.'
_NEARLY_ALL = 0.8
_FEWEST_LOST = 3


def rows_to_fit(request: Request, missing: str, finite: bool) -> tuple[np.ndarray | None, int]:
    """The positions of the rows to fit, or None for all; and how many have no weight or count.

    Those are left out whether or not they are complete. `finite` vouches for the covariates.
    """
    alone = set() if finite else {name for term in request.terms for name in term}
    gaps = find_gaps([column for name, column in request.inputs.items() if name in alone])
    gaps += [gap for expression in request.expressions for gap in expression.gaps(request.inputs)]
    gaps += [gap for parts in request.parts.values() for gap in _gaps(request, parts)]
    sizes = [c for what in ("counts", "weights") for c in request.evaluate(what, None)]
    idle = incomplete_rows([Gap(c, c.values == 0) for c in sizes if not c.values.all()])
    if idle is not None:
        if idle.all():
            names = " or ".join(repr(column.name) for column in sizes)
            raise ValueError(
                f"{names} is zero in all {count(len(idle), 'row')}, which leaves 0 rows to fit. "
                "Give the rows that belong to the study a positive value."
            )
        gaps = [Gap(column, rest) for column, absent in gaps if (rest := absent & ~idle).any()]
    if missing == "raise":
        check_complete(gaps, _DROP)
    incomplete = incomplete_rows(gaps)
    if incomplete is None:
        return (None, 0) if idle is None else (np.flatnonzero(~idle), int(idle.sum()))
    idle = np.zeros_like(incomplete) if idle is None else idle
    if not len(kept := np.flatnonzero(~(incomplete | idle))):
        check_complete(gaps, "That leaves 0 rows to fit. Leave out the emptiest columns.")
    if "event" in request.parts:
        _check_balance(request, incomplete, idle, gaps)
    return kept, int(idle.sum())


def _gaps(request: Request, parts: list[Part]) -> list[Gap]:
    gaps = find_gaps([part for part in parts if isinstance(part, Column)])
    computed = [part for part in parts if isinstance(part, Expression)]
    return gaps + [gap for part in computed for gap in part.gaps(request.part_inputs)]


def _check_balance(
    request: Request, dropped: np.ndarray, idle: np.ndarray, gaps: list[Gap]
) -> None:
    """Warn if nearly all censored rows go while most events stay, or the reverse."""
    unknown = incomplete_rows(_gaps(request, request.parts["event"]))
    known = np.flatnonzero(~idle if unknown is None else ~idle & ~unknown)
    seen = np.zeros(len(dropped), dtype=bool)
    try:
        with silenced():
            seen[known] = as_indicator(request.evaluate("event", known)[0], "{}").values != 0
    except (TypeError, ValueError):  # It need only be valid in the rows that are kept.
        return
    # A status that is blank wherever it is not an event is a common way to record censoring.
    censored = ~seen if unknown is None or seen[known].all() else ~seen & ~unknown
    censored &= ~idle
    for group, other, which in ((censored, seen, "censored"), (seen, censored, "uncensored")):
        lost, size = int(dropped[group].sum()), int(group.sum())
        if lost < max(_NEARLY_ALL * size, _FEWEST_LOST) or not other.any():
            continue
        if 2 * dropped[other].mean() > lost / size:
            continue
        worst = max(gaps, key=lambda gap: np.count_nonzero(gap[1] & group))[0]
        warn(
            f'missing="drop" leaves out {lost:,} of the {count(size, f"{which} row")}, which '
            f"biases the fit: {worst.name!r} is blank in them. If a blank there tells whether the "
            "event happened, fill it in, as in Surv(died.fillna(last_seen), died.notna()); "
            "otherwise leave that column out.",
            CenselWarning,
        )
