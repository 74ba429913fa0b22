"""Learn a design, and its strata, from the rows of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import one_row_each
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.columns.text import check_level_count
from censel._frontend.formula.cells import check_cells
from censel._frontend.formula.encoder import Encoder, as_term, kind_of
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.strata import Strata
from censel._frontend.formula.terms import Recipe, Variable, assemble, lay_out

_ROUNDING_ERROR = 1e-14  # Relative. A transform can round one value differently in two rows.
_GLANCE = 1024  # Rows that are enough to see most variables vary within a stratum.


@dataclass(frozen=True)
class Stratification:
    """The strata of the rows of a fit."""

    strata: Strata
    coder: Encoder | None  # It evaluates an expression such as strata(age > 50).
    codes: np.ndarray  # Each row's stratum.


def learn_strata(
    parts: Sequence[Column | Expression],
    inputs: Mapping[str, Column],
    *,
    named: bool,
    counts: np.ndarray | None = None,
) -> Stratification:
    """The strata that complete columns, or expressions of `inputs`, make."""
    coder = None
    variables: dict[str, Sequence[Column]] = {}
    if expressions := [part for part in parts if isinstance(part, Expression)]:
        coder, variables = learn_encoder(inputs, [], expressions, counts=counts)
    columns = []
    for part in parts:
        if isinstance(part, Column):
            warn_of_respellings(part, respellings(part))
        elif len(variables[part.label]) > 1:
            raise ValueError(f"{part.label!r} gives several columns. List each in strata().")
        columns.append(part if isinstance(part, Column) else variables[part.label][0])
    strata, codes = Strata.learn(columns, named)
    return Stratification(strata, coder, codes)


def learn_encoder(
    inputs: Mapping[str, Column],
    terms: Sequence[tuple[str, ...]],
    expressions: Sequence[Expression] = (),
    *,
    formula: str | None = None,
    named: bool = True,
    counts: np.ndarray | None = None,
    stratification: Stratification | None = None,
    interacting_strata: Mapping[str, Sequence[str]] | None = None,
) -> tuple[Encoder, dict[str, Sequence[Column]]]:
    """Learn a design from the rows of a fit; also return the variables that its terms use.

    `interacting_strata` has, for each strata() among the terms, the factors that make it up.
    """
    inputs = {name: column.without_unused_levels() for name, column in inputs.items()}
    bare = {name for term in terms for name in term}
    variables = {name: as_term(column) for name, column in inputs.items() if name in bare}
    for variable in variables.values():
        warn_of_respellings(variable.columns[0], respellings(variable.columns[0]))
    learnt = []
    for expression in expressions:
        if expression.label in inputs:
            raise ValueError(f"{expression.label!r} is both a column and an expression. Rename it.")
        fitted, variables[expression.label] = expression.learn(inputs, counts)
        learnt.append(fitted)
    levels = {name: v.columns[0].levels for name, v in variables.items() if v.is_factor}
    levels |= {name: column.levels for name, column in inputs.items() if column.is_factor}

    combinations = {}
    for label, factors in (interacting_strata or {}).items():
        columns = [variables[name].columns[0] for name in factors]
        combinations[label], variables[label] = _combine(label, columns)
    constant = []
    if stratification is not None:
        constant = _constant_within_strata(terms, variables, stratification)
    # New rows have the factors of a strata(), and not their combination.
    stratum_level = [name for name in constant if name not in combinations]
    stratum_level += [name for strata in combinations.values() for name in strata.variables]

    layout = lay_out(terms, variables, constant)
    encoder = Encoder(
        names=tuple(layout.names),
        terms=layout.terms,
        baselines=layout.baselines,
        formula=formula,
        _inputs={name: kind_of(column) for name, column in inputs.items()},
        _levels=levels,
        _expressions=tuple(learnt),
        _recipes=tuple(layout.recipes),
        _named=named,
        _stratum_level=tuple(dict.fromkeys(stratum_level)),
        _interacting_strata=tuple(combinations.values()),
    )
    if stratification is not None:
        encoder = replace(encoder, strata=stratification.strata, _stratifiers=stratification.coder)
    return encoder, {name: variable.columns for name, variable in variables.items()}


def _combine(label: str, factors: Sequence[Column]) -> tuple[Strata, Variable]:
    """The combinations of some factors that occur, and one factor with a level for each."""
    strata, codes = Strata.learn(factors, named=True)
    check_level_count(label, len(strata))
    names = []
    indicators: list[Recipe] = []
    for code in range(len(strata)):
        names.append(", ".join(map(str, strata.label(code))))
        indicators.append(
            tuple(
                (factor.name, tuple(float(level == own) for level in factor.levels))
                for factor, own in zip(factors, strata.label(code), strict=True)
            )
        )
    column = Column(label, codes, kind="category", levels=tuple(names))
    return strata, Variable([column], indicators=indicators)


def _constant_within_strata(
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Variable],
    stratification: Stratification,
) -> list[str]:
    """The variables of the interactions that have one value in each stratum."""
    interacting = dict.fromkeys(name for term in terms if len(term) > 1 for name in term)
    if not interacting:
        return []
    codes = stratification.codes
    representatives = one_row_each(codes, len(stratification.strata))

    def is_constant(column: Column) -> bool:
        by_stratum = column.values[representatives]
        return all(
            same_values(column.values[rows], by_stratum[codes[rows]])
            for rows in (slice(_GLANCE), slice(None))
        )

    return [name for name in interacting if all(map(is_constant, variables[name].columns))]


def same_values(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the numbers or codes of a variable are equal in each pair of rows."""
    if first.dtype.kind != "f":
        return bool((first == second).all())
    return bool(np.abs(first - second).max() <= _ROUNDING_ERROR * np.abs(first).max())


def model_matrix(
    encoder: Encoder,
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Sequence[Column]],
    n_rows: int,
    strata: np.ndarray | None,
) -> np.ndarray:
    """The matrix of the rows from which `design` was learnt, whose `strata` are given as codes."""
    x = assemble(encoder._recipes, variables, n_rows)
    places = {term: encoder.terms.get(":".join(term), ()) for term in terms}
    check_cells(places, variables, x, strata)
    return x
