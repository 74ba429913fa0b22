"""Refuse to compare rows of different strata, whose error distributions are unrelated."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from censel._frontend.columns.column import Column
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.learning import same_values
from censel._frontend.formula.settings import Settings


def different_strata(variable: str, compared: str) -> ValueError:
    """The refusal. `compared` says what was to be compared, and `variable` what sets it apart."""
    return ValueError(
        f"{compared} are in different strata, whose error distributions are unrelated, so no one "
        f"ratio compares their times. Compare at one value of {variable!r}, or use estimate for "
        "each."
    )


def check_named_strata(encoder: Encoder, a: Any, b: Any, compared: str) -> None:
    """Raise if two sets of rows, which may be partial, differ in a variable of the strata.

    What either side leaves out is taken to be the same in both.
    """
    if encoder.strata is None or not encoder.strata.named:
        return
    for variable in encoder.strata.variables:
        differ = False
        # Rows that cannot be read or paired are the concern of the code that needs them.
        with suppress(ValueError):
            first, second = _labels(encoder, variable, a), _labels(encoder, variable, b)
            if first is not None and second is not None:
                differ = encoder.strata.differ(variable, first, second)
        if differ:
            raise different_strata(variable, compared)


def _labels(encoder: Encoder, variable: str, rows: Any) -> Column | None:
    """One variable of the strata in some rows, or None if they lack a column that it needs."""
    if (table := Settings(encoder).table(rows)) is None:
        given = {column.name: column for column in encoder._find_inputs(rows)}
    else:
        given = {
            name: table.column(name) for name in encoder.strata_inputs() if name in table.names
        }
    if (coder := encoder._stratifiers) is not None:
        for expression in coder._expressions:
            names = expression.columns.values()
            if expression.label == variable and all(name in given for name in names):
                inputs = {name: coder._conform(given[name]) for name in names}
                return expression.replay(inputs).columns[0]
    return given.get(variable)


def check_coded_strata(
    encoder: Encoder, a: Any, b: Any, changed: Collection[str], compared: str
) -> None:
    """Raise if the covariates of complete rows put them in different strata, or in an unseen one.

    `changed` are the inputs in which the rows differ.
    """
    if not encoder._stratum_level:
        return
    first, second = (encoder._variables(encoder._find_inputs(side)) for side in (a, b))
    for variable in encoder._stratum_level:
        for one, other in zip(first[variable], second[variable], strict=True):
            if not same_values(one.values, other.values):
                raise different_strata(variable, compared)
    uses = Settings(encoder).uses
    moved = [
        {name for name, _ in recipe}
        for recipe, used in zip(encoder._recipes, uses, strict=True)
        if not used.isdisjoint(changed)
    ]
    for strata in encoder._interacting_strata:
        if any(variables.issuperset(strata.variables) for variables in moved):
            strata.codes([first[name][0] for name in strata.variables])  # Raises if it is unseen.
