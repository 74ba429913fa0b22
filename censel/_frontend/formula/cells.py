"""Name the empty cell that leaves an interaction without one of its coefficients.

The general check on collinear columns would refuse such a model too, but could not say why.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.column import Column
from censel._frontend.columns.text import as_factor

_MOST_CELLS = 2**16
"""The largest table of cells that is counted. It bounds the memory spent on a better message."""

_RANK_TOLERANCE = 1e-12
"""An eigenvalue of the columns' correlation matrix below this is taken for rounding error."""


def check_cells(
    term: tuple[str, ...],
    positions: Sequence[int],
    *,
    variables: Mapping[str, Sequence[Column]],
    x: np.ndarray,
    strata: np.ndarray | None,
) -> None:
    """Raise if no row has some combination of a term's levels, and its columns are redundant.

    `positions` are those of the term's columns in the model matrix `x`, and `strata` are codes.
    """
    factors = [as_factor(variables[name][0]) for name in term if _is_discrete(variables[name])]
    shape = [len(factor.levels) for factor in factors]
    n_cells = math.prod(shape)
    if len(factors) <= 1 or n_cells > _MOST_CELLS:
        return

    cells = np.ravel_multi_index([factor.values for factor in factors], shape)
    empty_cells = np.flatnonzero(np.bincount(cells, minlength=n_cells) == 0)
    if not len(empty_cells):
        return

    # An empty cell does no harm if each of the term's columns still adds to the rank.
    rank_before = _rank(x[:, : positions[0]], strata)
    rank_after = _rank(x[:, : positions[-1] + 1], strata)
    if rank_after - rank_before >= len(positions):
        return

    codes = np.unravel_index(empty_cells[0], shape)
    first_cell = " and ".join(
        f"{factor.name} = {factor.levels[code]!r}"
        for factor, code in zip(factors, codes, strict=True)
    )
    if strata is None:
        last_remedy = "make one factor of the combinations that occur"
    else:  # The strata could absorb part of a combined factor too.
        last_remedy = "leave out the rows of a level that has nothing to be compared with"
    raise ValueError(
        f"The interaction {':'.join(term)!r} has {count(len(empty_cells), 'empty cell')}: no row "
        f"has {first_cell}. So its columns are constant or collinear. Merge levels, leave the "
        f"interaction out, or {last_remedy}."
    )


def _is_discrete(columns: Sequence[Column]) -> bool:
    """Say whether a variable is a factor, or one column with two values."""
    if len(columns) > 1:
        return False
    if columns[0].is_factor:
        return True

    values = columns[0].values
    low = values.min()
    high = values.max()
    return bool(low != high and ((values == low) | (values == high)).all())


def _rank(x: np.ndarray, strata: np.ndarray | None) -> int:
    """Return the rank that columns add to a constant, or to a constant for each stratum."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = x / np.abs(x).max(axis=0)  # This keeps the squares from overflowing.
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)

    if strata is not None:
        sizes = np.bincount(strata)
        for column in x.T:
            stratum_means = np.bincount(strata, weights=column) / sizes
            column -= stratum_means[strata]
    return int(np.count_nonzero(np.linalg.eigvalsh(x.T @ x) > _RANK_TOLERANCE))
