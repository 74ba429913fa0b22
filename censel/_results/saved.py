"""The stored state of a fit, and the migrations from its earlier versions.

A state holds built-in values and arrays only, so that no private class is part of the format.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from censel._frontend.columns.plain import Packed, UnknownZoneError, pack_index, unpack
from censel._frontend.formula.encoder import Encoder
from censel._inference.linear import Linear
from censel._methods import METHODS, Options, Solution
from censel._methods.model import Model
from censel._results.source import Source
from censel._sample.rounding.decision import Rounding
from censel._sample.sample import Sample
from censel._sample.separation import Separation
from censel._study_design import StudyDesign

VERSION = 3
State = dict[str, Any]


def to_state(model: Model, encoder: Encoder, source: Source) -> State:
    return {
        "version": VERSION,
        "model": _model_state(model),
        "design": encoder.to_state(),
        "source": _fields(source)
        | {"rounding": _fields(source.rounding), "index": pack_index(source.index)},
    }


def from_state(state: State) -> tuple[Model, Encoder, Source]:
    if state["version"] > VERSION:
        raise ValueError("This fit was saved by a later release of censel. Upgrade to open it.")
    if state["version"] == 1:
        state = _from_version_1(state) | {"version": 2}
    if state["version"] == 2:
        state = _from_version_2(state)
    source = state["source"]
    parts = {"rounding": Rounding(**source["rounding"]), "index": _index(source["index"])}
    return _model(state["model"]), Encoder.from_state(state["design"]), Source(**source | parts)


def portable(reduced: Any, protocol: int) -> Any:
    """What ``__reduce_ex__`` gave, with arrays that every supported NumPy can open.

    From protocol 5, NumPy 2 pickles an array through a module that NumPy 1.26 lacks.
    """
    if protocol < 5:
        return reduced
    wrapped: dict[int, _PortableArray] = {}  # an array that occurs twice is still stored once

    def wrap(value: Any) -> Any:
        if type(value) is np.ndarray:
            return wrapped.setdefault(id(value), _PortableArray(value))
        if type(value) in (list, tuple):
            return type(value)(map(wrap, value))
        if type(value) is dict:
            return {key: wrap(item) for key, item in value.items()}
        return value

    return wrap(reduced)


class _PortableArray:
    """Is pickled as its array would be under protocol 4, and so opens as that array."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __reduce__(self) -> Any:
        return self._array.__reduce__()


def _fields(record: Any) -> State:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _index(packed: Packed) -> Any:
    try:
        return unpack(packed)
    except ImportError:  # without pandas there is no use for one
        return None
    except UnknownZoneError:  # it only labels the residuals, which the rows' positions can do too
        return None


def _model_state(model: Model | None) -> State | None:
    if model is None:
        return None
    method, solution = model.method, model.method.solution
    return {
        "method": method.name,
        "options": _fields(method.options),
        "sample": _sample_state(method.sample),
        "solution": _fields(solution) | {"linear": _fields(solution.linear)},
        "separation": None if model.separation is None else _fields(model.separation),
        "limit": _model_state(model.limit),
        "columns": model.columns,
        "uncut": _model_state(model.uncut),
    }


def _sample_state(sample: Sample) -> State:
    state = _fields(sample)
    state["spread"] = state.pop("error_scale")
    stored = {"strata": "stratum", "censoring_strata": "censoring_stratum"}
    state["study"] = {stored.get(name, name): v for name, v in state.pop("design").given().items()}
    return state


def _sample(state: State) -> Sample:
    state = dict(state)
    state["error_scale"] = state.pop("spread")
    current = {"stratum": "strata", "censoring_stratum": "censoring_strata"}
    state["design"] = StudyDesign(**{current.get(k, k): v for k, v in state.pop("study").items()})
    return Sample(**state)


def _model(state: State) -> Model:
    sample = _sample(state["sample"])
    method = METHODS[state["method"]](sample, Options(**state["options"]))
    linear = Linear(**state["solution"]["linear"])
    method.solution = Solution(**state["solution"] | {"linear": linear})
    separation = None if state["separation"] is None else Separation(**state["separation"])
    limit, uncut = (
        None if state[part] is None else _model(state[part]) for part in ("limit", "uncut")
    )
    return Model(method, separation, limit, state["columns"], uncut)


def _from_version_2(state: State) -> State:
    """Version 2 predicted by other rules, and keeps them.

    Its rounded times were stored as they had been placed, so they need nothing.
    """

    def migrate(model: State | None) -> State | None:
        if model is None:
            return None
        return model | {
            "sample": model["sample"] | {"earlier_rules": True},
            "limit": migrate(model["limit"]),
            "uncut": migrate(model["uncut"]),
        }

    return state | {"model": migrate(state["model"])}


def _from_version_1(state: State) -> State:
    """Version 1 took times as exact, and every row as a record and a subject of its own.

    A Stute fit keeps the default statistic that it had, and so its answers.
    """

    def migrate(model: State | None) -> State | None:
        if model is None:
            return None
        sample = dict(model["sample"], transform=state["transform"])
        sample["roundoff"] = sample.pop("blur")
        sample["study"] = {
            "censoring_stratum": sample.pop("stratum"),
            "auxiliary": sample.pop("auxiliary"),
        }
        options = model["options"] | {
            "statistic": "censored-el" if model["method"] == "stute" else None
        }
        return model | {
            "options": options,
            "sample": sample,
            "limit": migrate(model["limit"]),
            "uncut": None,
        }

    sample, separation = state["model"]["sample"], state["model"]["separation"]
    event = np.empty(len(sample["event"]), bool)
    event[sample["position"]] = sample["event"]
    if separation is not None:
        event[separation["recoded"]] = False
    source = {"event": event, "n_obs": len(event), "n_events": int(event.sum())}
    source |= {
        "n_dropped": state["n_dropped"],
        "kept": state["kept"],
        "index": pack_index(None),
        "rounding": {},
    }
    return {"model": migrate(state["model"]), "design": state["design"], "source": source}
