"""The changes to the engine's rules that run_effort.py measures.

A change gives new values to some names in the modules of ``censel._inference``, usually so as to
switch one rule off. The comments there cite a change by its name. The thorough settings give the
results against which errors are measured.
"""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from censel._inference import effort, interval_effort, roots

Change = dict[str, Any]

NEVER = 10**9
"""A count that is never reached."""


def _failed_slide(equations: Any, linear: Any, start: Any) -> Any:
    return roots._Attempt(start, math.inf, solved=False)


def _thorough_scan(rows: int, size: int, n_nuisance: int, roughness: float) -> int:
    return 96 * n_nuisance


def _scan_of_every_direction(rows: int, size: int, n_nuisance: int, roughness: float) -> int:
    return 12 * n_nuisance


THOROUGH_FIT: Change = {
    "effort.SPARE_WORK": 30 * effort.SPARE_WORK,
    "effort.ROOT_TOLERANCE": effort.ROOT_TOLERANCE / 10,
    "effort._EVENTS_FOR_ONE_SIDE": NEVER,
    "effort._EQUATIONS_AT_ROOT_MISFIT": NEVER,
    "roots._MOST_STAGES": 40,
}

FIT_CHANGES: dict[str, Change] = {
    "as it is": {},
    "no spare evaluations": {"effort.SPARE_WORK": 0},
    "differences always 1 wide": {"effort._WIDEST_DIFFERENCE": 1.0},
    "differences always two-sided": {"effort._EVENTS_FOR_ONE_SIDE": NEVER},
    "no diagonal differences": {"effort.needs_diagonal_differences": lambda *_, **__: False},
    "no check of standard errors": {"effort._SPARE_TO_CHECK_STD_ERR": NEVER},
    "guess never corrected": {"slope._MOST_CORRECTIONS": 0},
    "no extra shortening": {"slope._GAIN_BEYOND_ANY_JUMP": math.inf},
    "widening never undone": {"slope._FLAT_GAIN": math.inf},
    "no Broyden update": {"newton._broyden_update": lambda *_, **__: None},
    "no first step limit": {"newton._LEAST_STEP_LIMIT": math.inf},
    "no check of Broyden's cosine": {"newton._LEAST_COSINE": 0.0},
    "no halving after overshooting": {"newton._OVERSHOT": -math.inf},
    "no halving after worsening": {"newton._WORSENED": math.inf},
    "steps never lengthened": {"newton._UNDERSHOT": math.inf},
    "one root misfit for any size": {"effort._EQUATIONS_AT_ROOT_MISFIT": NEVER},
    "no polishing": {"effort._SPARE_TO_POLISH": NEVER},
    "bisection only if needed": {"effort._SPARE_TO_BISECT": NEVER},
    "coarse bisection": {"effort._FINEST_BISECTION": effort.NEGLIGIBLE_MISFIT},
    "no stop at tied residuals": {"roots._ONE_JUMP": 0.0, "roots._ONE_LARGE_JUMP": 0.0},
    "no sliding": {"roots._slide": _failed_slide},
    "no limit on a slide's steps": {"roots._LONGEST_SLIDE": math.inf},
    "no fresh slopes": {"roots._FRESH_SLOPES": 0},
    "no other starts": {"roots._OTHER_START_DISTANCES": ()},
    "no cuts for exactness": {"effort._CUTTING_WORK": 0},
    "any budget of cuts is used": {"effort._LEAST_CUTS": 0},
    "cuts regardless of rows": {"effort._ROWS_WITH_CLOSE_VERTICES": NEVER},
    "box never shrinks": {"convex._SHRINKAGE": 1},
    "flat minimum not centred": {"convex._centre_of_flat": lambda search, found, **_: found.point},
}

THOROUGH_INTERVAL: Change = {
    "effort.SPARE_WORK": 100 * effort.SPARE_WORK,
    "interval_effort._rough_evaluations": _thorough_scan,
    "interval_effort._direct_distance": lambda roughness: 3.0,
    "interval_effort._NUISANCE_STEPS": 24,
    "interval_effort._NUISANCE_TOLERANCE": 0.01,
    "interval_effort.INVISIBLE_ERROR": 0.002,
    "interval_effort._MARGIN_PER_ROUGHNESS": NEVER,
    "intervals._SPACING": 1 / 32,
    "intervals._LOOK_AHEAD": 32,
    "intervals._CLOSE_LOOKS": NEVER,
}

INTERVAL_CHANGES: dict[str, Change] = {
    "as it is": {},
    "no spare evaluations": {"effort.SPARE_WORK": 0},
    "no nuisance steps": {"interval_effort._NUISANCE_STEPS": 0},
    "no stops on the way": {"interval_effort._LEAST_DIRECT_DISTANCE": math.inf},
    "stops beyond 6 at any roughness": {"interval_effort._DIRECT_DISTANCE_SCALE": 0},
    "no smooth search": {"interval_effort._smooth_evaluations": lambda *_, **__: 0},
    "no scans": {"interval_effort._MOST_SCANS": 0},
    "at most 24 scans": {"interval_effort._MOST_SCANS": 24},
    "at most 96 scans": {"interval_effort._MOST_SCANS": 96},
    "250 scans per roughness": {"interval_effort._SCANS_PER_ROUGHNESS": 250},
    "1000 scans per roughness": {"interval_effort._SCANS_PER_ROUGHNESS": 1000},
    "12 scans for each direction": {"interval_effort._rough_evaluations": _scan_of_every_direction},
    "no exact smooth ends": {"interval_effort._SPARE_FOR_EXACT_END": NEVER},
    "secant tolerance always 0.02": {
        "interval_effort._COARSEST_END": interval_effort.INVISIBLE_ERROR
    },
    "no cap on the secant tolerance": {"interval_effort._COARSEST_END": math.inf},
    "no forced bisection": {"intervals._PURE_SECANT_STEPS": NEVER},
    "no limit on leaps": {"intervals._LONGEST_LEAP": 1000.0},
    "no check of the deviate": {"intervals._DEVIATE_TOLERANCE": math.inf},
    "no lattice": {"interval_effort._MOST_REFINEMENTS": 0},
    "no half spacing": {"intervals._REFINEMENTS_FOR_HALF_SPACING": NEVER},
    "no margin": {"interval_effort._MOST_MARGIN": 0.0},
    "every point ahead": {"intervals._CLOSE_LOOKS": NEVER},
    "no early acceptance": {"intervals._CLEARLY_ACCEPTED": 0.0},
    "few starting distances": {"intervals._MANY_DISTANCES": tuple(2.0**k for k in range(-4, 3))},
    "no look beyond a far end": {"intervals._BEYOND_A_FAR_END": ()},
}

BOOTSTRAP_CHANGES: dict[str, Change] = {
    "as it is": {},
    "no ceiling": {"calibration.AUTO_CEILING": math.inf},
    "resampled at the estimate": {"calibration._MEAN_ERROR": 0.0},
    "no thinning": {"effort.LEAST_CENSORED_KEPT": NEVER},
    "exact resamples": {"effort.RESAMPLE_TOLERANCE": 1e-8},
}


@contextmanager
def changed(change: Change) -> Iterator[None]:
    """Replace each name, both where it is defined and wherever the package has imported it."""
    modules = [module for name, module in sys.modules.items() if name.startswith("censel.")]
    with ExitStack() as stack:
        for path, value in change.items():
            home, name = path.split(".")
            original = getattr(importlib.import_module(f"censel._inference.{home}"), name)
            for module in modules:
                if vars(module).get(name) is original:
                    stack.enter_context(mock.patch.object(module, name, value))
        yield
