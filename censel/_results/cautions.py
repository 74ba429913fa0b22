"""What a new fit must warn of."""

from __future__ import annotations

import numpy as np

from censel._results.fit import Fit
from censel._sample.rounding import VISIBLE
from censel._warnings import (
    AssumptionWarning,
    ConvergenceWarning,
    InfiniteEstimateWarning,
    RoundingWarning,
    warn,
)


def caution(fit: Fit) -> None:
    model, rounding = fit._model, fit._source.rounding
    if model.separation is not None:
        warn(model.separation_note(fit.names), InfiniteEstimateWarning)
    if not model.solution.converged or (model.solution.exists and np.isnan(fit.std_err).any()):
        warn(model.solution.note, ConvergenceWarning)
    for doubt in fit._source.doubts:
        warn(doubt, AssumptionWarning)
    if rounding.unexplained:
        warn(
            "The times are heavily tied, but on no regular grid, as with visits at uneven "
            "intervals. They are taken as exact, so estimates can be biased and intervals too "
            "short. If they were rounded to one unit, pass it as resolution=; if they are exact, "
            "pass resolution=0.",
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
