"""What a new fit must warn of."""

from __future__ import annotations

import numpy as np

from censel._results.fit import Fit
from censel._results.prediction_warnings import follow_up_in_doubt
from censel._warnings import (
    VISIBLE,
    AssumptionWarning,
    ConvergenceWarning,
    InfiniteEstimateWarning,
    RoundingWarning,
    warn,
)

_UNKNOWN = 300.0  # the errors' standard deviations, for one of a covariate


def caution(fit: Fit) -> None:
    model, rounding = fit._model, fit._source.rounding
    if model.separation is not None:
        warn(model.separation_note(fit.names), InfiniteEstimateWarning)
    if not model.solution.converged or (model.solution.exists and np.isnan(fit.std_err).any()):
        warn(model.solution.note, ConvergenceWarning)
    errors = fit.std_err / model.sample.scale * np.sqrt(model.sample.covariance.diagonal())
    unknown = np.isfinite(errors) & ((errors == 0) | (errors > _UNKNOWN * model.sample.error_scale))
    if model.solution.converged and unknown.any():
        warn(
            f"The data say next to nothing of {fit.names[unknown.argmax()]!r}: the equations do "
            "not change with its coefficient, so the estimate is arbitrary. Remove it, or use "
            "more events.",
            ConvergenceWarning,
        )
    for doubt in fit._source.doubts:
        warn(doubt, AssumptionWarning)
    if rounding.unexplained:
        warn(
            "The times are heavily tied, but on no regular grid that they fill, as with visits at "
            "uneven intervals or answers heaped at round numbers. They are taken as exact, so "
            "estimates can be biased and intervals too short. If they were rounded to one unit, "
            "pass it, such as resolution=1 for whole numbers; if they are exact, pass "
            "resolution=0.",
            RoundingWarning,
        )
    if rounding.too_coarse:
        warn(
            "Many events lie within the first unit of time. With small strata or changing "
            "covariates the data do not show where, and a sample this large can be biased by a "
            "standard error or more. Use finer times if there are any.",
            RoundingWarning,
        )
    finite = np.isfinite(fit.std_err) & (fit.std_err > 0)
    shift = rounding.doubt * np.abs(fit.coef[finite] / fit.std_err[finite]).max(initial=0.0)
    if shift > VISIBLE:
        warn(
            f"The times are multiples of {rounding.resolution:.5g}, but do not show which way they "
            f"were rounded. rounding={rounding.direction!r} was assumed, and another direction "
            f"could move a coefficient by about {shift:.1f} standard errors. Pass "
            'rounding="up", "down" or "nearest".',
            RoundingWarning,
        )
    if (shift := fit._source.other_reading_shift) > VISIBLE:
        effect = f"could move a coefficient by about {shift:.1f} standard errors"
        warn(follow_up_in_doubt(rounding.censored_at, effect), RoundingWarning)
