"""The stored form of a fit.

It holds only built-in values and arrays, so that no private class is part of the format. Its keys
are fixed by the fits that users have saved. Where the code calls a field by another name, a table
below gives the key. `migrations.py` brings earlier versions up to this one.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from censel._frontend.columns.plain import Packed, UnknownZoneError, pack_index, unpack
from censel._frontend.formula.encoder import Encoder
from censel._inference.linear import Linear
from censel._methods import METHODS, Options, Solution
from censel._models.base import Model
from censel._models.regular import RegularModel
from censel._models.separated import Limit, SeparatedModel
from censel._results.migrations import VERSION, Stored, upgraded
from censel._results.source import Source
from censel._results.state import FitState
from censel._sample.rounding.assumptions import OtherConvention, Rounding
from censel._sample.sample import Sample
from censel._sample.separation import Separation
from censel._study_design import StudyDesign

# The stored key of each field whose name differs from it.
_SAMPLE_KEYS = {"record": "position", "error_scale": "spread", "design": "study"}
_DESIGN_KEYS = {"strata": "stratum", "censoring_strata": "censoring_stratum"}
_SOURCE_KEYS = {
    "design_description": "study",
    "violations": "doubts",
    "other_convention_shift": "other_reading_shift",
}
_ROUNDING_KEYS = {
    "resolution_inferred": "found",
    "direction_inferred": "inferred",
    "direction_bias": "doubt",
    "tied_off_grid": "unexplained",
    "first_bin_too_full": "too_coarse",
    "other_convention": "other_reading",
}

_FIRST_UNPORTABLE_PROTOCOL = 5
"""From this pickle protocol on, NumPy 2 stores an array through a module that NumPy 1.26 lacks."""


def to_stored(state: FitState) -> Stored:
    """Convert a fit to built-in values and arrays."""
    model = _store_model(state.model)
    if state.row_model is not state.model:
        model["uncut"] = _store_model(state.row_model)
    return {
        "version": VERSION,
        "model": model,
        "design": state.encoder.to_state(),  # the study's design is in the model, as "study"
        "source": _store_source(state.source),
    }


def from_stored(stored: Stored) -> FitState:
    """Rebuild a fit that this release or an earlier one stored."""
    stored = upgraded(stored)
    model = _load_model(stored["model"])
    row_model = stored["model"]["uncut"]
    return FitState(
        model=model,
        row_model=model if row_model is None else _load_model(row_model),
        encoder=Encoder.from_state(stored["design"]),
        source=_load_source(stored["source"]),
    )


def _store_model(model: Model) -> Stored:
    if isinstance(model, SeparatedModel):
        stored = _store_model(model.recoded)
        stored["separation"] = _fields(model.separation)
        if model.limit is not None:
            stored["limit"] = _store_model(model.limit.model)
            stored["columns"] = model.limit.columns
        return stored

    solution = _fields(model.solution)
    solution["linear"] = _fields(model.solution.linear)
    del solution["sample"]
    return {
        "method": model.method.name,
        "options": _fields(model.method.options),
        "sample": _store_sample(model.sample),
        "solution": solution,
        "separation": None,
        "limit": None,
        "columns": None,
        "uncut": None,
    }


def _load_model(stored: Stored) -> Model:
    method = METHODS[stored["method"]](Options(**stored["options"]))
    solution = dict(stored["solution"])
    solution["sample"] = _load_sample(stored["sample"])
    solution["linear"] = Linear(**solution["linear"])
    regular = RegularModel(method, Solution(**solution))
    if stored["separation"] is None:
        return regular

    limit = None
    if stored["limit"] is not None:
        limit = Limit(_load_model(stored["limit"]), stored["columns"])
    return SeparatedModel(regular, Separation(**stored["separation"]), limit)


def _store_sample(sample: Sample) -> Stored:
    values = _fields(sample)
    values["design"] = _with_keys(sample.design.given(), _DESIGN_KEYS)
    return _with_keys(values, _SAMPLE_KEYS)


def _load_sample(stored: Stored) -> Sample:
    values = _with_names(stored, _SAMPLE_KEYS)
    values["design"] = StudyDesign(**_with_names(values["design"], _DESIGN_KEYS))
    return Sample(**values)


def _store_source(source: Source) -> Stored:
    values = _fields(source)
    values["rounding"] = _store_rounding(source.rounding)
    values["index"] = pack_index(source.index)
    return _with_keys(values, _SOURCE_KEYS)


def _load_source(stored: Stored) -> Source:
    values = _with_names(stored, _SOURCE_KEYS)
    values["rounding"] = _load_rounding(values["rounding"])
    values["index"] = _load_index(values["index"])
    return Source(**values)


def _store_rounding(rounding: Rounding) -> Stored:
    values = _fields(rounding)
    if rounding.other_convention is not None:
        values["other_convention"] = np.array(rounding.other_convention)
    return _with_keys(values, _ROUNDING_KEYS)


def _load_rounding(stored: Stored) -> Rounding:
    values = _with_names(stored, _ROUNDING_KEYS)
    if values.get("other_convention") is not None:
        values["other_convention"] = OtherConvention(*values["other_convention"])
    return Rounding(**values)


def _load_index(packed: Packed) -> Any:
    try:
        return unpack(packed)
    except ImportError:  # without pandas there is no use for an index
        return None
    except UnknownZoneError:  # it only labels the residuals, which the rows' positions can do too
        return None


def _fields(record: Any) -> Stored:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _with_keys(values: Stored, keys: dict[str, str]) -> Stored:
    return {keys.get(name, name): value for name, value in values.items()}


def _with_names(stored: Stored, keys: dict[str, str]) -> Stored:
    names = {key: name for name, key in keys.items()}
    return _with_keys(stored, names)


def portable(reduced: Any, protocol: int) -> Any:
    """Change what ``__reduce_ex__`` returned, so that every supported NumPy can open its arrays."""
    if protocol < _FIRST_UNPORTABLE_PROTOCOL:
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
