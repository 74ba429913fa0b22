"""Find one level that is spelt in two ways."""

import re
import unicodedata
from collections.abc import Iterable

from censel._frontend.columns.column import Column, Level
from censel._warnings import CenselWarning, warn

_MOST_LEVELS = 2000  # More are identifiers, not levels that someone typed.
_JOINERS = re.compile(r"(?<=[^\W\d_])[\s_.\-]+(?=[^\W_])|(?<=\d)[\s_\-]+(?=[^\W\d_])")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-zA-Z]+>|\*\*(?=\w)|(?<=\w)\*\*|&nbsp;|\x00")
_GENOTYPE = re.compile(r"([a-z])/?\1", re.IGNORECASE)


def _gist(label: str) -> str:
    """A label without its case, accents, width, markup and stray punctuation."""
    if not label.isascii():
        parts = unicodedata.normalize("NFKD", label)
        kept = (
            c for c in parts if not ("\u0300" <= c <= "\u036f" or unicodedata.category(c) == "Cf")
        )
        label = "".join(kept)
    if _GENOTYPE.fullmatch(label):  # AA, Aa and aa differ.
        return label
    bare = " ".join(_MARKUP.sub("", label).split()).strip("'\" ").rstrip(".,;: ")
    return _JOINERS.sub("", bare).casefold() or label


def respellings(column: Column, written: Iterable[str] = ()) -> dict[Level, str]:
    """Each level that spells another level, or a label in `written`, and that other spelling."""
    if not column.is_factor or len(column.levels) > _MOST_LEVELS:
        return {}
    labels = [level for level in column.levels if isinstance(level, str)]
    gists = [_gist(label) for label in labels]
    usual = {_gist(label): label for label in written}
    if len(set(gists)) < len(gists):
        rows = dict(zip(column.levels, column.level_counts().tolist(), strict=True))
        usual = {_gist(label): label for label in sorted(labels, key=rows.__getitem__)} | usual
    pairs = zip(labels, gists, strict=True)
    return {label: usual[gist] for label, gist in pairs if usual.get(gist, label) != label}


def warn_of_respellings(column: Column, twins: dict[Level, str]) -> None:
    """Say that the levels which `respellings` found count as different ones."""
    if not twins:
        return
    odd, usual = next(iter(twins.items()))
    show = repr if str(odd).isascii() and usual.isascii() else ascii
    rows = column.per_row([level in twins for level in column.levels], False)
    warn(
        f"{column.name!r} seems to spell one level in two ways: {show(odd)} and {show(usual)} "
        f"count as different. An odd spelling is in {column.where(rows)}. If they are the same, "
        f"recode it, as with .replace({{{show(odd)}: {show(usual)}}}); if not, rename one.",
        CenselWarning,
    )
