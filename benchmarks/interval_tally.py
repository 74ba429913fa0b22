"""The coverage and width of the first slope's default interval, over many samples."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from result_tables import Row, grouped, show

import censel

Arguments = dict[str, Any]
"""The keyword arguments of `censel.fit`."""

MAIN_METHODS = ("gehan", "logrank", "buckley-james")
TROUBLES = ("failed", "empty", "point", "infinite", "warned")

POINT_WIDTH = 1e-5
"""A narrower confidence set is a single point, found to within the tolerance of the search."""


@dataclass(frozen=True)
class Analysis:
    """One way to fit each sample of a cell."""

    label: str
    options: Arguments = field(default_factory=dict)
    share: float = 1.0
    """The share of the cell's samples that are fitted this way."""


PLAIN = tuple(Analysis(method, {"method": method}) for method in MAIN_METHODS)


@dataclass(frozen=True)
class Attempt:
    """The outcome of one analysis of one sample."""

    low: float = math.nan
    high: float = math.nan
    failed: bool = False
    warned: bool = False
    message: str = ""
    """The error that refused the data, or else the first warning."""


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect every warning in a list, instead of printing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _attempt(arguments: Arguments) -> Attempt:
    with recorded_warnings() as caught:
        try:
            fit = censel.fit(**arguments, workers=1)
        except ValueError as error:
            return Attempt(failed=True, message=f"ValueError: {error}")
        ((low, high),) = fit.conf_int(terms=0)
    message = f"{caught[0].category.__name__}: {caught[0].message}" if caught else ""
    return Attempt(low, high, failed=not fit.converged, warned=bool(caught), message=message)


def _totals(attempts: list[Attempt], truth: float) -> Row:
    low = np.array([attempt.low for attempt in attempts])
    high = np.array([attempt.high for attempt in attempts])
    failed = np.array([attempt.failed for attempt in attempts])
    first_message = next((attempt.message for attempt in attempts if attempt.message), "")

    exists = ~(np.isnan(low) | np.isnan(high))
    widths = np.subtract(high, low, out=np.zeros_like(low), where=low < high)[exists]
    return {
        "samples": len(attempts),
        "coverage": round(float(np.mean((low <= truth) & (truth <= high))), 4),
        "width": float(f"{np.median(widths):.4g}") if widths.size else math.nan,
        "failed": int(failed.sum()),
        "empty": int(np.sum(~exists & ~failed)),
        "point": int(np.sum(widths < POINT_WIDTH)),
        "infinite": int(np.isinf(widths).sum()),
        "warned": sum(attempt.warned for attempt in attempts),
        "first message": " ".join(first_message.split()),
    }


def tally(
    draw: Callable[[], Arguments], analyses: Sequence[Analysis], *, truth: float, samples: int
) -> list[Row]:
    """Measure each analysis, all on the same samples. A refused fit counts as a miss."""
    attempts: dict[str, list[Attempt]] = {analysis.label: [] for analysis in analyses}
    for number in range(samples):
        data = draw()
        for analysis in analyses:
            if number < analysis.share * samples:
                attempts[analysis.label].append(_attempt(data | analysis.options))
    return [{"analysis": label} | _totals(made, truth) for label, made in attempts.items()]


def show_coverage(title: str, rows: list[Row], *setting: str) -> None:
    """Print a line for each cell and a column for each analysis, and then whatever went wrong."""
    empty_columns = {row["analysis"]: "" for row in rows}
    table = []
    for cell in grouped(rows, "cell").values():
        line = {name: cell[0][name] for name in setting}
        line["samples"] = max(row["samples"] for row in cell)
        line |= empty_columns
        for row in cell:
            line[row["analysis"]] = f"{row['coverage']:.3f} ({row['width']:.3g})"
        table.append(line)
    show(f"{title}: coverage of the 95% interval (median width)", table)

    columns = (*setting, "analysis", *TROUBLES)
    troubled = [row for row in rows if any(row[name] for name in TROUBLES)]
    show("Samples with trouble", [{name: row[name] for name in columns} for row in troubled])
    if not troubled:
        print("\nNo fit failed or warned, and no confidence set was empty, a point or infinite.")
