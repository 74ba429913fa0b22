"""Checked data in the one form that every method works on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.dense import standardise, weighted_moments
from censel._core.order.ordering import Ordering
from censel._core.order.sorting import canonical_order, distinct_rows, take_rows
from censel._types import Floats

_EPSILON = float(np.finfo(float).eps)
_MERGE_FROM = 1_000  # rows
_COLLINEAR = 1e-11  # smallest eigenvalue of a correlation matrix that still counts


@dataclass(frozen=True)
class Sample:
    """A private copy of the data, in an order that does not depend on the user's.

    ``x`` is ``(user's x - shift) * scale``, so a slope on ``x`` times ``scale`` is the user's
    slope. Subject ``i`` is row ``position[i]`` of the user's complete rows.
    """

    x: Floats
    y: Floats
    event: NDArray[np.uint8]
    position: NDArray[np.uint32]
    stratum: NDArray[np.int32] | None
    auxiliary: Floats | None
    shift: Floats
    scale: Floats
    lowest: Floats
    """The minimum of each column of ``x``."""
    covariance: Floats
    """Of ``x``, with divisor n."""
    least_squares: Floats
    """The slopes of ``y`` on ``x``, ignoring censoring."""
    spread: float
    """A rough scale of the errors."""
    roundoff: Floats
    """The rounding error of a residual: per unit of each slope, and then that of ``y``."""

    @classmethod
    def build(
        cls,
        x: Floats,
        y: Floats,
        event: NDArray[Any],
        names: Sequence[str],
        stratum: NDArray[np.int32] | None = None,
        auxiliary: Floats | None = None,
    ) -> Sample:
        """Copy, order and standardise the data, and check that the slopes are identified."""
        n, p = x.shape
        flags = event.view(np.uint8)
        _check_counts(n, int(np.count_nonzero(flags)), p)
        order = canonical_order(y, flags, x, auxiliary)
        middle = float(y[order[n // 2]])
        quartiles = float(y[order[3 * n // 4]] - y[order[n // 4]]) / 1.349
        if y[order[0]] == y[order[-1]]:
            raise ValueError(
                f"All {n} times are equal, so they say nothing about the covariates. "
                "Check that the right column was passed as time."
            )
        if stratum is not None:
            order = order[np.argsort(stratum[order], kind="stable")]
            stratum = stratum[order]
        if auxiliary is not None:
            auxiliary = take_rows(auxiliary, order)
        x, y = take_rows(x, order), take_rows(y[:, None], order)[:, 0]
        shift, scale, lowest, joint = standardise(x, y)
        if not (np.isfinite(joint).all() and joint[p, p] > 0):
            raise ValueError(
                "The squares of the times or covariates overflow or vanish in double precision. "
                "Rescale them to moderate sizes."
            )
        covariance = joint[:p, :p].copy()
        check_columns(covariance, shift * scale, names)
        slopes = np.linalg.solve(covariance, joint[:p, p])
        total = float(joint[p, p])
        spread = math.sqrt(max(total - float(slopes @ joint[:p, p]), 1e-14 * total))
        spread = min(spread, quartiles) if quartiles > 0 else spread
        roundoff = np.empty(p + 1)
        roundoff[:p] = _EPSILON * (256 * np.sqrt(covariance.diagonal()) + 4 * np.abs(shift * scale))
        roundoff[p] = _EPSILON * (256 * max(spread, quartiles) + 16 * abs(middle))
        return cls(
            x, y, flags.take(order), order, stratum, auxiliary,
            shift, scale, lowest, covariance, slopes, spread, roundoff,
        )  # fmt: skip

    @property
    def n(self) -> int:
        return self.x.shape[0]

    @property
    def p(self) -> int:
        return self.x.shape[1]

    @property
    def n_events(self) -> int:
        return int(np.count_nonzero(self.event))

    @property
    def origin(self) -> Floats:
        """What to add to ``x`` to have the user's zero, on the scale of ``x``."""
        return self.shift * self.scale

    @cached_property
    def n_distinct(self) -> int:
        """The number of different (x, y, event). Identical subjects are always neighbours."""
        return len(distinct_rows(self.x, self.y, self.event)[0])

    @property
    def merges(self) -> bool:
        """Whether so many subjects are identical that it pays to work on one of each."""
        return self.n >= _MERGE_FROM and 3 * self.n_distinct <= self.n

    @cached_property
    def distinct(self) -> tuple[Sample, Floats]:
        """One of each set of identical subjects, and the sizes of those sets."""
        first, copies = distinct_rows(self.x, self.y, self.event)
        return self.take(first), copies.copy()

    def ordering(self, merged: bool = False, *, strict: bool = False) -> Ordering:
        """A new workspace for ordering residuals; if ``merged``, those of `distinct`.

        A rank estimate lies where some residuals tie. Unless ``strict``, the workspace also
        allows for a solver's error in finding that point, so that they do tie in any unit. One
        pair matters only in a small sample, and the allowance fades as n grows.
        """
        slack = 0.0 if strict else 1e-10 * self.spread * min(1.0, 300 / self.n) ** 2
        rows, copies = self.distinct if merged else (self, None)
        return Ordering(rows.x, rows.y, rows.event, self.roundoff, slack, copies)

    def take(self, index: NDArray[np.uint32]) -> Sample:
        """Some subjects, or all in another order. The summaries remain those of the whole."""
        return replace(
            self,
            x=take_rows(self.x, index),
            y=take_rows(self.y[:, None], index)[:, 0],
            event=self.event.take(index),
            position=self.position.take(index),
            stratum=None if self.stratum is None else self.stratum[index],
            auxiliary=None if self.auxiliary is None else take_rows(self.auxiliary, index),
        )

    def with_events(self, event: NDArray[np.bool_]) -> Sample:
        """The same subjects with other event flags."""
        return replace(self, event=event.view(np.uint8))

    def in_user_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rearrange one value, or one row, for each subject."""
        result = np.empty(values.shape, values.dtype)
        result[self.position] = values
        return result


def _check_counts(n: int, n_events: int, p: int) -> None:
    if n_events < p + 1 or n < p + 2:
        raise ValueError(
            f"Too few events for the coefficients: {n_events} event(s) in {n} rows, for {p} "
            f"covariate(s). At least {p + 1} events in {p + 2} rows are needed. Use fewer "
            "covariates, or more data."
        )


def null_directions(covariance: Floats, sd: Floats) -> Floats:
    """Orthonormal directions, in units of ``sd``, in which a covariance matrix has no variance."""
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return vectors[:, values < _COLLINEAR]


def check_columns(covariance: Floats, mean: Floats, names: Sequence[str]) -> None:
    """Refuse constant and collinear columns, naming them."""
    sd = np.sqrt(covariance.diagonal())
    constant = sd <= 8 * _EPSILON * np.abs(mean)
    if constant.any():
        raise ValueError(
            f"Constant column(s): {_listed(names, constant)}. A constant column has no slope, and "
            "a column of ones is not needed, since the model has its own intercept. Remove it."
        )
    if len(sd) > 1 and (null := null_directions(covariance, sd)).size:
        raise ValueError(
            f"Collinear columns: {_listed(names, np.abs(null).max(axis=1) > 1e-4)}. Together with "
            f"a constant, some determine the others. Remove {null.shape[1]} of them; from a full "
            "set of dummy columns, remove the one that is to be the baseline."
        )


def check_auxiliary(auxiliary: Floats) -> None:
    """Refuse auxiliary columns that are zero or that repeat each other."""
    moments = weighted_moments(auxiliary, np.zeros(len(auxiliary)))[1:-1, 1:-1]
    size = np.sqrt(moments.diagonal())
    if not size.all() or null_directions(moments, size).size:
        raise ValueError(
            "The columns of auxiliary are zero or collinear, so some add no information. "
            "Remove them."
        )


def _listed(names: Sequence[str], chosen: NDArray[np.bool_]) -> str:
    return ", ".join(repr(names[j]) for j in np.flatnonzero(chosen).tolist())
