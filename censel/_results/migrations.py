"""Bringing fits that earlier releases stored up to the current version of the format.

To change the format, raise `VERSION`, add a step to `_STEPS`, and add samples of the new version to
``tests/workflow/saved``. The steps work on stored keys alone, so renaming code never changes them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from censel._frontend.columns.plain import pack_index

VERSION = 3
Stored = dict[str, Any]


def upgraded(stored: Stored) -> Stored:
    """Return a stored fit of any version up to `VERSION`, in that version's form."""
    if stored["version"] > VERSION:
        raise ValueError("This fit was saved by a later release of censel. Upgrade to open it.")
    for version in range(stored["version"], VERSION):
        stored = _STEPS[version](stored)
    return stored


def _from_version_1(stored: Stored) -> Stored:
    """Version 1 took times as exact, and every row as a record and a subject of its own."""
    sample, separation = stored["model"]["sample"], stored["model"]["separation"]
    event = np.empty(len(sample["event"]), bool)
    event[sample["position"]] = sample["event"]
    if separation is not None:
        event[separation["recoded"]] = False

    source = {
        "event": event,
        "n_obs": len(event),
        "n_events": int(event.sum()),
        "n_dropped": stored["n_dropped"],
        "kept": stored["kept"],
        "index": pack_index(None),
        "rounding": {},
    }
    model = _model_from_version_1(stored["model"], stored["transform"])
    return {"model": model, "design": stored["design"], "source": source}


def _model_from_version_1(model: Stored | None, transform: str) -> Stored | None:
    if model is None:
        return None
    sample = dict(model["sample"], transform=transform)
    sample["roundoff"] = sample.pop("blur")
    sample["study"] = {
        "censoring_stratum": sample.pop("stratum"),
        "auxiliary": sample.pop("auxiliary"),
    }
    # A Stute fit keeps the default statistic that it had, and so its results.
    statistic = "censored-el" if model["method"] == "stute" else None
    return model | {
        "options": model["options"] | {"statistic": statistic},
        "sample": sample,
        "limit": _model_from_version_1(model["limit"], transform),
        "uncut": None,
    }


def _from_version_2(stored: Stored) -> Stored:
    """Version 2 predicted by other rules, which it keeps; see `Sample.earlier_rules`.

    Its rounded times were stored as they had been imputed, so they need no change.
    """
    return stored | {"model": _model_from_version_2(stored["model"])}


def _model_from_version_2(model: Stored | None) -> Stored | None:
    if model is None:
        return None
    return model | {
        "sample": model["sample"] | {"earlier_rules": True},
        "limit": _model_from_version_2(model["limit"]),
        "uncut": _model_from_version_2(model["uncut"]),
    }


_STEPS: dict[int, Callable[[Stored], Stored]] = {1: _from_version_1, 2: _from_version_2}
"""The step from each version to the next."""
