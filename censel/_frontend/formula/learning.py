"""Learn an encoder, and the strata, from the rows of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import one_row_each
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.columns.text import check_level_count
from censel._frontend.formula.cells import check_cells
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.input_kinds import as_covariate, kind_of
from censel._frontend.formula.strata import Strata, same_values
from censel._frontend.formula.terms import Recipe, Variable, assemble, lay_out

_FIRST_ROWS = 1024
"""The rows that are searched first for variation within a stratum.

Most variables vary within them, which saves a pass over all rows. The result is the same for any
number.
"""


@dataclass(frozen=True)
class Stratification:
    """The strata of the rows of a fit."""

    strata: Strata
    encoder: Encoder | None
    """It evaluates the expressions in the strata, as in ``strata(age > 50)``, if there are any."""
    codes: np.ndarray
    """The stratum of each row."""


def learn_strata(
    parts: Sequence[Column | Expression],
    inputs: Mapping[str, Column],
    *,
    named: bool,
    counts: np.ndarray | None = None,
) -> Stratification:
    """Find the strata that are made by complete columns, or by expressions of `inputs`.

    `named` says whether new rows can be expected to have the same columns.
    """
    encoder = None
    variables: dict[str, Sequence[Column]] = {}
    expressions = [part for part in parts if isinstance(part, Expression)]
    if expressions:
        encoder, variables = learn_encoder(inputs, terms=[], expressions=expressions, counts=counts)

    columns = []
    for part in parts:
        if isinstance(part, Column):
            warn_of_respellings(part, respellings(part))
            columns.append(part)
        elif len(variables[part.label]) == 1:
            columns.append(variables[part.label][0])
        else:
            raise ValueError(f"{part.label!r} gives several columns. List each in strata().")

    strata, codes = Strata.learn(columns, named=named)
    return Stratification(strata=strata, encoder=encoder, codes=codes)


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
    """Learn an encoder from the rows of a fit, and return it with the columns of each variable.

    Parameters
    ----------
    inputs : mapping
        The user's columns behind the terms, at the rows to fit.
    terms : sequence of tuple of str
        The labels of the variables in each term.
    expressions : sequence of Expression
        The variables that are not themselves inputs.
    formula : str, optional
        The formula, if there is one.
    named : bool
        Whether the inputs came with names.
    counts : ndarray, optional
        The number of subjects in each row.
    stratification : Stratification, optional
        The strata of the rows.
    interacting_strata : mapping, optional
        For each ``strata()`` among the terms, the labels of the factors that make it up.
    """
    inputs = {name: column.without_unused_levels() for name, column in inputs.items()}
    variables = _standalone_variables(inputs, terms)

    fitted_expressions = []
    for expression in expressions:
        if expression.label in inputs:
            raise ValueError(f"{expression.label!r} is both a column and an expression. Rename it.")
        fitted, variables[expression.label] = expression.learn(inputs, counts)
        fitted_expressions.append(fitted)

    levels = {
        name: variable.columns[0].levels
        for name, variable in variables.items()
        if variable.is_factor
    }
    levels |= {name: column.levels for name, column in inputs.items() if column.is_factor}

    combinations = {}
    for label, factor_labels in (interacting_strata or {}).items():
        factors = [variables[name].columns[0] for name in factor_labels]
        combinations[label], variables[label] = _combine(label, factors)

    constants = []
    if stratification is not None:
        constants = _constant_within_strata(terms, variables, stratification)
    layout = lay_out(terms, variables, stratum_constants=constants)

    # New rows have the factors of a strata(), and not their combination.
    saved_constants = [name for name in constants if name not in combinations]
    saved_constants += [name for strata in combinations.values() for name in strata.variables]

    encoder = Encoder(
        names=tuple(layout.names),
        terms=layout.terms,
        baselines=layout.baselines,
        formula=formula,
        input_kinds={name: kind_of(column) for name, column in inputs.items()},
        factor_levels=levels,
        expressions=tuple(fitted_expressions),
        recipes=tuple(layout.recipes),
        named=named,
        strata=None if stratification is None else stratification.strata,
        strata_encoder=None if stratification is None else stratification.encoder,
        stratum_constants=tuple(dict.fromkeys(saved_constants)),
        interacting_strata=tuple(combinations.values()),
    )
    return encoder, {name: variable.columns for name, variable in variables.items()}


def _standalone_variables(
    inputs: Mapping[str, Column], terms: Sequence[tuple[str, ...]]
) -> dict[str, Variable]:
    """Return the inputs that are in a term by themselves, and not only inside an expression."""
    in_terms = {name for term in terms for name in term}
    columns = {name: as_covariate(column) for name, column in inputs.items() if name in in_terms}
    for column in columns.values():
        warn_of_respellings(column, respellings(column))
    return {name: Variable([column]) for name, column in columns.items()}


def _combine(label: str, factors: Sequence[Column]) -> tuple[Strata, Variable]:
    """Find the combinations of some factors that occur, and make a factor with those as levels."""
    strata, codes = Strata.learn(factors, named=True)
    check_level_count(label, len(strata))

    names = []
    indicators: list[Recipe] = []
    for code in range(len(strata)):
        own_levels = strata.label(code)
        names.append(", ".join(map(str, own_levels)))

        # The indicator of a combination is the product of the indicators of its levels.
        parts = [
            (factor.name, tuple(float(level == own_level) for level in factor.levels))
            for factor, own_level in zip(factors, own_levels, strict=True)
        ]
        indicators.append(tuple(parts))

    column = Column(label, codes, kind="category", levels=tuple(names))
    return strata, Variable([column], indicators=indicators)


def _constant_within_strata(
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Variable],
    stratification: Stratification,
) -> list[str]:
    """Return the variables of the interactions that have one value in each stratum."""
    interacting = dict.fromkeys(name for term in terms if len(term) > 1 for name in term)
    if not interacting:
        return []
    codes = stratification.codes
    representatives = one_row_each(codes, len(stratification.strata))

    def is_constant(column: Column) -> bool:
        by_stratum = column.values[representatives]
        if not same_values(column.values[:_FIRST_ROWS], by_stratum[codes[:_FIRST_ROWS]]):
            return False
        return same_values(column.values, by_stratum[codes])

    return [name for name in interacting if all(map(is_constant, variables[name].columns))]


def model_matrix(
    encoder: Encoder,
    terms: Sequence[tuple[str, ...]],
    variables: Mapping[str, Sequence[Column]],
    *,
    n_rows: int,
    strata: np.ndarray | None,
) -> np.ndarray:
    """Build and check the matrix of the rows from which `encoder` was learnt.

    `variables` are those that `learn_encoder` returned, and `strata` are codes.
    """
    x = assemble(encoder.recipes, variables, n_rows)

    interactions = [term for term in terms if len(term) > 1]
    for term in interactions:
        positions = encoder.terms.get(":".join(term))
        if positions:  # The strata may have absorbed the whole term.
            check_cells(term, positions, variables=variables, x=x, strata=strata)
    return x
