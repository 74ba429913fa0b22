"""Regression for right-censored data, with empirical-likelihood tests and intervals."""

import importlib
from types import ModuleType

from censel._curves import ProfileCurve, Region
from censel._fit import fit
from censel._questions import TestResult
from censel._residuals import Residuals
from censel._result import Fit
from censel._summary import Summary
from censel._warnings import (
    CenselWarning,
    ConvergenceWarning,
    InfiniteEstimateWarning,
    IntervalWarning,
    PredictionWarning,
)

__version__ = "0.1.0"

__all__ = [
    "CenselWarning",
    "ConvergenceWarning",
    "Fit",
    "InfiniteEstimateWarning",
    "IntervalWarning",
    "PredictionWarning",
    "ProfileCurve",
    "Region",
    "Residuals",
    "Summary",
    "TestResult",
    "fit",
]

# Pickles and tracebacks name the public place, so that private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    if name in ("datasets", "plots", "simulate", "sklearn"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
