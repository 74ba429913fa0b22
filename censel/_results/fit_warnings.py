"""The warnings that `censel.fit` gives."""

from __future__ import annotations

import numpy as np

from censel._models.separated import SeparatedModel
from censel._results.state import FitState
from censel._sample.rounding.messages import warnings_about_slopes
from censel._types import Floats
from censel._warnings import (
    AssumptionWarning,
    ConvergenceWarning,
    InfiniteEstimateWarning,
    RoundingWarning,
    warn,
)

_ARBITRARY = 300.0
"""A coefficient counts as arbitrary if, for one standard deviation of its covariate, its standard
error is so many standard deviations of the errors. One event would already give about 1."""


def warn_of_fit(state: FitState, coef: Floats, std_err: Floats) -> None:
    """Warn of everything that makes a new fit less reliable than it looks."""
    model, source = state.model, state.source
    if isinstance(model, SeparatedModel):
        warn(model.note(state.encoder.names), InfiniteEstimateWarning)

    solution = model.solution
    if not solution.converged or (solution.exists and np.isnan(std_err).any()):
        warn(solution.note, ConvergenceWarning)
    if solution.converged:
        _warn_if_arbitrary(state, std_err)

    for violation in source.violations:
        warn(violation, AssumptionWarning)

    has_error = np.isfinite(std_err) & (std_err > 0)
    largest_z = np.abs(coef[has_error] / std_err[has_error]).max(initial=0.0)
    for message in warnings_about_slopes(
        source.rounding, largest_z=largest_z, other_convention_shift=source.other_convention_shift
    ):
        warn(message, RoundingWarning)


def _warn_if_arbitrary(state: FitState, std_err: Floats) -> None:
    sample = state.model.sample
    per_sd = std_err / sample.scale * np.sqrt(sample.covariance.diagonal())
    is_huge = np.isfinite(per_sd) & (per_sd > _ARBITRARY * sample.error_scale)
    is_arbitrary = is_huge | (per_sd == 0)
    if is_arbitrary.any():
        name = state.encoder.names[is_arbitrary.argmax()]
        warn(
            f"The data say next to nothing of {name!r}: the equations do not change with its "
            "coefficient, so the estimate is arbitrary. Remove it, or use more events.",
            ConvergenceWarning,
        )
