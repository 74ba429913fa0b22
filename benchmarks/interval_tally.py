"""How the default interval for the first slope fares over many samples."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from result_tables import Row, grouped, show

import censel

Arguments = dict[str, Any]  # of censel.fit

MAIN_METHODS = ("gehan", "logrank", "buckley-james")
POINT = 1e-5  # a narrower set is a point, found to within the tolerance of the search
TROUBLES = ("failed", "empty", "point", "infinite", "warned")


@dataclass(frozen=True)
class Analysis:
    label: str
    options: Arguments = field(default_factory=dict)
    share: float = 1.0
    """Of the cell's samples."""


PLAIN = tuple(Analysis(method, {"method": method}) for method in MAIN_METHODS)


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _attempt(arguments: Arguments) -> tuple[float, float, bool, str]:
    """The interval's ends, whether the fit failed, and the first error or warning."""
    with recorded_warnings() as caught:
        try:
            fit = censel.fit(**arguments, workers=1)
        except ValueError as error:
            return math.nan, math.nan, True, f"ValueError: {error}"
        low, high = fit.conf_int(terms=0)[0]
    message = f"{caught[0].category.__name__}: {caught[0].message}" if caught else ""
    return low, high, not fit.converged, message


def _totals(attempts: list[tuple[float, float, bool, str]], truth: float) -> Row:
    low, high, failed = np.array([attempt[:3] for attempt in attempts]).T
    messages = [" ".join(attempt[3].split()) for attempt in attempts if attempt[3]]
    exists = ~(np.isnan(low) | np.isnan(high))
    widths = np.subtract(high, low, out=np.zeros_like(low), where=low < high)[exists]
    return {
        "samples": len(attempts),
        "coverage": round(float(np.mean((low <= truth) & (truth <= high))), 4),
        "width": float(f"{np.median(widths):.4g}") if widths.size else math.nan,
        "failed": int(failed.sum()),
        "empty": int(np.sum(~exists & (failed == 0))),
        "point": int(np.sum(widths < POINT)),
        "infinite": int(np.isinf(widths).sum()),
        "warned": sum(not message.startswith("ValueError") for message in messages),
        "first message": messages[0] if messages else "",
    }


def tally(
    draw: Callable[[], Arguments], truth: float, analyses: tuple[Analysis, ...], samples: int
) -> list[Row]:
    """A row for each analysis, all on the same samples. A refused fit counts as a miss."""
    attempts: dict[str, list[Any]] = {analysis.label: [] for analysis in analyses}
    for i in range(samples):
        data = draw()
        for analysis in analyses:
            if i < analysis.share * samples:
                attempts[analysis.label].append(_attempt(data | analysis.options))
    return [{"analysis": label} | _totals(made, truth) for label, made in attempts.items()]


def show_coverage(title: str, rows: list[Row], *setting: str) -> None:
    """A line for each cell and a column for each analysis; then whatever went wrong."""
    labels, table = dict.fromkeys((row["analysis"] for row in rows), ""), []
    for cell in grouped(rows, "cell").values():
        most = max(row["samples"] for row in cell)
        line = {name: cell[0][name] for name in setting} | {"samples": most} | labels
        for row in cell:
            fewer = f" of {row['samples']}" if row["samples"] < most else ""
            line[row["analysis"]] = f"{row['coverage']:.3f}{fewer} ({row['width']:.3g})"
        table.append(line)
    show(f"{title}: coverage of the 95% interval (median width)", table)
    columns = (*setting, "analysis", *TROUBLES)
    troubled = [row for row in rows if any(row[name] for name in TROUBLES)]
    show("Samples with trouble", [{name: row[name] for name in columns} for row in troubled])
    if not troubled:
        print("\nNo fit failed or warned, and no set was empty, a point or infinite.")
