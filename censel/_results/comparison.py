"""Time ratios between settings of the covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from censel._frontend.choices import count, listing
from censel._frontend.columns.tables import rereadable
from censel._frontend.formula.same_stratum import check_coded_strata, check_named_strata
from censel._frontend.formula.settings import Settings
from censel._results.contrasts import Contrasts, infer
from censel._results.inference import Inference
from censel._results.table import Table
from censel._types import Floats
from censel._warnings import CenselWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.fit import Fit

_MOST_IN_LABEL = 3


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Contrasts):
    """From `Fit.compare`. Print it, show it in a notebook, or call `plot` or `to_pandas`.

    Attributes
    ----------
    labels : tuple of str
    time_ratio : ndarray
        The factor by which every quantile of time is longer at ``a`` than at ``b``.
    ratio_conf_int : (rows, 2) ndarray
    coef, conf_int : ndarray
        The same on the transformed time, as in a summary. With ``transform="identity"`` there are
        only these.
    pvalue : ndarray
        Of no difference.
    level : float
    statistic_name, calibration : str
    """

    labels: tuple[str, ...]
    _subject: str
    """What all the rows compare, if that is one thing."""
    _index: Any

    def to_pandas(self) -> Any:
        """One row for each comparison, indexed as a pandas input was, or else by ``labels``."""
        return self._frame(list(self.labels) if self._index is None else self._index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot."""
        from censel._results.drawing.contrasts import draw_forest

        return draw_forest(self, list(self.labels), self._subject, ax)

    def _table(self) -> Table:
        title = f"Comparison of {self._subject}" if self._subject else "Comparisons"
        return Table(f"{title} ({self._method_note()})", self._cells("", list(self.labels)))


def _labels(first: dict[str, list[str]], second: dict[str, list[str]]) -> tuple[str, list[str]]:
    """What all pairs compare, and what tells each from the others."""
    n_rows = len(next(iter(first.values())))
    changed = [name for name in first if first[name] != second[name]]
    context = [name for name in first if name not in changed and len(set(first[name])) > 1]
    changes = [
        ", ".join(f"{name} = {first[name][k]} vs {second[name][k]}" for name in changed)
        for k in range(n_rows)
    ]
    places = [", ".join(f"{name} = {first[name][k]}" for name in context) for k in range(n_rows)]
    numbered = [f"row {k}" for k in range(n_rows)]
    if not 0 < len(changed) <= _MOST_IN_LABEL:
        return "", numbered
    if len(set(changes)) == 1 and context:
        return changes[0], places if len(context) <= _MOST_IN_LABEL else numbered
    if len(changed) + len(context) > _MOST_IN_LABEL:
        return "", numbered
    return "", [f"{a}; {b}" if b else a for a, b in zip(changes, places, strict=True)]


def _complete(settings: Settings, a: Any, b: Any) -> tuple[Any, Any, list[str]]:
    """The two sides with any valid value for the inputs that both leave out, and those inputs."""
    first, second = settings.named(a), settings.named(b)
    if first is None or second is None:
        return a, b, []
    if lone := [name for name in settings.inputs if (name in first) != (name in second)]:
        raise ValueError(
            f"Only one of a and b gives {listing(lone)}.{_misspelt(settings, a, b)} Give both the "
            "same columns."
        )
    absent = [name for name in settings.inputs if name not in first]
    return settings.filled(first), settings.filled(second), absent


def _misspelt(settings: Settings, a: Any, b: Any) -> str:
    """Sentences on the unused names that are near an absent variable's, or nothing."""
    near = settings.misspellings(a) | settings.misspellings(b)
    return "".join(
        f" The model has no variable {name!r}. Did you mean {meant!r}?"
        for meant, name in near.items()
    )


def make_comparison(
    fit: Fit, inference: Inference, a: Any, b: Any, labels: Sequence[str] | None, level: float
) -> Comparison:
    encoder, settings, given = fit._encoder, Settings(fit._encoder), (rereadable(a), rereadable(b))
    check_named_strata(encoder, *given, "a and b")
    a, b, absent = _complete(settings, *given)
    sides: list[Floats] = [encoder.encode(a), encoder.encode(b)]
    sizes = [len(side) for side in sides]
    n_rows = max(sizes)
    if not min(sizes) or not set(sizes) <= {1, n_rows}:
        raise ValueError(
            f"a has {count(sizes[0], 'row')} and b has {sizes[1]}. Pass as many in each, or one "
            "row to set against all the others."
        )
    differences = sides[0] - sides[1]
    first, second = (
        {name: words * (n_rows // len(words)) for name, words in settings.words(side).items()}
        for side in (a, b)
    )
    changed = [name for name in first if first[name] != second[name]]
    misspelt = _misspelt(settings, *given)
    if needed := [name for name in settings.partners(changed) if name in absent]:
        raise ValueError(
            f"The effect of {listing(changed)} depends on {listing(needed)}.{misspelt} Give that "
            "in a and b."
        )
    check_coded_strata(encoder, a, b, changed, "a and b")
    if misspelt:
        warn(
            f"A name in a or b is ignored.{misspelt} Correct it or, if it is another variable, "
            "leave it out.",
            CenselWarning,
        )
    subject, found = _labels(first, second)
    indexes = (encoder.index_of(side) for side in given)
    index = next((index for index in indexes if index is not None and len(index) == n_rows), None)
    if labels is not None:
        found = [labels] if isinstance(labels, str) else [str(label) for label in labels]
        if len(found) != n_rows:
            raise ValueError(f"There are {len(found)} labels for {n_rows} rows. Pass one each.")
    elif index is not None and (index.inferred_type == "string" or found[0] == "row 0"):
        found = [str(label) for label in index]
    fields = infer(fit, inference, differences, found, level)
    return Comparison(**fields, labels=tuple(found), _subject=subject, _index=index)
