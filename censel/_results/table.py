"""How results print, as text and in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

_MOST_ROWS = 60
_END_ROWS = 5

Cells = list[list[str]]


class Table(NamedTuple):
    title: str
    cells: Cells
    """The heading first."""
    notes: Sequence[str] = ()
    left: int = 1
    """How many columns are labels, set to the left."""


class Tabular:
    """A result that shows as one table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, cells, notes, left = self._table()
        return as_text([textwrap.fill(title, 96)], [cells], notes, left)

    def _repr_html_(self) -> str:
        title, cells, notes, left = self._table()
        return as_html([title], [cells], notes, left)


def as_text(head: list[str], tables: list[Cells], notes: Sequence[str], left: int = 1) -> str:
    lines = [*head]
    for cells in tables:
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines.append("")
        for row in cells:
            padded = (
                cell.ljust(width) if k < left else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
                if width
            )
            lines.append("  ".join(padded).rstrip())
    if notes:
        lines += ["", *(textwrap.fill(note, 88) for note in notes)]
    return "\n".join(lines)


def as_html(head: list[str], tables: list[Cells], notes: Sequence[str], left: int = 1) -> str:
    def line(row: list[str], is_heading: bool = False) -> str:
        cells = []
        for k, text in enumerate(row):
            tag = "th" if is_heading or k < left else "td"
            if tag == "td":
                text = text.replace("inf", "∞").replace("<=", "≤").replace("-", "−")
            look = "border-bottom:1px solid currentColor" if is_heading else "font-weight:normal"
            look += f";text-align:{'left' if k < left else 'right'};padding:.25em .7em"
            cells.append(f'<{tag} style="white-space:nowrap;{look}">{html.escape(text)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    title, *facts = map(html.escape, head)
    parts = [f"<p>{'<br>'.join([f'<strong>{title}</strong>', *facts])}</p>"]
    for heading, *rows in tables:
        parts.append(
            '<table style="border-collapse:collapse;margin:.8em 0;border:solid currentColor;'
            'border-width:2px 0;color:inherit;font:inherit;font-variant-numeric:tabular-nums">'
            f"<thead>{line(heading, True)}</thead><tbody>{''.join(map(line, rows))}</tbody></table>"
        )
    parts += [f"<p><small>{html.escape(note)}</small></p>" for note in notes]
    # The classes stop notebooks from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def abridged(heading: list[str], n_rows: int, row: Callable[[int], list[str]]) -> Cells:
    """The cells of a table, with only the two ends of a long one."""
    if n_rows <= _MOST_ROWS:
        return [heading, *map(row, range(n_rows))]
    gap = [f"({n_rows - 2 * _END_ROWS:,} more)", *[""] * (len(heading) - 1)]
    return [heading, *map(row, range(_END_ROWS)), gap, *map(row, range(n_rows - _END_ROWS, n_rows))]
