"""Text and tables as LaTeX. The tables need the booktabs package, and the text needs none."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from censel._results.latex_symbols import MATH, TEXT, is_built_in
from censel._results.table import Cells

_SIGNS = {"<=": r"$\leq$", "<": "$<$", "-inf": r"$-\infty$", "inf": r"$\infty$", "-": "$-$"}
"""The signs that a number can hold. Each comes before any shorter one that it starts with."""
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
"""The commands for the characters that Unicode tags as raised or lowered forms of others."""
_OTHER = r"\censelchar"
"""The command for any other character. Its arguments are the character and its code."""
# XeTeX and LuaTeX, which have \Umathcode, take any character. pdfTeX takes one that a package of
# the document has declared, such as Cyrillic under T2A, and would stop at the others.
_OTHER_DEFINITION = (
    rf"\providecommand{{{_OTHER}}}[2]{{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else[U+#2]\fi\fi}"
)


def escape(text: str) -> str:
    """Write text so that LaTeX prints it as it is spelt. It may need its `definitions` first."""
    escaped = "".join(map(_escape_character, unicodedata.normalize("NFC", text)))
    if escaped.startswith(("[", "*")):  # It would be read as part of the row before.
        return "{}" + escaped
    return escaped


def definitions(escaped: str) -> str:
    """Define the commands that some escaped text uses and LaTeX lacks. Usually there are none."""
    return _OTHER_DEFINITION if _OTHER in escaped else ""


def _escape_character(character: str) -> str:
    if character in TEXT:
        return TEXT[character]
    if character in MATH:
        return f"${MATH[character]}$"
    if character.isspace():
        return " "
    if unicodedata.category(character) == "Cc":  # Control characters show nothing.
        return ""
    if is_built_in(character):
        return character
    return _escape_rare_character(character)


def _escape_rare_character(character: str) -> str:
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    if tag in _SCRIPTS:
        plain_form = unicodedata.normalize("NFKC", character)
        return f"{_SCRIPTS[tag]}{{{escape(plain_form)}}}"
    return f"{_OTHER}{{{character}}}{{{ord(character):04X}}}"


def _escape_number(text: str) -> str:
    return re.sub("|".join(_SIGNS), lambda sign: _SIGNS[sign.group()], text)


def tabulars(tables: Sequence[Cells], comments: Sequence[str]) -> str:
    """Write some comments and then some tables, whose rows each hold a name and then numbers."""
    body = "\n\\medskip\n".join(map(_tabular, tables))

    preamble = ""
    for comment in comments:
        on_one_line = " ".join(comment.split())
        preamble += f"% {on_one_line}\n"
    needed = definitions(body)
    if needed:
        preamble += f"{needed}%\n"
    return preamble + body


def _tabular(cells: Cells) -> str:
    heading, *rows = cells
    alignment = "l" + "r" * (len(heading) - 1)

    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines.append(_row([escape(text) for text in heading]))
    lines.append(r"\midrule")
    for name, *numbers in rows:
        lines.append(_row([escape(name), *map(_escape_number, numbers)]))
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _row(escaped_cells: list[str]) -> str:
    return " & ".join(escaped_cells) + r" \\"
