"""Refuse to compare rows of different strata, whose error distributions are unrelated."""

from collections.abc import Collection
from typing import Any

from censel._frontend.columns.column import Column
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.settings import Settings
from censel._frontend.formula.strata import same_values


def different_strata(variable: str, compared: str) -> ValueError:
    """Return the error. `compared` says what was to be compared, and `variable` how it differs."""
    return ValueError(
        f"{compared} are in different strata, whose error distributions are unrelated, so no one "
        f"ratio compares their times. Compare at one value of {variable!r}, or use estimate for "
        "each."
    )


def check_named_strata(encoder: Encoder, a: Any, b: Any, compared: str) -> None:
    """Raise if two sets of rows, which may lack some columns, differ in a variable of the strata.

    What either side leaves out is taken to be the same in both.
    """
    strata = encoder.strata
    if strata is None or not strata.named:
        return

    for variable in strata.variables:
        try:
            first = _labels(encoder, variable, a)
            second = _labels(encoder, variable, b)
            if first is None or second is None:
                continue
            differ = strata.differ(variable, first, second)
        except ValueError:
            continue  # Rows that cannot be read or paired get a better message when they are coded.
        if differ:
            raise different_strata(variable, compared)


def _labels(encoder: Encoder, variable: str, rows: Any) -> Column | None:
    """Return one variable of the strata in some rows, or None if they lack one of its columns."""
    table = encoder.reader.table(rows)
    if table is None:
        given = {column.name: column for column in encoder.reader.columns(rows)}
    else:
        names = [name for name in encoder.strata_inputs() if name in table.names]
        given = {name: table.column(name) for name in names}

    strata_encoder = encoder.strata_encoder
    if strata_encoder is not None:
        for expression in strata_encoder.expressions:
            needed = expression.columns.values()
            if expression.label == variable and all(name in given for name in needed):
                inputs = {name: strata_encoder.conform(given[name]) for name in needed}
                return expression.replay(inputs).columns[0]
    return given.get(variable)


def check_coded_strata(
    encoder: Encoder, a: Any, b: Any, changed: Collection[str], compared: str
) -> None:
    """Raise if the covariates of complete rows put them in different strata, or in an unseen one.

    `changed` are the inputs in which the rows differ.
    """
    if not encoder.stratum_constants:
        return

    first = encoder.variables(encoder.reader.columns(a))
    second = encoder.variables(encoder.reader.columns(b))
    for variable in encoder.stratum_constants:
        for in_first, in_second in zip(first[variable], second[variable], strict=True):
            if not same_values(in_first.values, in_second.values):
                raise different_strata(variable, compared)

    # An unseen stratum matters only if it interacts with an input that changes.
    changed_products = [
        {name for name, _ in recipe}
        for recipe, inputs in zip(encoder.recipes, Settings(encoder).uses, strict=True)
        if not inputs.isdisjoint(changed)
    ]
    for strata in encoder.interacting_strata:
        if any(product.issuperset(strata.variables) for product in changed_products):
            strata.codes([first[name][0] for name in strata.variables])  # It raises if unseen.
