"""Checks that the data, taken together, identify the slopes.

The front end has already checked each column on its own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censel._core.dense import weighted_moments
from censel._numbers import EPSILON
from censel._sample.records import Records
from censel._types import Flags, Floats

_COLLINEAR = 1e-11
"""An eigenvalue of a correlation matrix below this counts as zero. Inverting the matrix would leave
only five digits."""
_INVOLVED = 1e-4
"""A message names the columns with at least this loading on a direction that has no variance."""
_CONSTANT = 8 * EPSILON
"""A column whose standard deviation is below this share of its mean varies only by roundoff."""


def check_times_vary(records: Records) -> None:
    """Refuse records, in order of time, that all have one time."""
    if records.y[0] == records.y[-1]:
        raise ValueError(
            f"All {records.n_counted:.0f} times are equal, so they say nothing about the "
            "covariates. Check that the right column was passed as time."
        )


def check_counts(records: Records) -> None:
    """Refuse too few events or units for the slopes, an intercept and a variance."""
    n_rows, n_events = round(records.n_counted), round(records.n_events)
    fewest_events, fewest_units = records.p + 1, records.p + 2
    if n_events < fewest_events or n_rows < fewest_units:
        raise ValueError(
            f"Too few events for the coefficients: {n_events} event(s) in {n_rows} rows, for "
            f"{records.p} covariate(s). At least {fewest_events} events in {fewest_units} rows are "
            "needed. Use fewer covariates, or more data."
        )

    design = records.design
    if design.unit is not None and design.copies is None and records.n_units < fewest_units:
        kind = "strata" if design.strata_are_units else "clusters or subjects"
        raise ValueError(
            f"Too few independent units for the coefficients: {records.n_units:.0f} {kind}, for "
            f"{records.p} covariate(s). At least {fewest_units} are needed. Use fewer covariates, "
            "or more units."
        )


def check_columns(covariance: Floats, mean: Floats, names: Sequence[str]) -> None:
    """Refuse constant and collinear columns, naming them."""
    sd = np.sqrt(covariance.diagonal())
    is_constant = sd <= _CONSTANT * np.abs(mean)
    if is_constant.any():
        raise ValueError(
            f"Constant column(s): {_listed(names, is_constant)}. A constant column has no slope, "
            "and a column of ones is not needed, since the model has its own intercept. Remove it."
        )
    if len(sd) == 1:
        return
    null = null_directions(covariance, sd)
    if null.size:
        is_involved = np.abs(null).max(axis=1) > _INVOLVED
        raise ValueError(
            f"Collinear columns: {_listed(names, is_involved)}. Together with a constant, some "
            f"determine the others. Remove {null.shape[1]} of them; from a full set of dummy "
            "columns, remove the one that is to be the baseline."
        )


def check_strata(within: Floats, sd: Floats, names: Sequence[str]) -> None:
    """Refuse columns that the strata determine. ``within`` is their covariance within strata."""
    null = null_directions(within, sd)
    if not null.size:
        return
    is_constant = within.diagonal() < _COLLINEAR * sd**2
    if is_constant.any():
        culprit = _listed(names, is_constant)
    else:
        culprit = "A combination of " + _listed(names, np.abs(null).max(axis=1) > _INVOLVED)
    raise ValueError(
        f"{culprit} is constant within every stratum, and only rows of one stratum are compared. "
        "Remove it from the covariates, or leave out the strata."
    )


def check_compared(never_compared: Floats, names: Sequence[str]) -> None:
    """Refuse any directions in which the covariates vary only within strata without events."""
    if not never_compared.size:
        return
    loadings = np.abs(never_compared)
    is_involved = loadings.max(axis=1) > _INVOLVED * loadings.max()
    culprit = _listed(names, is_involved)
    if is_involved.sum() > never_compared.shape[1]:
        culprit = f"A combination of {culprit}"
    raise ValueError(
        f"{culprit} is constant within every stratum that has an event, and the others say nothing "
        "of a slope. Remove it from the covariates, or use fewer strata."
    )


def check_auxiliary(auxiliary: Floats) -> None:
    """Refuse auxiliary columns that are zero or that repeat each other."""
    cross_products = weighted_moments(auxiliary, np.zeros(len(auxiliary)))[1:-1, 1:-1]
    norms = np.sqrt(cross_products.diagonal())
    if not norms.all() or null_directions(cross_products, norms).size:
        raise ValueError(
            "The columns of auxiliary are zero or collinear, so some add no information. "
            "Remove them."
        )


def null_directions(covariance: Floats, sd: Floats) -> Floats:
    """Find orthonormal directions, in terms of ``sd``, in which there is no variance."""
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return vectors[:, values < _COLLINEAR]


def _listed(names: Sequence[str], chosen: Flags) -> str:
    return ", ".join(repr(names[j]) for j in np.flatnonzero(chosen).tolist())
