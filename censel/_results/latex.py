"""Text and tables as LaTeX. The tables need the booktabs package, and the text needs none."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from censel._results.latex_symbols import MATH, TEXT, is_built_in

_SIGNS = {"<=": r"$\leq$", "<": "$<$", "-inf": r"$-\infty$", "inf": r"$\infty$", "-": "$-$"}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_OTHER = r"\censelchar"
# XeTeX and LuaTeX, which have \Umathcode, take any character. pdfTeX takes one that a package of
# the document has declared, such as Cyrillic under T2A, and would stop at the others.
_OTHER_DEFINITION = (
    rf"\providecommand{{{_OTHER}}}[2]{{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else[U+#2]\fi\fi}"
)


def escape(text: str) -> str:
    """Text that is set as it is spelt. It may need its `definitions` before it."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    if escaped.startswith(("[", "*")):  # It would be read as part of the row before.
        return "{}" + escaped
    return escaped


def definitions(escaped: str) -> str:
    """The commands that some escaped text uses and LaTeX lacks; usually nothing."""
    return _OTHER_DEFINITION if _OTHER in escaped else ""


def _character(character: str) -> str:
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
    tag = unicodedata.decomposition(character).partition(" ")[0]
    if tag in _SCRIPTS:
        return f"{_SCRIPTS[tag]}{{{escape(unicodedata.normalize('NFKC', character))}}}"
    return f"{_OTHER}{{{character}}}{{{ord(character):04X}}}"


def _number(text: str) -> str:
    return re.sub("|".join(_SIGNS), lambda sign: _SIGNS[sign[0]], text)


def tabulars(tables: Sequence[list[list[str]]], comments: Sequence[str]) -> str:
    """Each table has its heading first, and a name and then numbers in each row."""
    parts = []
    for heading, *rows in tables:
        head, *body = (
            " & ".join(cells) + r" \\"
            for cells in (
                map(escape, heading),
                *([escape(name), *map(_number, numbers)] for name, *numbers in rows),
            )
        )
        opening = rf"\begin{{tabular}}{{l{'r' * (len(heading) - 1)}}}"
        lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
        parts.append("\n".join(lines) + "\n")
    preamble = "".join(f"% {' '.join(comment.split())}\n" for comment in comments)
    text = "\n\\medskip\n".join(parts)
    if needed := definitions(text):
        preamble += f"{needed}%\n"
    return preamble + text
