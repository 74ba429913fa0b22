"""The new rows that a prediction is for: their covariates, strata and times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.reading import as_array, is_pandas, read_column
from censel._frontend.columns.tables import as_table, is_scalar, rereadable
from censel._frontend.columns.text import as_numbers
from censel._frontend.transforms import forward_transform, inverse_transform
from censel._residuals.distribution import ModelRows
from censel._results.state import FitState
from censel._types import Codes, Floats


@dataclass(frozen=True, kw_only=True)
class NewRows(ModelRows):
    """New rows in the model's terms, with what is needed to label them."""

    data: Any
    """What the caller passed, in a form that can be read again."""
    index: Any
    """Its pandas index, if it has one."""
    stratum_codes: Codes | None
    """Each row's stratum as the encoder numbers them, or None if the fit has no strata."""


def read_new_rows(
    state: FitState, new: Any, *, strata: Any, given: Any, known_strata: Codes
) -> NewRows:
    """Read the arguments that all predictions share.

    ``known_strata`` has the increasing codes of the strata that have a distribution. A row of any
    other stratum gets no prediction.
    """
    data = rereadable(new)
    x = state.encoder.encode(data)
    codes = state.encoder.strata_of(data, strata)
    index = state.encoder.index_of(data)
    fitted = state.model.fitted(x)

    if codes is None or len(known_strata) == 0:
        stratum = np.zeros(len(x), np.intp)
    else:
        stratum = np.minimum(known_strata.searchsorted(codes), len(known_strata) - 1)
        is_unknown = known_strata[stratum] != codes
        fitted[is_unknown & np.isfinite(fitted)] = np.nan

    if given is None:
        given_y = np.full(len(x), -np.inf)
    else:
        transform = state.model.sample.transform
        times = read_times(
            given, "given", data=data, index=index, n_rows=len(x), transform=transform
        )
        given_y = forward_transform(times, transform)

    return NewRows(
        x=x,
        fitted=fitted,
        stratum=stratum,
        given=given_y,
        data=data,
        index=index,
        stratum_codes=codes,
    )


def read_times(
    value: Any, argument: str, *, data: Any, index: Any, n_rows: int, transform: str
) -> Floats:
    """Read a time for each new row from one time, one for each, or the name of a column."""
    if isinstance(value, str):
        value = _named_column(data, value, argument)
    if is_pandas(value, "Series") and index is not None and not value.index.equals(index):
        raise ValueError(
            f"The pandas indexes of {argument} and the new data differ, so their rows may be "
            "different subjects. Take both from one frame, or pass .to_numpy() to match rows by "
            "position."
        )
    if is_scalar(value):
        value = as_array([value], argument)

    column = as_numbers(read_column(value, argument))
    if len(column) not in (1, n_rows):
        raise ValueError(
            f"{argument} has {count(len(column), 'time')}. Pass one, or one for each of the "
            f"{count(n_rows, 'new row')}."
        )

    times = column.values.astype(float)
    invalid = ~np.isfinite(times)
    wanted = "finite times"
    if transform != "identity":
        invalid |= times < 0
        wanted = "finite times of zero or more"
    if invalid.any():
        raise ValueError(
            f"{argument} is not a valid time in {column.where(invalid)}. Pass {wanted}."
        )
    return times + np.zeros(n_rows)


def _named_column(data: Any, name: str, argument: str) -> Any:
    table = as_table(data, "The new data")
    if table is None:
        raise TypeError(f"{argument}={name!r} names a column, so pass the new data as a frame.")
    if name in table.names:
        return table.fetch(table.names.index(name))
    return table.column(name)  # this raises the error that lists the columns


def describe_rows(state: FitState, rows: NewRows) -> list[str]:
    """Label each of a few rows by the covariates, strata and given times in which they differ."""
    encoder = state.encoder
    descriptions = []  # each has a text for every row

    codes = rows.stratum_codes
    if encoder.strata is not None and codes is not None and np.ptp(codes) > 0:
        descriptions.append([encoder.strata.name(code) for code in codes.tolist()])
    if (rows.given != rows.given[0]).any():
        times = inverse_transform(rows.given, state.model.sample.transform)
        descriptions.append([f"given {time:g}" for time in times])
    if not descriptions or np.ptp(rows.x, axis=0).any():
        descriptions.insert(0, encoder.describe(rows.data))

    labels = []
    for texts in zip(*descriptions, strict=True):
        # A variable can be both a stratum and a covariate, and is then named once.
        settings = ", ".join(texts).split(", ")
        labels.append(", ".join(dict.fromkeys(settings)))
    return labels
