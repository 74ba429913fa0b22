"""Time ratios between two sets of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from censel._frontend.choices import count, listing
from censel._frontend.columns.tables import rereadable
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.same_stratum import check_coded_strata, check_named_strata
from censel._frontend.formula.settings import Settings
from censel._results.contrasts import Contrasts, estimate_contrasts
from censel._results.drawing.contrasts import draw_forest
from censel._results.inference import Inference
from censel._results.state import FitState
from censel._results.table import Table
from censel._types import Floats
from censel._warnings import CenselWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VARIABLES_IN_LABEL = 3
"""A label that named more would be too long for a table, so the rows are numbered instead."""

_ValuesAsText = dict[str, list[str]]
"""For each variable, its value in each row."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Contrasts):
    """The time ratios of k rows ``a`` to rows ``b``, from `Fit.compare`.

    It prints as text, and shows as HTML in a notebook. A `time_ratio` above 1 means that times are
    longer at ``a``.

    Attributes
    ----------
    labels : tuple of str
        A description of each comparison.
    coef : ndarray of shape (k,)
        The difference, ``a`` minus ``b``, on the scale of the transformed time.
    conf_int : ndarray of shape (k, 2)
        The lower and upper end of each difference's confidence interval.
    pvalue : ndarray of shape (k,)
        The p-value of the hypothesis of no difference. It is not adjusted for multiple testing.
    level : float
        The confidence level of the intervals.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
    """

    labels: tuple[str, ...]
    _subject: str
    """What all the rows compare, if they compare the same thing, and otherwise empty."""
    _index: Any

    def to_pandas(self) -> Any:
        """Return the comparisons as a data frame.

        Returns
        -------
        pandas.DataFrame
            One row for each comparison, with the index of a pandas input, or else indexed by
            ``labels``. The columns are ``coef``, ``lower`` and ``upper``; ``time_ratio``,
            ``ratio_lower`` and ``ratio_upper``, unless the transform is ``"identity"``; and
            ``statistic`` and ``pvalue``.
        """
        if self._index is None:
            return self._frame(index=list(self.labels))
        return self._frame(index=self._index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw up to 100 comparisons as a forest plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that was drawn on.
        """
        return draw_forest(ax, self._to_draw(), labels=self.labels, caption=self._subject)

    def _table(self) -> Table:
        title = f"Comparison of {self._subject}" if self._subject else "Comparisons"
        return Table(
            title=f"{title} ({self._describe_statistic()})",
            cells=self._cells(list(self.labels), label_heading=""),
        )


class _Pairs(NamedTuple):
    """The pairs of rows that are compared."""

    differences: Floats
    """Each pair's difference in the model matrix."""
    a: _ValuesAsText
    b: _ValuesAsText

    @property
    def changed(self) -> list[str]:
        """The variables that differ within some pair."""
        return [name for name in self.a if self.a[name] != self.b[name]]


class _Description(NamedTuple):
    """Words for some pairs."""

    common: str
    """What all of them compare, or nothing."""
    labels: list[str] | None
    """What tells each from the others, or None if no short label would."""


def make_comparison(
    state: FitState,
    inference: Inference,
    *,
    a: Any,
    b: Any,
    labels: Sequence[str] | None,
    level: float,
) -> Comparison:
    """Compare each row of ``a`` with that of ``b``."""
    a = rereadable(a)
    b = rereadable(b)
    pairs = _read_pairs(state.encoder, a, b)
    n_pairs = len(pairs.differences)

    description = _describe(pairs)
    index = _index_of_pairs(state.encoder, sides=(a, b), n_pairs=n_pairs)
    if labels is not None:
        labels = _read_labels(labels, n_pairs)
    elif index is not None and (index.inferred_type == "string" or description.labels is None):
        labels = [str(label) for label in index]
    else:
        labels = description.labels or [f"row {k}" for k in range(n_pairs)]

    estimates = estimate_contrasts(
        state.model, inference, differences=pairs.differences, labels=labels, level=level
    )
    return Comparison(
        coef=estimates.coef,
        conf_int=estimates.conf_int,
        pvalue=estimates.pvalue,
        level=level,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
        _tests=estimates.tests,
        _transform=state.model.sample.transform,
        labels=tuple(labels),
        _subject=description.common,
        _index=index,
    )


def _read_pairs(encoder: Encoder, a: Any, b: Any) -> _Pairs:
    """Check that ``a`` and ``b`` can be compared, and pair their rows."""
    settings = Settings(encoder)
    check_named_strata(encoder, a, b, "a and b")

    # A variable that both sides leave out cancels, so any valid value will do for it.
    complete_a, complete_b = a, b
    left_out = []
    named_a = settings.named(a)
    named_b = settings.named(b)
    if named_a is not None and named_b is not None:
        one_sided = [name for name in settings.inputs if (name in named_a) != (name in named_b)]
        if one_sided:
            raise ValueError(
                f"Only one of a and b gives {listing(one_sided)}.{_misspellings(settings, a, b)} "
                "Give both the same columns."
            )
        left_out = [name for name in settings.inputs if name not in named_a]
        complete_a = settings.filled(named_a)
        complete_b = settings.filled(named_b)

    differences = _differences(encoder.encode(complete_a), encoder.encode(complete_b))
    pairs = _Pairs(
        differences=differences,
        a=_repeated(settings.words(complete_a), n_pairs=len(differences)),
        b=_repeated(settings.words(complete_b), n_pairs=len(differences)),
    )

    # It does not cancel if it interacts with a variable that differs.
    changed = pairs.changed
    misspellings = _misspellings(settings, a, b)
    needed = [name for name in settings.partners(changed) if name in left_out]
    if needed:
        raise ValueError(
            f"The effect of {listing(changed)} depends on {listing(needed)}.{misspellings} Give "
            "that in a and b."
        )

    check_coded_strata(encoder, complete_a, complete_b, changed, "a and b")
    if misspellings:
        warn(
            f"A name in a or b is ignored.{misspellings} Correct it or, if it is another variable, "
            "leave it out.",
            CenselWarning,
        )
    return pairs


def _differences(x_a: Floats, x_b: Floats) -> Floats:
    """Subtract two model matrices, either of which may have a single row."""
    n_a = len(x_a)
    n_b = len(x_b)
    can_be_paired = n_a == n_b or 1 in (n_a, n_b)
    if not can_be_paired or 0 in (n_a, n_b):
        raise ValueError(
            f"a has {count(n_a, 'row')} and b has {n_b}. Pass as many in each, or one "
            "row to set against all the others."
        )
    return x_a - x_b


def _repeated(values: _ValuesAsText, *, n_pairs: int) -> _ValuesAsText:
    """Repeat a single row for every pair."""
    return {name: texts * (n_pairs // len(texts)) for name, texts in values.items()}


def _misspellings(settings: Settings, a: Any, b: Any) -> str:
    """Write a sentence for each unused name that is close to that of a variable left out."""
    near_misses = settings.misspellings(a) | settings.misspellings(b)
    return "".join(
        f" The model has no variable {name!r}. Did you mean {meant!r}?"
        for meant, name in near_misses.items()
    )


def _describe(pairs: _Pairs) -> _Description:
    """Describe pairs by what changes within them, and by what else varies from pair to pair."""
    changed = pairs.changed
    if not 0 < len(changed) <= _MOST_VARIABLES_IN_LABEL:
        return _Description(common="", labels=None)
    varying = [name for name in pairs.a if name not in changed and len(set(pairs.a[name])) > 1]

    changes = []
    contexts = []
    for k in range(len(pairs.differences)):
        change = (f"{name} = {pairs.a[name][k]} vs {pairs.b[name][k]}" for name in changed)
        changes.append(", ".join(change))
        contexts.append(", ".join(f"{name} = {pairs.a[name][k]}" for name in varying))

    if not varying:
        return _Description(common="", labels=changes)
    if len(set(changes)) == 1:
        is_short = len(varying) <= _MOST_VARIABLES_IN_LABEL
        return _Description(common=changes[0], labels=contexts if is_short else None)
    if len(changed) + len(varying) > _MOST_VARIABLES_IN_LABEL:
        return _Description(common="", labels=None)
    labels = [f"{change}; {context}" for change, context in zip(changes, contexts, strict=True)]
    return _Description(common="", labels=labels)


def _index_of_pairs(encoder: Encoder, *, sides: tuple[Any, Any], n_pairs: int) -> Any:
    """Return the pandas index of the first side that has one row for each pair, or None."""
    for side in sides:
        index = encoder.index_of(side)
        if index is not None and len(index) == n_pairs:
            return index
    return None


def _read_labels(labels: Sequence[str], n_pairs: int) -> list[str]:
    texts = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(texts) != n_pairs:
        raise ValueError(f"There are {len(texts)} labels for {n_pairs} rows. Pass one each.")
    return texts
