"""Name the empty cell that leaves an interaction without a coefficient."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.column import Column
from censel._frontend.columns.text import as_factor

_MOST_CELLS = 2**16


def check_cells(
    terms: Mapping[tuple[str, ...], Sequence[int]],
    variables: Mapping[str, Sequence[Column]],
    x: np.ndarray,
    strata: np.ndarray | None,
) -> None:
    """Raise if no row has some combination of levels, and that makes a term's columns redundant."""
    for term, places in terms.items():
        if len(term) < 2 or not places:
            continue
        factors = [as_factor(variables[name][0]) for name in term if _is_discrete(variables[name])]
        shape = [len(factor.levels) for factor in factors]
        if len(factors) < 2 or math.prod(shape) > _MOST_CELLS:
            continue
        cells = np.ravel_multi_index([factor.values for factor in factors], shape)
        empty = np.flatnonzero(np.bincount(cells, minlength=math.prod(shape)) == 0)
        if not len(empty):
            continue
        if _rank(x[:, : places[-1] + 1], strata) < _rank(x[:, : places[0]], strata) + len(places):
            first = zip(factors, np.unravel_index(empty[0], shape), strict=True)
            cell = " and ".join(f"{factor.name} = {factor.levels[k]!r}" for factor, k in first)
            remedy = (
                "Merge levels, leave the interaction out, or make one factor of the combinations "
                "that occur."
            )
            if strata is not None:  # The strata could absorb part of such a factor too.
                remedy = (
                    "Merge levels, leave the interaction out, or leave out the rows of a level "
                    "that has nothing to be compared with."
                )
            raise ValueError(
                f"The interaction {':'.join(term)!r} has {count(len(empty), 'empty cell')}: no row "
                f"has {cell}. So its columns are constant or collinear. {remedy}"
            )


def _is_discrete(columns: Sequence[Column]) -> bool:
    """Whether a variable is a factor, or one column with two values."""
    values = columns[0].values
    if len(columns) > 1 or columns[0].is_factor:
        return len(columns) == 1
    low, high = values.min(), values.max()
    return bool(low != high and ((values == low) | (values == high)).all())


def _rank(x: np.ndarray, strata: np.ndarray | None) -> int:
    """The rank of the columns beside a constant, or beside a constant for each stratum."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = x / np.abs(x).max(axis=0)
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    if strata is not None:
        sizes = np.bincount(strata)
        for column in x.T:
            column -= (np.bincount(strata, column) / sizes)[strata]
    return int(np.count_nonzero(np.linalg.eigvalsh(x.T @ x) > 1e-12))
