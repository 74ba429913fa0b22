"""Refuse to compare rows of different strata, whose error distributions are unrelated."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from censel._formula.design import Design
from censel._formula.learning import same_values
from censel._formula.settings import Settings
from censel._input.column import Column


def different_strata(variable: str, compared: str) -> ValueError:
    """The refusal. `compared` says what was to be compared, and `variable` what sets it apart."""
    return ValueError(
        f"{compared} are in different strata, whose error distributions are unrelated, so no one "
        f"ratio compares their times. Compare at one value of {variable!r}, or use estimate for "
        "each."
    )


def check_named_strata(design: Design, a: Any, b: Any, compared: str) -> None:
    """Raise if two sets of rows, which may be partial, differ in a variable of the strata.

    What either side leaves out is taken to be the same in both.
    """
    if design.strata is None or not design.strata.named:
        return
    for variable in design.strata.variables:
        differ = False
        # Rows that cannot be read or paired are the concern of the code that needs them.
        with suppress(ValueError):
            first, second = _labels(design, variable, a), _labels(design, variable, b)
            if first is not None and second is not None:
                differ = design.strata.differ(variable, first, second)
        if differ:
            raise different_strata(variable, compared)


def _labels(design: Design, variable: str, rows: Any) -> Column | None:
    """One variable of the strata in some rows, or None if they lack a column that it needs."""
    if (table := Settings(design).table(rows)) is None:
        given = {column.name: column for column in design._find_inputs(rows)}
    else:
        given = {name: table.column(name) for name in design.strata_inputs() if name in table.names}
    if (coder := design._stratifiers) is not None:
        for expression in coder._expressions:
            names = expression.columns.values()
            if expression.label == variable and all(name in given for name in names):
                inputs = {name: coder._conform(given[name]) for name in names}
                return expression.replay(inputs).columns[0]
    return given.get(variable)


def check_coded_strata(
    design: Design, a: Any, b: Any, changed: Collection[str], compared: str
) -> None:
    """Raise if the covariates of complete rows put them in different strata, or in an unseen one.

    `changed` are the inputs in which the rows differ.
    """
    if not design._stratum_level:
        return
    first, second = (design._variables(design._find_inputs(side)) for side in (a, b))
    for variable in design._stratum_level:
        for one, other in zip(first[variable], second[variable], strict=True):
            if not same_values(one.values, other.values):
                raise different_strata(variable, compared)
    uses = Settings(design).uses
    moved = [
        {name for name, _ in recipe}
        for recipe, used in zip(design._recipes, uses, strict=True)
        if not used.isdisjoint(changed)
    ]
    for strata in design._interacting_strata:
        if any(variables.issuperset(strata.variables) for variables in moved):
            strata.codes([first[name][0] for name in strata.variables])  # Raises if it is unseen.
