"""Saving, reading and printing the benchmarks' tables."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]

RESULTS = Path(__file__).parent / "results"


def append(path: Path, rows: list[Row]) -> None:
    if rows:
        with path.open("a", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            if file.tell() == 0:
                writer.writeheader()
            writer.writerows(rows)


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def read(path: Path) -> list[Row]:
    """A table's rows, with numbers as numbers; none if there is no such file."""
    lines = path.read_text().splitlines() if path.exists() else []
    return [{name: _value(text) for name, text in row.items()} for row in csv.DictReader(lines)]


def grouped(rows: Iterable[Row], *names: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)


def show(title: str, rows: Sequence[Row]) -> None:
    """Print a Markdown table."""
    if rows:
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        print(f"\n{title}\n")
        print("\n".join(f"| {' | '.join(map(_shown, line))} |" for line in lines), flush=True)
