"""Tables as LaTeX, for the booktabs package."""

from __future__ import annotations

import re
from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"\n": " ", "\r": " "}
)
_SIGNS = {"<=": r"$\leq$", "<": "$<$", "-inf": r"$-\infty$", "inf": r"$\infty$", "-": "$-$"}


def escape(text: str) -> str:
    """Text that is set as it is spelt. A leading [ or * would be read as part of the row before."""
    return "{}" * text.startswith(("[", "*")) + text.translate(_ESCAPES)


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
    return preamble + "\n\\medskip\n".join(parts)
