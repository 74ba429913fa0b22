"""Find a factor level that is spelt in two ways, such as "Stage I" and "stage_I"."""

import re
import unicodedata
from collections.abc import Iterable

from censel._frontend.columns.column import Column, Level
from censel._warnings import CenselWarning, warn

_MOST_LEVELS = 2000
"""A factor with more levels is not checked. Its labels are identifiers, which nobody typed."""

_SEPARATORS = re.compile(
    r"""
    (?<=[^\W\d_]) [\s_.\-]+ (?=[^\W_])    # between a letter and a letter or digit
    | (?<=\d) [\s_\-]+ (?=[^\W\d_])       # between a digit and a letter
    """,
    re.VERBOSE,
)
"""Punctuation between words. That between digits is left alone, since 1.5 is not 15."""

_MARKUP = re.compile(
    r"""
    \x1b\[[\d;]*m                 # a terminal's colour code
    | </?[a-zA-Z]+> | &nbsp;      # HTML
    | \*\*(?=\w) | (?<=\w)\*\*    # Markdown's bold
    | \x00                        # padding
    """,
    re.VERBOSE,
)

_GENOTYPE = re.compile(r"([a-z])/?\1", re.IGNORECASE)
"""One letter twice. AA, Aa and aa are different genotypes, so their case matters."""


def respellings(column: Column, written: Iterable[str] = ()) -> dict[Level, str]:
    """Map each oddly spelt level to its usual spelling.

    The usual spelling is the one in ``written``, which holds labels typed in a formula. Otherwise
    it is the one that most rows have.
    """
    if not column.is_factor or len(column.levels) > _MOST_LEVELS:
        return {}

    normalised = {level: _normalise(level) for level in column.levels if isinstance(level, str)}

    usual_spelling = {}
    if len(set(normalised.values())) < len(normalised):
        n_rows = dict(zip(column.levels, column.level_counts().tolist(), strict=True))
        for label in sorted(normalised, key=n_rows.__getitem__):  # The commonest comes last.
            usual_spelling[normalised[label]] = label
    for label in written:
        usual_spelling[_normalise(label)] = label

    return {
        label: usual_spelling[key]
        for label, key in normalised.items()
        if usual_spelling.get(key, label) != label
    }


def _normalise(label: str) -> str:
    """Remove a label's case, accents, character width, markup and stray punctuation."""
    if not label.isascii():
        decomposed = unicodedata.normalize("NFKD", label)
        label = "".join(char for char in decomposed if not _is_accent_or_invisible(char))
    if _GENOTYPE.fullmatch(label):
        return label

    words = _MARKUP.sub("", label).split()
    unquoted = " ".join(words).strip("'\" ").rstrip(".,;: ")
    joined = _SEPARATORS.sub("", unquoted).casefold()
    return joined or label


def _is_accent_or_invisible(char: str) -> bool:
    return "\u0300" <= char <= "\u036f" or unicodedata.category(char) == "Cf"


def warn_of_respellings(column: Column, twins: dict[Level, str]) -> None:
    """Warn that the spellings which `respellings` found count as different levels."""
    if not twins:
        return

    odd, usual = next(iter(twins.items()))
    # Two spellings may look the same on the screen, unless their characters are escaped.
    show = repr if str(odd).isascii() and usual.isascii() else ascii
    odd_rows = column.per_row([level in twins for level in column.levels], if_missing=False)
    warn(
        f"{column.name!r} seems to spell one level in two ways: {show(odd)} and {show(usual)} "
        f"count as different. An odd spelling is in {column.where(odd_rows)}. If they are the "
        f"same, recode it, as with .replace({{{show(odd)}: {show(usual)}}}); if not, rename one.",
        CenselWarning,
    )
