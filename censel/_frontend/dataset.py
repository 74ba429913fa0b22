"""From the arguments of a fit to one checked data set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censel._frontend.choices import choose, count
from censel._frontend.columns.checks import check_alignment, shared_index
from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import number_groups
from censel._frontend.columns.reading import as_float64
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.columns.text import as_numbers
from censel._frontend.design_checks import (
    check_subjects,
    checked_entry,
    checked_weights,
    cluster_codes,
)
from censel._frontend.dropping import rows_to_fit
from censel._frontend.formula.encoder import Encoder, array_encoder
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.learning import learn_encoder, learn_strata, model_matrix
from censel._frontend.formula.quantiles import quantiles_of
from censel._frontend.formula.settings import Settings
from censel._frontend.formula.terms import assemble
from censel._frontend.limits import check_memory, check_shape
from censel._frontend.outcome import as_indicator, checked_times, observed_events
from censel._frontend.request import Request, read_request
from censel._frontend.single_precision import aligned_starts
from censel._frontend.transforms import TRANSFORMS, apply_transform
from censel._sample.continuation import Rows, consecutive_rows, join_rows
from censel._study_design import StudyDesign


@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows to fit, in the user's order. The float arrays may share the user's memory."""

    x: np.ndarray  # (n, p) float64, C-contiguous.
    time: np.ndarray  # (n,) float64, as recorded.
    event: np.ndarray  # (n,) bool.
    transform: str
    encoder: Encoder
    n_dropped: int = 0  # Incomplete rows.
    kept: np.ndarray | None = None  # Positions in the user's input, unless all rows are here.
    censoring_strata: np.ndarray | None = None  # (n,) int32 codes from 0.
    auxiliary: np.ndarray | None = None  # (n, r) float64, C-contiguous.
    index: Any = None  # The pandas index of these rows, if the input had one.
    counts: np.ndarray | None = None  # (n,) float64, whole and positive.
    weights: np.ndarray | None = None  # (n,) float64, positive.
    strata: np.ndarray | None = None  # (n,) int32 codes from 0 without gaps, by sorted label.
    cluster: np.ndarray | None = None  # Likewise.
    subject: np.ndarray | None = None  # Likewise.
    entry: np.ndarray | None = None  # (n,) float64, as recorded. Under a log, 0 is the start.
    n_left_out: int = 0  # Rows with a weight or a count of zero.

    @property
    def y(self) -> np.ndarray:
        """The times on the scale of the model."""
        return apply_transform(self.time, self.transform)

    def rows(self) -> Rows:
        """The numbers alone, without the options that make no difference to them."""
        entry = self.entry
        if entry is not None and self.transform != "identity":  # an entry at zero is no delay
            entry = np.where(entry > 0, entry, -np.inf)
        design = StudyDesign(
            counts=self.counts,
            weights=self.weights,
            entry=entry,
            strata=self.strata,
            cluster=self.cluster,
            subject=self.subject,
            censoring_strata=self.censoring_strata,
            auxiliary=self.auxiliary,
        )
        return Rows(self.x, self.time, self.event, design.simplified())


def prepare(
    X: Any,
    time: Any = None,
    event: Any = None,
    *,
    data: Any = None,
    transform: str = "log",
    missing: str = "raise",
    censoring_strata: Any = None,
    auxiliary: Any = None,
    counts: Any = None,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
    entry: Any = None,
    subject: Any = None,
    zeros: bool = False,
    rounded: bool = False,
    context: Mapping[str, Any] | None = None,
) -> Dataset:
    """Read and check the data of a fit.

    `X` is an array, a frame, the names of columns of `data`, or a formula, which may use the
    variables in `context`. The other columns are arrays, series or names. With `zeros`, a time
    of zero is one that was rounded to it, and is valid under a log. With `rounded`, an entry may
    have been rounded to the same time as its exit.
    """
    choose(transform, TRANSFORMS, "transform")
    choose(missing, ("raise", "drop"), "missing option")
    given = {"censoring_strata": censoring_strata, "auxiliary": auxiliary}
    given |= {"counts": counts, "weights": weights, "entry": entry}
    given |= {"strata": strata, "cluster": cluster, "subject": subject}
    options = {what: value for what, value in given.items() if value is not None}
    only_arrays = data is None and not options
    if only_arrays and (dataset := _clean_arrays(X, time, event, transform, zeros)) is not None:
        return dataset

    request = read_request(X, time, event, data, options, context or {})
    used = request.columns()
    n_given = check_alignment(used)
    if n_given == 0:
        raise ValueError("There are 0 rows. Check the filter or the file that gave the data.")
    if not request.terms:
        raise ValueError(f"There are {count(n_given, 'row')} but 0 covariates. Pass at least one.")
    _check_room(n_given, len(request.inputs) + len(request.parts.get("auxiliary", [])))
    finite = _is_numeric_array(X) and -np.inf < X.min() <= X.max() < np.inf
    kept, n_left_out = rows_to_fit(request, missing, finite)
    n_rows = n_given if kept is None else len(kept)

    times = as_numbers(request.evaluate("time", kept)[0])
    recorded, seen = checked_times(times, transform, zeros), _events(request, kept, times)
    collected = _collection(request, kept, replace(times, values=recorded), transform, rounded)
    inputs = {name: column.take(kept) for name, column in request.inputs.items()}
    stratification = None
    if "strata" in request.parts:
        stratification = learn_strata(
            *request.take("strata", kept),
            named=request.strata_named,
            counts=collected.get("counts"),
        )
        collected["strata"] = stratification.codes
    encoder, variables = learn_encoder(
        inputs,
        request.terms,
        request.expressions,
        formula=request.formula,
        named=request.named,
        counts=collected.get("counts"),
        stratification=stratification,
        interacting_strata=request.interacting_strata,
    )
    if kept is None and _is_numeric_array(X):
        x = as_float64(X).reshape(n_rows, -1)
    else:
        x = model_matrix(encoder, request.terms, variables, n_rows, collected.get("strata"))
    if groups := request.evaluate("censoring_strata", kept):
        for column in groups:
            warn_of_respellings(column, respellings(column))
        collected["censoring_strata"] = number_groups([column.values for column in groups])[0]
    if known := request.evaluate("auxiliary", kept):
        recipes = [(("", j),) for j in range(len(known))]
        collected["auxiliary"] = assemble(recipes, {"": known}, n_rows)
    dataset = Dataset(
        x=x,
        time=recorded,
        event=seen,
        transform=transform,
        encoder=encoder,
        n_dropped=n_given - n_rows - n_left_out,
        kept=kept,
        index=shared_index(used, kept),
        n_left_out=n_left_out,
        **collected,
    )
    return dataset if request.formula is None else _with_quantiles(dataset, inputs)


def _with_quantiles(dataset: Dataset, inputs: Mapping[str, Column]) -> Dataset:
    """Keep in the design the quantiles of the inputs that the model's columns do not show."""
    if not (names := Settings(dataset.encoder).transformed_inputs()):
        return dataset
    # Cutting a subject's row in two must not make it count twice.
    rows = dataset.rows()
    rows = join_rows(rows, consecutive_rows(rows)) or rows
    quantiles = {}
    for name in names:
        values = as_float64(as_numbers(inputs[name].take(rows.source)).values)
        if (found := quantiles_of(values, rows.design.mass)) is not None:
            quantiles[name] = found
    return replace(dataset, encoder=replace(dataset.encoder, _quantiles=quantiles))


def _collection(
    request: Request, kept: np.ndarray | None, times: Column, transform: str, rounded: bool
) -> dict[str, np.ndarray]:
    """The checked weights, counts, entry times, clusters and subjects, as far as they are given."""
    found = {
        what: checked_weights(column, what)
        for what in ("counts", "weights")
        for column in request.evaluate(what, kept)
    }
    if subjects := request.evaluate("subject", kept):
        found["subject"] = number_groups([column.values for column in subjects])[0]
    for column in map(as_numbers, request.evaluate("entry", kept)):
        entry = aligned_starts(column, times, found.get("subject"), rounded=rounded)
        found["entry"] = checked_entry(entry, times, transform, rounded)
    if columns := request.evaluate("cluster", kept):
        found["cluster"] = cluster_codes(columns)
    if subjects:
        check_subjects(
            subjects,
            found["subject"],
            time=times.values,
            entry=found.get("entry"),
            cluster=found.get("cluster"),
            counts=found.get("counts"),
        )
    return found


def _events(request: Request, kept: np.ndarray | None, times: Column) -> np.ndarray:
    if "event" not in request.parts:
        return np.ones(len(times), dtype=bool)
    events = request.evaluate("event", kept)[0]
    if not isinstance(part := request.parts["event"][0], Expression):
        return observed_events(events)
    entry = "entry, " * ("entry" in request.parts)
    events = as_indicator(events, f"Surv({entry}{times.name}, ({events.name}) == {{}})")
    return observed_events(events, [request.part_inputs[name] for name in part.columns.values()])


def _is_numeric_array(value: Any) -> bool:
    if type(value) is not np.ndarray and type(value) is not np.memmap:
        return False
    return value.dtype.kind in "biuf" and value.itemsize <= 8


def _check_room(n_rows: int, n_columns: int) -> None:
    check_memory(n_rows * (8 * n_columns + 17), "the covariates, times and events")


def _clean_arrays(X: Any, time: Any, event: Any, transform: str, zeros: bool) -> Dataset | None:
    """The common case, quickly. Anything amiss gives None, and the general path words it."""
    if not (_is_numeric_array(X) and _is_numeric_array(time) and _is_numeric_array(event)):
        return None
    if X.ndim not in (1, 2) or X.size == 0 or not X.shape[:1] == time.shape == event.shape:
        return None
    n_rows, n_columns = len(X), X.size // len(X)
    check_shape(n_rows, n_columns, "X")
    _check_room(n_rows, n_columns)
    x, times = as_float64(X).reshape(n_rows, n_columns), as_float64(time)
    seen = np.asarray(event) == 1
    floor = -np.inf if transform == "identity" else np.nextafter(0, -1) if zeros else 0
    # NaN fails every comparison, and min and max need no temporary array.
    if not (
        0 < np.count_nonzero(seen) == np.count_nonzero(event)
        and -np.inf < x.min() <= x.max() < np.inf
        and floor < times.min() <= times.max() < np.inf
    ):
        return None
    return Dataset(x, times, seen, transform, array_encoder(n_columns))
