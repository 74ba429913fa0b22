"""Lay out the columns of a model: dummy coding, interactions and names."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.column import Column
from censel._frontend.columns.text import check_level_count
from censel._frontend.limits import check_shape

# A model column is a product of parts. A part names a variable, and gives either the position
# of one of its numeric columns or, for a factor, the value that each level takes.
Part = tuple[str, int | tuple[float, ...]]
Recipe = tuple[Part, ...]


@dataclass(frozen=True)
class Variable:
    """One factor, or one or more numeric columns (a spline has several)."""

    columns: Sequence[Column]
    contrasts: Any = None  # A formulaic Contrasts; the default is to drop the first level.
    spans_constant: bool = False  # Numeric columns that sum to one, as a full basis does.
    # For a factor whose levels are combinations of other factors': each level's indicator.
    indicators: Sequence[Recipe] = ()

    @property
    def is_factor(self) -> bool:
        return self.columns[0].is_factor


@dataclass(frozen=True)
class Layout:
    names: list[str]
    recipes: list[Recipe]
    terms: dict[str, tuple[int, ...]]
    baselines: dict[str, str]


def lay_out(
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Variable],
    stratum_level: Collection[str] = (),
) -> Layout:
    """Code each term, a tuple of variables, without repeating the constant or an earlier term.

    The `stratum_level` variables are constant within every stratum. Where they interact with one
    that is not, the strata absorb their own effects, which get no columns.
    """
    layout = Layout([], [], {}, {})
    spanned: set[frozenset[str]] = {frozenset()}
    constant = frozenset(stratum_level)
    absorbed = {constant.intersection(term) for term in terms if not constant.issuperset(term)}
    for term in terms:
        if any(margin.issuperset(term) for margin in absorbed):
            continue
        start = len(layout.names)
        for piece in _new_pieces(term, variables, spanned, absorbed):
            codings = [
                _coding(name, variables[name], piece[name], layout.baselines)
                for name in term
                if name in piece
            ]
            check_shape(0, len(layout.names) + math.prod(map(len, codings)), "The model")
            for backwards in product(*reversed(codings)):
                labels, parts = zip(*reversed(backwards), strict=True)
                layout.names.append(":".join(labels))
                layout.recipes.append(tuple(chain.from_iterable(parts)))
        layout.terms[":".join(term)] = tuple(range(start, len(layout.names)))
    if "Intercept" in layout.names or "Intercept" in layout.terms:
        raise ValueError(
            "The name 'Intercept' is reserved for the model's own intercept. Leave that column "
            "out if it is a column of ones, and rename it otherwise."
        )
    if repeated := [name for name, times in Counter(layout.names).items() if times > 1]:
        raise ValueError(f"The covariates have duplicate names: {listing(repeated)}. Rename them.")
    return layout


def _new_pieces(
    term: tuple[str, ...],
    variables: Mapping[str, Variable],
    spanned: set[frozenset[str]],
    absorbed: Collection[frozenset[str]],
) -> list[dict[str, bool]]:
    """The products that `term` adds, each saying which variables keep all their columns.

    A factor spans the constant and its contrasts, so a term spans one product of contrasts for
    each subset of its factors. Those not yet spanned are new, and two that differ only by one
    factor's contrasts merge into a product with that factor's full set of dummies. The strata
    span every product within one of the `absorbed` sets of variables.
    """
    factors = [v for v in term if variables[v].is_factor or variables[v].spans_constant]
    numeric = {name: True for name in term if name not in factors}
    check_shape(0, 2 ** len(factors) - 1, f"The term {':'.join(term)!r}, with its margins,")
    pieces: list[dict[str, bool]] = []
    for size in range(len(factors) + 1):
        for subset in combinations(factors, size):
            piece = numeric | dict.fromkeys(subset, False)
            if frozenset(piece) in spanned or any(margin.issuperset(piece) for margin in absorbed):
                continue
            spanned.add(frozenset(piece))
            for name in reversed(subset):
                rest = {other: full for other, full in piece.items() if other != name}
                if rest in pieces:
                    pieces.remove(rest)
                    piece[name] = True
            pieces.append(piece)
    return pieces


def _coding(
    name: str, variable: Variable, full: bool, baselines: dict[str, str]
) -> list[tuple[str, Recipe]]:
    """The labelled parts of one variable; a factor's baseline is noted in `baselines`."""
    if not variable.is_factor:
        parts: list[tuple[str, Recipe]] = [
            (column.name, ((name, j),)) for j, column in enumerate(variable.columns)
        ]
        return parts if full else parts[1:]
    levels = list(variable.columns[0].levels)
    check_level_count(name, len(levels))
    if len(levels) == 1:
        raise ValueError(
            f"{name!r} is constant: all {len(variable.columns[0]):,} rows in the fit have the "
            f"level {levels[0]!r}. Leave it out of the model."
        )
    if full:
        matrix, labels = np.eye(len(levels)), [f"{name}[{level}]" for level in levels]
    elif variable.contrasts is None:
        matrix, labels = np.eye(len(levels))[:, 1:], [f"{name}[T.{level}]" for level in levels[1:]]
    else:
        try:
            coding = variable.contrasts.get_coding_matrix(levels, reduced_rank=True)
        except ValueError as error:
            raise ValueError(
                f"The contrasts of {name!r} do not suit its levels, {listing(levels)}. {error}"
            ) from None
        pattern = variable.contrasts.get_factor_format(levels, reduced_rank=True)
        matrix = np.asarray(coding, dtype=np.float64)
        labels = [pattern.format(name=name, field=field) for field in coding.columns]
        if not np.isfinite(matrix).all():
            raise ValueError(f"The contrasts of {name!r} must be finite numbers.")
    if len(zero_rows := np.flatnonzero(~matrix.any(axis=1))) == 1:
        baselines[name] = str(levels[zero_rows[0]])
    if variable.indicators:
        indicators = variable.indicators if full else variable.indicators[1:]
        return list(zip(labels, indicators, strict=True))
    return [(label, ((name, tuple(matrix[:, j].tolist())),)) for j, label in enumerate(labels)]


def assemble(
    recipes: Sequence[Recipe], variables: Mapping[str, Sequence[Column]], n_rows: int
) -> np.ndarray:
    """Fill the model matrix from complete columns, a block of rows at a time."""
    check_shape(n_rows, len(recipes), "The model matrix")
    x = np.empty((n_rows, len(recipes)))
    block = max(2**17 // len(recipes), 2048)
    for start in range(0, n_rows, block):
        rows = slice(start, start + block)
        for j, recipe in enumerate(recipes):
            for k, (name, selector) in enumerate(recipe):
                if isinstance(selector, int):
                    values = variables[name][selector].values[rows]
                else:
                    values = np.array(selector)[variables[name][0].values[rows]]
                if k == 0:
                    x[rows, j] = values
                    continue
                with np.errstate(over="ignore", invalid="ignore"):
                    x[rows, j] *= values
                if not np.isfinite(x[rows, j]).all():
                    raise ValueError(f"An interaction with {name!r} overflows. Rescale it.")
    return x
