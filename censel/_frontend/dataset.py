"""From the arguments of a fit to one checked data set. `read_dataset` runs the whole front end."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from censel._frontend.call import read_request
from censel._frontend.choices import choose, count
from censel._frontend.columns.checks import check_alignment, shared_index
from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import as_float64
from censel._frontend.columns.text import as_numbers
from censel._frontend.design_checks import checked_design
from censel._frontend.dropping import select_rows
from censel._frontend.formula.encoder import Encoder, array_encoder
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.learning import (
    Stratification,
    learn_encoder,
    learn_strata,
    model_matrix,
)
from censel._frontend.formula.settings import Settings
from censel._frontend.limits import check_memory, check_shape
from censel._frontend.outcome import as_indicator, checked_times, observed_events
from censel._frontend.request import Request
from censel._frontend.transforms import TRANSFORMS
from censel._study_design import DesignOptions, StudyDesign
from censel._types import Flags, Floats

_BYTES_PER_NUMBER = 8
_BYTES_PER_OUTCOME = 17
"""A row's time, its transformed time and its event flag."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """The complete rows to fit, in the user's order. The arrays may share the user's memory."""

    x: Floats
    """The model matrix, without a column of ones."""
    time: Floats
    """As recorded, before the transform. So is ``design.entry``."""
    event: Flags
    design: StudyDesign
    transform: str
    encoder: Encoder
    """Makes the same model matrix from new rows."""
    transformed_inputs: dict[str, Floats] = field(default_factory=dict)
    """The numeric columns that the model has only through an expression, as ``bs(age)`` has age."""

    kept: np.ndarray | None = None
    """The positions of these rows among those passed, or None if all are here."""
    index: Any = None
    """Their pandas index, if they had one."""
    n_dropped: int = 0
    """The rows that had a missing value."""
    n_left_out: int = 0
    """The rows that had a weight or a count of zero."""


def read_dataset(
    X: Any,
    time: Any,
    event: Any,
    *,
    data: Any,
    design: DesignOptions[Any, Any],
    transform: str,
    missing: str,
    allow_zeros: bool,
    rounded: bool,
    context: Mapping[str, Any],
) -> Dataset:
    """Read and check the data of a fit. `censel.fit` documents most of the arguments.

    With ``allow_zeros``, a time of zero is one that was rounded to it, and is valid under a log.
    With ``rounded``, an entry may have been rounded to the same time as its exit. A formula may use
    the variables in ``context``.
    """
    choose(transform, TRANSFORMS, "transform")
    choose(missing, ("raise", "drop"), "missing option")
    if data is None and not design.given():
        dataset = _from_clean_arrays(X, time, event, transform=transform, allow_zeros=allow_zeros)
        if dataset is not None:
            return dataset

    # Find the columns, and choose the rows.
    request = read_request(X, time, event, data=data, design=design, context=context)
    _check_size(request)
    is_array = _is_numeric_array(X)
    kept, n_dropped, n_left_out = select_rows(
        request, drop_missing=missing == "drop", covariates_are_finite=is_array and _is_finite(X)
    )

    # Check the outcome and the design.
    times = as_numbers(request.evaluate(request.time, kept))
    times = replace(times, values=checked_times(times, transform, allow_zeros=allow_zeros))
    events = _checked_events(request, kept, times)
    study_design = checked_design(
        _design_columns(request, kept), times, transform=transform, rounded=rounded
    )
    stratification = _stratification(request, kept, counts=study_design.counts)
    if stratification is not None:
        study_design = replace(study_design, strata=stratification.codes)

    # Make the model matrix.
    inputs = {name: column.take(kept) for name, column in request.inputs.items()}
    encoder, variables = learn_encoder(
        inputs,
        request.terms,
        request.expressions,
        formula=request.formula,
        named=request.named,
        counts=study_design.counts,
        stratification=stratification,
        interacting_strata=request.interacting_strata,
    )
    if is_array and kept is None:
        x = as_float64(X).reshape(len(times), -1)
    else:
        x = model_matrix(
            encoder, request.terms, variables, n_rows=len(times), strata=study_design.strata
        )

    return Dataset(
        x=x,
        time=times.values,
        event=events,
        design=study_design,
        transform=transform,
        encoder=encoder,
        transformed_inputs=_transformed_inputs(encoder, inputs),
        kept=kept,
        index=shared_index(request.columns(), kept),
        n_dropped=n_dropped,
        n_left_out=n_left_out,
    )


def _check_size(request: Request) -> None:
    n_rows = check_alignment(request.columns())
    if n_rows == 0:
        raise ValueError("There are 0 rows. Check the filter or the file that gave the data.")
    if not request.terms:
        raise ValueError(f"There are {count(n_rows, 'row')} but 0 covariates. Pass at least one.")
    _check_room(n_rows, n_columns=len(request.inputs) + len(request.design.auxiliary or []))


def _check_room(n_rows: int, *, n_columns: int) -> None:
    bytes_per_row = _BYTES_PER_NUMBER * n_columns + _BYTES_PER_OUTCOME
    check_memory(n_rows * bytes_per_row, "the covariates, times and events")


def _checked_events(request: Request, kept: np.ndarray | None, times: Column) -> Flags:
    if request.event is None:
        return np.ones(len(times), dtype=bool)
    events = request.evaluate(request.event, kept)
    if not isinstance(request.event, Expression):  # a plain column was made 0 or 1 as it was read
        return observed_events(events)

    arguments = [times.name, f"({events.name}) == {{}}"]
    if request.design.entry is not None:
        arguments.insert(0, "entry")
    indicator = as_indicator(events, f"Surv({', '.join(arguments)})")
    sources = request.inputs_of(request.event, rows=None)
    return observed_events(indicator, list(sources.values()))


def _design_columns(
    request: Request, kept: np.ndarray | None
) -> DesignOptions[list[Column], list[Column]]:
    """Evaluate the design at the rows to fit, apart from the strata; see `_stratification`."""
    options = replace(request.design, strata=None).given()
    return DesignOptions(
        **{name: request.evaluate_all(parts, kept) for name, parts in options.items()}
    )


def _stratification(
    request: Request, kept: np.ndarray | None, *, counts: Floats | None
) -> Stratification | None:
    """Number the strata, in a way that can be repeated for new rows."""
    if request.design.strata is None:
        return None
    parts, inputs = [], {}
    for part in request.design.strata:
        parts.append(part.take(kept) if isinstance(part, Column) else part)
        inputs.update(request.inputs_of(part, kept))
    return learn_strata(parts, inputs, named=request.strata_named, counts=counts)


def _transformed_inputs(encoder: Encoder, inputs: Mapping[str, Column]) -> dict[str, Floats]:
    if encoder.formula is None:
        return {}
    names = Settings(encoder).transformed_inputs()
    return {name: as_float64(as_numbers(inputs[name]).values) for name in names}


# A shortcut for the common case.


def _from_clean_arrays(
    X: Any, time: Any, event: Any, *, transform: str, allow_zeros: bool
) -> Dataset | None:
    """Accept faultless NumPy arrays quickly. On None, the general path words what is amiss.

    This repeats the general path's checks of times and events, so a new check belongs here too.
    """
    if not (_is_numeric_array(X) and _is_numeric_array(time) and _is_numeric_array(event)):
        return None
    if X.ndim not in (1, 2) or X.size == 0:
        return None
    n_rows = len(X)
    if time.shape != (n_rows,) or event.shape != (n_rows,):
        return None
    n_columns = X.size // n_rows
    check_shape(n_rows, n_columns, "X")
    _check_room(n_rows, n_columns=n_columns)

    x = as_float64(X).reshape(n_rows, n_columns)
    times = as_float64(time)
    events = np.asarray(event) == 1
    n_events = np.count_nonzero(events)
    has_other_codes = np.count_nonzero(event) != n_events
    if n_events == 0 or has_other_codes or not _is_finite(x) or not _is_finite(times):
        return None
    if transform != "identity":
        earliest = times.min()
        if earliest < 0 or (earliest == 0 and not allow_zeros):
            return None
    return Dataset(
        x=x,
        time=times,
        event=events,
        design=StudyDesign(),
        transform=transform,
        encoder=array_encoder(n_columns),
    )


def _is_numeric_array(value: Any) -> bool:
    if type(value) is not np.ndarray and type(value) is not np.memmap:
        return False
    return value.dtype.kind in "biuf" and value.itemsize <= _BYTES_PER_NUMBER


def _is_finite(array: np.ndarray) -> bool:
    # NaN fails every comparison, and min and max need no temporary array.
    return bool(-np.inf < array.min() and array.max() < np.inf)
