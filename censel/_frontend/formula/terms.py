"""Lay out the columns of a model, with their dummy coding and names, and fill in its matrix.

The columns and their names are those that formulaic gives, and it supplies any contrasts other
than the default. Its own layout is not used, for three reasons. Frames with factors must be coded
when formulaic is not installed. It cannot leave out the columns that strata absorb. And its record
of the layout is not plain data, so it could not go into a saved fit.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.column import Column
from censel._frontend.columns.text import check_level_count
from censel._frontend.limits import check_shape

Part = tuple[str, int | tuple[float, ...]]
"""The label of a variable, and what is taken from it.

That is the position of one of its numeric columns or, for a factor, the value at each level. It is
a plain tuple, because saved fits hold it as it is.
"""

Recipe = tuple[Part, ...]
"""The parts whose product is one column of the model."""

_BLOCK_CELLS = 2**17
"""The number of cells, a megabyte's worth, that are filled at a time.

The matrix is stored by rows but filled by columns, so a block should stay in the cache. With
500,000 rows of 10 columns, blocks of 2**15 to 2**19 cells took about half as long as no blocks.
"""

_FEWEST_BLOCK_ROWS = 2048
"""The fewest rows in a block. Python's overhead is paid for each column of each block."""


@dataclass(frozen=True)
class Variable:
    """One factor, or one or more numeric columns, as a spline has."""

    columns: Sequence[Column]
    contrasts: Any = None
    """A factor's contrasts, from formulaic. The default is to leave out the first level."""
    spans_constant: bool = False
    """Whether the numeric columns sum to one, as those of a full basis do."""
    indicators: Sequence[Recipe] = ()
    """For a factor whose levels combine those of other factors, the indicator of each level."""

    @property
    def is_factor(self) -> bool:
        return self.columns[0].is_factor


@dataclass(frozen=True)
class Layout:
    """The columns of a model. `Encoder` describes the attributes."""

    names: list[str]
    recipes: list[Recipe]
    terms: dict[str, tuple[int, ...]]
    baselines: dict[str, str]


class _ModelColumn(NamedTuple):
    name: str
    recipe: Recipe


class _Coding(NamedTuple):
    """The columns that code one variable, and its baseline level if it has one."""

    columns: list[_ModelColumn]
    baseline: str | None = None


def plain_recipe(name: str) -> Recipe:
    """Return the recipe of a numeric input that is itself a column of the model."""
    return ((name, 0),)


def lay_out(
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Variable],
    stratum_constants: Collection[str] = (),
) -> Layout:
    """Code each term, a tuple of variables, without repeating the constant or an earlier term.

    The `stratum_constants` are variables that are constant within every stratum. Where they
    interact with one that is not, the strata absorb their own effects, which get no columns.
    """
    constants = frozenset(stratum_constants)
    absorbed = {constants.intersection(term) for term in terms if not constants.issuperset(term)}
    spanned: set[frozenset[str]] = {frozenset()}  # The empty product is the intercept.

    layout = Layout(names=[], recipes=[], terms={}, baselines={})
    for term in terms:
        if _is_absorbed(term, absorbed):
            continue

        start = len(layout.names)
        for is_full in _new_products(term, variables, spanned=spanned, absorbed=absorbed):
            codings = {
                name: _coding(name, variables[name], is_full=is_full[name])
                for name in term
                if name in is_full
            }
            _add_product(layout, codings)
        layout.terms[":".join(term)] = tuple(range(start, len(layout.names)))

    _check_names(layout)
    return layout


def _is_absorbed(names: Collection[str], absorbed: Collection[frozenset[str]]) -> bool:
    """Say whether the strata span the product of some variables."""
    return any(margin.issuperset(names) for margin in absorbed)


def _subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names) + 1):
        yield from combinations(names, size)


def _new_products(
    term: tuple[str, ...],
    variables: Mapping[str, Variable],
    *,
    spanned: set[frozenset[str]],
    absorbed: Collection[frozenset[str]],
) -> list[dict[str, bool]]:
    """Return the products of variables that a term adds to the model, and add them to `spanned`.

    Each product says, for each of its variables, whether that is coded in full or by contrasts.

    A factor spans the constant and its contrasts, so a term spans one product of contrasts for
    each subset of its factors. Those not yet spanned are new. Two that differ only by one factor's
    contrasts merge into one product, which has that factor's full set of dummies.
    """
    factors = [name for name in term if variables[name].is_factor or variables[name].spans_constant]
    numeric = [name for name in term if name not in factors]
    check_shape(0, 2 ** len(factors) - 1, f"The term {':'.join(term)!r}, with its margins,")

    products: list[dict[str, bool]] = []
    for subset in _subsets(factors):
        is_full = dict.fromkeys(numeric, True) | dict.fromkeys(subset, False)
        names = frozenset(is_full)
        if names in spanned or _is_absorbed(names, absorbed):
            continue
        spanned.add(names)

        for factor in reversed(subset):
            without_factor = {name: full for name, full in is_full.items() if name != factor}
            if without_factor in products:
                products.remove(without_factor)
                is_full[factor] = True
        products.append(is_full)
    return products


def _add_product(layout: Layout, codings: Mapping[str, _Coding]) -> None:
    """Add a column to the layout for each choice of one column from each variable."""
    for name, coding in codings.items():
        if coding.baseline is not None:
            layout.baselines[name] = coding.baseline

    choices = [coding.columns for coding in codings.values()]
    check_shape(0, len(layout.names) + math.prod(map(len, choices)), "The model")

    # The first variable changes fastest, as in R, whereas in product() the last one does.
    for backwards in product(*reversed(choices)):
        names, recipes = zip(*reversed(backwards), strict=True)
        layout.names.append(":".join(names))
        layout.recipes.append(tuple(part for recipe in recipes for part in recipe))


def _check_names(layout: Layout) -> None:
    if "Intercept" in layout.names or "Intercept" in layout.terms:
        raise ValueError(
            "The name 'Intercept' is reserved for the model's own intercept. Leave that column "
            "out if it is a column of ones, and rename it otherwise."
        )
    repeated = [name for name, times in Counter(layout.names).items() if times > 1]
    if repeated:
        raise ValueError(f"The covariates have duplicate names: {listing(repeated)}. Rename them.")


def _coding(name: str, variable: Variable, *, is_full: bool) -> _Coding:
    """Code one variable, in full or without what the constant spans."""
    if not variable.is_factor:
        columns = [
            _ModelColumn(column.name, ((name, j),)) for j, column in enumerate(variable.columns)
        ]
        return _Coding(columns if is_full else columns[1:])

    levels = list(variable.columns[0].levels)
    check_level_count(name, len(levels))
    if len(levels) == 1:
        raise ValueError(
            f"{name!r} is constant: all {len(variable.columns[0]):,} rows in the fit have the "
            f"level {levels[0]!r}. Leave it out of the model."
        )

    # The matrix has a row for each level, and a column for each column of the model.
    if is_full:
        matrix = np.eye(len(levels))
        labels = [f"{name}[{level}]" for level in levels]
    elif variable.contrasts is None:
        matrix = np.eye(len(levels))[:, 1:]
        labels = [f"{name}[T.{level}]" for level in levels[1:]]
    else:
        matrix, labels = _contrast_matrix(name, variable.contrasts, levels)

    zero_rows = np.flatnonzero(~matrix.any(axis=1))
    baseline = str(levels[zero_rows[0]]) if len(zero_rows) == 1 else None

    if variable.indicators:
        recipes = variable.indicators if is_full else variable.indicators[1:]
    else:
        recipes = [((name, tuple(by_level)),) for by_level in matrix.T.tolist()]
    return _Coding(list(map(_ModelColumn, labels, recipes)), baseline)


def _contrast_matrix(name: str, contrasts: Any, levels: list[Any]) -> tuple[np.ndarray, list[str]]:
    """Ask formulaic for the matrix of a factor's contrasts, and for the names of its columns."""
    try:
        frame = contrasts.get_coding_matrix(levels, reduced_rank=True)
    except ValueError as error:
        raise ValueError(
            f"The contrasts of {name!r} do not suit its levels, {listing(levels)}. {error}"
        ) from None

    matrix = np.asarray(frame, dtype=np.float64)
    if not np.isfinite(matrix).all():
        raise ValueError(f"The contrasts of {name!r} must be finite numbers.")

    pattern = contrasts.get_factor_format(levels, reduced_rank=True)
    return matrix, [pattern.format(name=name, field=field) for field in frame.columns]


def assemble(
    recipes: Sequence[Recipe], variables: Mapping[str, Sequence[Column]], n_rows: int
) -> np.ndarray:
    """Fill the model matrix from complete columns, a block of rows at a time."""
    check_shape(n_rows, len(recipes), "The model matrix")
    x = np.empty((n_rows, len(recipes)))

    block_rows = max(_BLOCK_CELLS // len(recipes), _FEWEST_BLOCK_ROWS)
    for start in range(0, n_rows, block_rows):
        rows = slice(start, start + block_rows)
        for j, (first, *others) in enumerate(recipes):
            x[rows, j] = _part_values(first, variables, rows)
            for part in others:
                with np.errstate(over="ignore", invalid="ignore"):
                    x[rows, j] *= _part_values(part, variables, rows)
                if not np.isfinite(x[rows, j]).all():
                    name, _ = part
                    raise ValueError(f"An interaction with {name!r} overflows. Rescale it.")
    return x


def _part_values(part: Part, variables: Mapping[str, Sequence[Column]], rows: slice) -> np.ndarray:
    name, selector = part
    if isinstance(selector, int):
        return variables[name][selector].values[rows]
    codes = variables[name][0].values[rows]
    return np.array(selector)[codes]
