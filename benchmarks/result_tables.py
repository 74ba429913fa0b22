"""Saving, reading and printing the benchmarks' tables."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]

RESULTS = Path(__file__).parent / "results"

PRINTED_NAMES = {
    "gehan": "Gehan",
    "kendall": "Kendall",
    "logrank": "Log-rank",
    "buckley-james": "Buckley–James",
    "koul": "Koul",
    "leurgans": "Leurgans",
    "stute": "Stute",
    "median": "Median",
}
"""How the tables print the methods' names."""

LOWER_CASE = ("n", "lifelines", "coxph", "censel")
"""The headings that get no capital letter."""

THOUSAND = 1_000
"""Numbers from here on are printed whole, since three digits would need an exponent."""


def append(path: Path, rows: list[Row]) -> None:
    """Add rows to a CSV file, and start it with a header if it is new."""
    if not rows:
        return
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        if file.tell() == 0:
            writer.writeheader()
        writer.writerows(rows)


def _parse(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def read(path: Path) -> list[Row]:
    """Read a table's rows, with numbers as numbers. A file that does not exist has no rows."""
    if not path.exists():
        return []
    rows = csv.DictReader(path.read_text().splitlines())
    return [{name: _parse(text) for name, text in row.items()} for row in rows]


def grouped(rows: Iterable[Row], *names: str) -> dict[tuple[Any, ...], list[Row]]:
    """Group rows by their values in the named columns, in the order in which those appear."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        key = tuple(row[name] for name in names)
        groups.setdefault(key, []).append(row)
    return groups


def _format(value: Any) -> str:
    if type(value) is int:
        return f"{value:,}"
    if not isinstance(value, float):
        return PRINTED_NAMES.get(value, str(value))
    if value >= THOUSAND:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def _heading(name: str) -> str:
    if name in LOWER_CASE:
        return name
    return PRINTED_NAMES.get(name, name[:1].upper() + name[1:])


def show(title: str, rows: Sequence[Row]) -> None:
    """Print a title and a Markdown table, unless there are no rows."""
    if not rows:
        return
    header = [_heading(name) for name in rows[0]]
    lines = [header, ["---"] * len(header)]
    lines += [[_format(value) for value in row.values()] for row in rows]
    print(f"\n{title}\n")
    for line in lines:
        print(f"| {' | '.join(line)} |", flush=True)
