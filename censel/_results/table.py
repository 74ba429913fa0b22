"""How results print, as text and as HTML in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from censel._pickling import PickledByPublicName

_MOST_ROWS = 60
"""A longer table shows only its first and last rows. pandas has the same limit."""
_END_ROWS = 5
"""The rows that such a table shows at each end, as in pandas."""
_TITLE_WIDTH = 96
"""The characters at which a title is wrapped."""
_NOTE_WIDTH = 88
"""The characters at which a note is wrapped."""

_TABLE_STYLE = (
    "border-collapse:collapse;margin:.8em 0;border:solid currentColor;border-width:2px 0;"
    "color:inherit;font:inherit;font-variant-numeric:tabular-nums"
)
_HEADING_STYLE = "border-bottom:1px solid currentColor"
_BODY_STYLE = "font-weight:normal"

Cells = list[list[str]]
"""The rows of a table, with the heading first."""


class Table(NamedTuple):
    """A table, with the text above and below it."""

    title: str
    cells: Cells
    notes: Sequence[str] = ()
    n_label_columns: int = 1
    """The first columns hold labels and are aligned left. The others hold numbers."""


class Tabular(PickledByPublicName):
    """A result that prints as one table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = self._table()
        return as_text(
            header=[textwrap.fill(table.title, _TITLE_WIDTH)],
            tables=[table.cells],
            notes=table.notes,
            n_label_columns=table.n_label_columns,
        )

    def _repr_html_(self) -> str:
        table = self._table()
        return as_html(
            header=[table.title],
            tables=[table.cells],
            notes=table.notes,
            n_label_columns=table.n_label_columns,
        )


def abridged(heading: list[str], n_rows: int, row: Callable[[int], list[str]]) -> Cells:
    """Make the cells of a table, leaving out the middle of a long one. ``row(k)`` gives row k."""
    if n_rows <= _MOST_ROWS:
        return [heading, *map(row, range(n_rows))]

    first_rows = map(row, range(_END_ROWS))
    last_rows = map(row, range(n_rows - _END_ROWS, n_rows))
    gap = [""] * len(heading)
    gap[0] = f"({n_rows - 2 * _END_ROWS:,} more)"
    return [heading, *first_rows, gap, *last_rows]


def as_text(
    *, header: list[str], tables: list[Cells], notes: Sequence[str], n_label_columns: int = 1
) -> str:
    """Lay out some lines of header, then tables, then notes."""
    lines = list(header)
    for cells in tables:
        lines.append("")
        lines.extend(_text_rows(cells, n_label_columns))
    if notes:
        lines.append("")
        lines.extend(textwrap.fill(note, _NOTE_WIDTH) for note in notes)
    return "\n".join(lines)


def _text_rows(cells: Cells, n_label_columns: int) -> list[str]:
    padded_columns = []
    for k, column in enumerate(zip(*cells, strict=True)):
        width = max(map(len, column))
        if width == 0:
            continue
        pad = str.ljust if k < n_label_columns else str.rjust
        padded_columns.append([pad(cell, width) for cell in column])
    return ["  ".join(row).rstrip() for row in zip(*padded_columns, strict=True)]


def as_html(
    *, header: list[str], tables: list[Cells], notes: Sequence[str], n_label_columns: int = 1
) -> str:
    """Lay out the same as `as_text` does, with the first line of the header in bold."""
    title, *facts = map(html.escape, header)
    header_lines = [f"<strong>{title}</strong>", *facts]

    parts = [f"<p>{'<br>'.join(header_lines)}</p>"]
    parts.extend(_html_table(cells, n_label_columns) for cells in tables)
    parts.extend(f"<p><small>{html.escape(note)}</small></p>" for note in notes)

    # The classes stop notebooks from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(cells: Cells, n_label_columns: int) -> str:
    heading, *rows = cells
    head = _html_row(heading, n_label_columns, is_heading=True)
    body = "".join(_html_row(row, n_label_columns, is_heading=False) for row in rows)
    return f'<table style="{_TABLE_STYLE}"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(row: list[str], n_label_columns: int, *, is_heading: bool) -> str:
    row_style = _HEADING_STYLE if is_heading else _BODY_STYLE
    cells = []
    for k, text in enumerate(row):
        is_label = k < n_label_columns
        alignment = "left" if is_label else "right"
        style = f"white-space:nowrap;{row_style};text-align:{alignment};padding:.25em .7em"
        if is_heading or is_label:
            cells.append(f'<th style="{style}">{html.escape(text)}</th>')
        else:
            number = text.replace("inf", "∞").replace("<=", "≤").replace("-", "−")
            cells.append(f'<td style="{style}">{html.escape(number)}</td>')
    return f"<tr>{''.join(cells)}</tr>"
