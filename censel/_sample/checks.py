"""Whether the data identify the slopes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from censel._core.dense import weighted_moments
from censel._sample.records import Records
from censel._types import Floats

EPSILON = float(np.finfo(float).eps)
_COLLINEAR = 1e-11  # smallest eigenvalue of a correlation matrix that still counts


def check_times_vary(records: Records) -> None:
    """For records in order of time."""
    if records.y[0] == records.y[-1]:
        raise ValueError(
            f"All {records.n_counted:.0f} times are equal, so they say nothing about the "
            "covariates. Check that the right column was passed as time."
        )


def check_counts(records: Records) -> None:
    n, n_events, p = round(records.n_counted), round(records.n_events), records.p
    if n_events < p + 1 or n < p + 2:
        raise ValueError(
            f"Too few events for the coefficients: {n_events} event(s) in {n} rows, for {p} "
            f"covariate(s). At least {p + 1} events in {p + 2} rows are needed. Use fewer "
            "covariates, or more data."
        )
    if (unit := records.design.unit) is not None and records.design.copies is None:
        kind = "strata" if records.design.strata_are_units else "clusters or subjects"
        if (units := unit.max() + 1) < p + 2:
            raise ValueError(
                f"Too few independent units for the coefficients: {units} {kind}, for {p} "
                f"covariate(s). At least {p + 2} are needed. Use fewer covariates, or more units."
            )


def check_strata(within: Floats, sd: Floats, names: Sequence[str]) -> None:
    """Refuse columns that the strata determine."""
    if (null := null_directions(within, sd)).size:
        alone = within.diagonal() < _COLLINEAR * sd**2
        chosen = alone if alone.any() else np.abs(null).max(axis=1) > 1e-4
        raise ValueError(
            f"{'' if alone.any() else 'A combination of '}{_listed(names, chosen)} is constant "
            "within every stratum, and only rows of one stratum are compared. Remove it from the "
            "covariates, or leave out the strata."
        )


def check_compared(idle: Floats, names: Sequence[str]) -> None:
    """Refuse the ``idle`` directions, in which x varies only within strata without events."""
    if idle.size:
        chosen = np.abs(idle).max(axis=1) > 1e-4 * np.abs(idle).max()
        raise ValueError(
            f"{'A combination of ' * bool(chosen.sum() > idle.shape[1])}{_listed(names, chosen)} "
            "is constant within every stratum that has an event, and the others say nothing of a "
            "slope. Remove it from the covariates, or use fewer strata."
        )


def null_directions(covariance: Floats, sd: Floats) -> Floats:
    """Orthonormal directions, in units of ``sd``, in which a covariance matrix has no variance."""
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return vectors[:, values < _COLLINEAR]


def check_columns(covariance: Floats, mean: Floats, names: Sequence[str]) -> None:
    """Refuse constant and collinear columns, naming them."""
    sd = np.sqrt(covariance.diagonal())
    constant = sd <= 8 * EPSILON * np.abs(mean)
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
