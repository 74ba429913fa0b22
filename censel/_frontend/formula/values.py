"""Turn the value of an expression into checked columns.

formulaic cannot do this, since it codes a value outside ``levels=`` as the baseline, and does not
find the baseline "3" among numbers.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.column import Column, plain_level
from censel._frontend.columns.reading import MATRIX_NDIM, is_pandas, read_column
from censel._frontend.columns.text import as_factor, as_numbers, match_levels, parse_number
from censel._frontend.formula.terms import Variable
from censel._frontend.formula.vocabulary import Categorical, unwrap, vocabulary
from censel._frontend.limits import check_shape

_SUM_TOLERANCE = 1e-10
"""How far from one the columns of a basis may sum, through rounding error, and still count."""


def read_variable(value: Any, label: str, like: Column) -> Variable:
    """Read the value of the expression `label` as a factor, or as one or more numeric columns.

    `like` is a column that the expression used, and so has the same rows.
    """
    if isinstance(value, Categorical):
        return _read_factor(value, label, like)

    parts = split_columns(value)
    if None in parts:
        column = _read_complete(parts[None], label=label, name=label, like=like)
        return Variable([column if column.is_factor else as_numbers(column)])

    check_shape(0, len(parts), repr(label))
    if not parts:
        raise ValueError(f"{label!r} gives no columns. Leave it out of the formula.")
    columns = [
        as_numbers(_read_complete(part, label=label, name=f"{label}[{key}]", like=like))
        for key, part in parts.items()
    ]

    total = sum(column.values.astype(np.float64) for column in columns)
    sums_to_one = len(columns) > 1 and np.allclose(total, 1, rtol=0, atol=_SUM_TOLERANCE)
    return Variable(columns, spans_constant=sums_to_one)


def read_single_column(value: Any, label: str, like: Column) -> Column:
    """Read the value of an expression as one column of any kind, dates included."""
    if isinstance(value, Categorical):
        return _read_factor(value, label, like).columns[0]
    return _read_complete(unwrap(value).values, label=label, name=label, like=like)


def split_columns(value: Any) -> dict[Any, Any]:
    """Return the columns of a value by name. A single column has the name None."""
    values, names = unwrap(value)
    if isinstance(values, np.ndarray) and values.ndim == MATRIX_NDIM:
        return dict(zip(names or range(values.shape[1]), values.T, strict=True))
    if isinstance(values, dict) or is_pandas(values, "DataFrame"):
        return dict(values.items())
    return {None: values}


def _read_complete(values: Any, *, label: str, name: str, like: Column) -> Column:
    """Read one column of a result, which must have a finite value for each row."""
    column = read_column(values, name)
    if len(column) != len(like):
        raise ValueError(f"{label!r} gives {len(column):,} values for {len(like):,} rows.")

    column = replace(column, index=like.index, rows=like.rows)
    incomplete = column.incomplete()
    if incomplete is not None:
        raise ValueError(
            f"{label!r} turns complete data into a missing or infinite value in "
            f"{column.where(incomplete)}. Change the expression so that it is defined there "
            "(np.log1p for a log of zero, say), or remove those rows from the data."
        )
    return column


def _read_factor(factor: Categorical, label: str, like: Column) -> Variable:
    """Read the value of ``C()``, with its levels in the order asked for."""
    values = unwrap(factor.values).values
    column = as_factor(_read_complete(values, label=label, name=label, like=like))

    if factor.digits and None not in map(parse_number, column.levels):
        column = column.relabel(column.levels, sorted(column.levels, key=float))
    if factor.levels is not None:
        column = _with_levels(column, factor.levels)
    return Variable([column], contrasts=_contrasts(factor.contrasts, column))


def _with_levels(column: Column, levels: Any) -> Column:
    """Put a factor's levels in the order of ``levels=``, which must include them all."""
    listed = [plain_level(level) for level in levels]
    matches = match_levels(listed, column.levels)
    spelt = [given if own is None else own for given, own in zip(listed, matches, strict=True)]
    order = list(dict.fromkeys(spelt))

    is_unlisted = [level not in order for level in column.levels]
    if any(is_unlisted):
        raise ValueError(
            f"{column.name!r} has a value outside its levels, {listing(order)}, in "
            f"{column.where(column.per_row(is_unlisted, False))}. Add it to levels=."
        )
    return column.relabel(column.levels, order).without_unused_levels()


def _contrasts(given: Any, column: Column) -> Any:
    """Convert the second argument of ``C()`` to formulaic's contrasts, or None for the default."""
    if isinstance(given, type):  # It was written contr.sum, without brackets.
        given = given()

    baseline = getattr(given, "base", None)
    if isinstance(baseline, str | int | float):
        # formulaic needs the baseline as the column spells it: "02", and not 2.
        (level,) = match_levels([plain_level(baseline)], column.levels)
        return given if level is None else replace(given, base=level)

    if given is None or hasattr(given, "get_coding_matrix"):
        return given
    if isinstance(given, dict) or np.ndim(given) == MATRIX_NDIM:
        return vocabulary()["contr"].custom(given)
    raise ValueError(
        f"The second argument in {column.name!r} must be contrasts. "
        f"To choose the baseline, write contr.treatment({given!r})."
    )
