"""Regression for right-censored data, with empirical-likelihood tests and intervals."""

import importlib
from types import ModuleType

from censel._fit import fit
from censel._results.check import Check
from censel._results.comparison import Comparison
from censel._results.effect import Effect
from censel._results.estimate import Estimate
from censel._results.fit import Fit
from censel._results.profile_curve import ProfileCurve
from censel._results.region import Region
from censel._results.residuals import Residuals
from censel._results.summary import Summary
from censel._results.test_result import TestResult
from censel._warnings import (
    AssumptionWarning,
    CenselWarning,
    ConvergenceWarning,
    InfiniteEstimateWarning,
    IntervalWarning,
    PredictionWarning,
    RoundingWarning,
)

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning",
    "CenselWarning",
    "Check",
    "Comparison",
    "ConvergenceWarning",
    "Effect",
    "Estimate",
    "Fit",
    "InfiniteEstimateWarning",
    "IntervalWarning",
    "PredictionWarning",
    "ProfileCurve",
    "Region",
    "Residuals",
    "RoundingWarning",
    "Summary",
    "TestResult",
    "fit",
]

# Pickles and help() then name the public place. For the classes, see censel/_pickling.py.
fit.__module__ = __name__

_SUBMODULES = ("datasets", "plots", "simulate", "sklearn")


def __getattr__(name: str) -> ModuleType:
    """Import a public submodule when it is first used, so that ``import censel`` stays quick."""
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
