"""`censel.fit`."""

from __future__ import annotations

import sys
from collections import ChainMap
from typing import Any

import numpy as np

from censel._frontend.arguments import as_fraction, as_workers
from censel._frontend.choices import choose
from censel._frontend.dataset import Dataset, prepare
from censel._inference.tasks import progress
from censel._methods import METHODS, Method, Options
from censel._methods.assumptions import missing_subject
from censel._methods.base import DESIGNS
from censel._models.base import Model
from censel._models.regular import RegularModel
from censel._models.separated import SeparatedModel, fit_model
from censel._results.fit import Fit
from censel._results.fit_warnings import warn_of_fit
from censel._results.source import Source
from censel._results.state import FitState
from censel._sample.continuation import (
    Rows,
    changing_columns,
    consecutive_rows,
    from_the_start,
    has_recurrent_events,
    join_rows,
)
from censel._sample.preparation import Preparation, checked_rows, describe, period_starts
from censel._sample.rounding.decision import Rounding, RoundingOptions, check_options
from censel._sample.rounding.other_convention import shift_in_slopes
from censel._sample.separation import find_separation
from censel._types import Index


def fit(
    X: Any,
    time: Any = None,
    event: Any = None,
    *,
    data: Any = None,
    method: str = "gehan",
    transform: str = "log",
    missing: str = "raise",
    resolution: float | str = "auto",
    rounding: str | None = None,
    censored_at: str | None = None,
    counts: Any = None,
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
    entry: Any = None,
    subject: Any = None,
    quantile: float | None = None,
    censoring_strata: Any = None,
    censoring_ties: str | None = None,
    auxiliary: Any = None,
    workers: int | None = None,
) -> Fit:
    """Fit ``transform(time) = intercept + X @ coef + error`` to right-censored data.

    The errors' law is left unspecified. A positive coefficient means a longer time.

    Parameters
    ----------
    X : array, data frame, column name(s) or formula
        The covariates, without a column of ones. A formula such as
        ``"Surv(days, status == 2) ~ age + C(group)"`` also gives the time and the event. It is
        evaluated as code, so never build one from untrusted text.
    time, event : array or column name
        The observed time, and whether the event was seen then (true) or the subject censored.
        If competing events are counted as censored, the fit is cause-specific, and one minus its
        survival is not a cumulative incidence.
    data : data frame or dict of columns
        Where column names are looked up.
    method : str
        ``"gehan"``, ``"kendall"``, ``"logrank"``, ``"buckley-james"``, ``"koul"``,
        ``"leurgans"``, ``"stute"`` or ``"median"``.
    transform : {"log", "log10", "identity"}
    missing : {"raise", "drop"}
        Whether an incomplete row is an error or is left out.
    resolution : "auto" or float
        The unit to which the times were rounded, or 0 if they are exact. ``"auto"`` looks for
        one, and uses it if taking the times as exact would visibly move an answer.
    rounding : {"up", "down", "nearest"}, optional
        By default it is inferred. A time of zero is valid with ``"down"`` and ``"nearest"``.
    censored_at : {"end", "within", "start"}, optional
        Where in its bin a censored row's follow-up ends: at the end, as with billing cycles;
        within it, if follow-up was rounded like the events; or at the start, if only completed
        units were counted. By default it is inferred, and is ``"end"`` if the data cannot tell.
    counts : array or column name
        How many identical subjects each row stands for. Every method takes it; the next five
        are for ``"gehan"``, ``"kendall"``, ``"logrank"`` and ``"buckley-james"``.
    weights : array or column name
        Sampling or propensity weights. Their scale is immaterial.
    strata : array or column name(s)
        Groups, each with its own law of errors. In a formula, ``strata(a, b)``.
    cluster : array or column name
        Groups that are independent of each other, but not within. In a formula, ``cluster(id)``.
    entry : array or column name
        When the row came under observation. In a formula, ``Surv(entry, time, event)``.
    subject : array or column name
        Joins rows, each an episode from ``entry`` to ``time``, into subjects whose covariates
        change. Rows between which nothing changes give the fit of one row for each subject.
    quantile : float, default 0.5
        For ``"median"``: the quantile of time to model.
    censoring_strata : array or column name
        For ``"koul"``, ``"leurgans"`` and ``"stute"``: groups within which the censoring law is
        estimated.
    censoring_ties : {"events-first", "simultaneous"}, default "events-first"
        For the same methods: whether an event has left before a censoring at the same time.
    auxiliary : (n, r) array or column name(s)
        For ``"buckley-james"``: functions of the covariates whose means are known to be zero.
    workers : int, optional
        Threads for large data; -1 for every core. The default is two. Results do not depend on it.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the equations could not be solved. ``converged`` is then false.
    InfiniteEstimateWarning
        If a coefficient is infinite, as when a group has no events.
    AssumptionWarning
        If the data visibly break an assumption of the method.
    RoundingWarning
        If the times are heavily tied on no grid, or rounded in a way that can bias the fit, as when
        another ``censored_at`` that the data allow would move a coefficient.

    Examples
    --------
    >>> import censel
    >>> data = censel.datasets.load_freireich()
    >>> fit = censel.fit("treated", "weeks", "event", data=data)
    >>> fit.coef.round(2)
    array([1.24])
    """
    kind = METHODS[choose(method, list(METHODS), "method")]
    given = {
        "quantile": quantile,
        "censoring_strata": censoring_strata,
        "censoring_ties": censoring_ties,
        "auxiliary": auxiliary,
    }
    _check_honoured(kind, given)
    ties = ("events-first", "simultaneous")
    options = Options(
        0.5 if quantile is None else as_fraction(quantile, "quantile", 0.5),
        ties[0] if censoring_ties is None else choose(censoring_ties, ties, "censoring_ties"),
        as_workers(workers),
    )
    recording = check_options(resolution, rounding, censored_at)
    context = None
    if isinstance(X, str):
        caller = sys._getframe(1)
        context = ChainMap(caller.f_locals, caller.f_globals)
    dataset = prepare(
        X, time, event, data=data, transform=transform, missing=missing, context=context,
        censoring_strata=censoring_strata, auxiliary=auxiliary,
        counts=counts, weights=weights, strata=strata, cluster=cluster, entry=entry,
        subject=subject, zeros=rounding in ("down", "nearest"), rounded=recording.says_rounded,
    )  # fmt: skip
    designs = {name: getattr(dataset, name) for name in DESIGNS}  # a formula can give these too
    _check_honoured(kind, designs)
    if auxiliary is not None and (used := [name for name in DESIGNS if designs[name] is not None]):
        raise ValueError(
            f"auxiliary needs independent subjects followed from the start, so it cannot be used "
            f"with {', '.join(used)}. Leave it out."
        )
    with progress(f"Fitting {method}"):
        result = _solve(kind, dataset, recording, options)
    warn_of_fit(result._state, result.coef, result.std_err)
    return result


def _check_honoured(kind: type[Method], given: dict[str, Any]) -> None:
    for option, value in given.items():
        if value is not None and option not in kind.supports:
            able = ", ".join(repr(name) for name, m in METHODS.items() if option in m.supports)
            raise ValueError(
                f"method={kind.name!r} does not support {option}. Leave it out, or use one of: {able}."
            )


def _solve(
    kind: type[Method], dataset: Dataset, recording: RoundingOptions, options: Options
) -> Fit:
    rows, names = checked_rows(dataset), dataset.encoder.names
    pairs = consecutive_rows(rows)
    joined = join_rows(rows, pairs)
    if joined is not None and joined.design.entry is not None and not joined.design.entry.any():
        # A table of periods has to start somewhere, so on the plain scale too this is no delay.
        rows, joined = from_the_start(rows), from_the_start(joined)
    preparation = Preparation(
        kind, options, dataset.transform, names, given=recording, starts=period_starts(rows)
    )
    model, row_model, record, rounding = _solved_model(preparation, rows, joined)

    own = (model.recoded if isinstance(model, SeparatedModel) else model).solution
    doubts, shift = [], 0.0
    if rows.design.subject is None and (changing := changing_columns(rows, pairs)):
        doubts = missing_subject([names[j] for j in changing], dataset.transform)
    elif model.solution.exists:
        doubts = model.method.violations(own, names)
    if rounding.other_reading is not None and model.solution.converged:
        shift = shift_in_slopes(model.method, own, rounding.other_reading)
    counts, event = dataset.counts, dataset.event
    source = Source(
        event=event.copy(),
        n_obs=len(event) if counts is None else int(counts.sum()),
        n_events=int(np.count_nonzero(event) if counts is None else counts @ event),
        n_dropped=dataset.n_dropped,
        n_left_out=dataset.n_left_out,
        kept=dataset.kept,
        record=record,
        index=dataset.index,
        rounding=rounding,
        design_description=describe(dataset, model.sample, joined),
        violations=tuple(doubts),
        recurrent=has_recurrent_events(rows, pairs),
        other_convention_shift=shift,
    )
    return Fit._assemble(
        FitState(model=model, row_model=row_model, encoder=dataset.encoder, source=source)
    )


def _solved_model(
    preparation: Preparation, rows: Rows, joined: Rows | None
) -> tuple[Model, Model, Index | None, Rounding]:
    """The model, each given row's record in it, and what was assumed of the times."""
    method, names = preparation.kind(preparation.options), preparation.names
    sample, record, rounding, grid = preparation.prepare(rows if joined is None else joined)
    separation = find_separation(sample, names)
    if separation is not None:
        if joined is None:
            model = SeparatedModel.fit(method, sample, separation, names)
            return model, model, record, rounding
        pieces, record = preparation.prepare_pieces(rows, rounding, grid, slopes=None)
        separated = fit_model(method, pieces, names)
        return separated, separated, record, rounding
    sample, pilot = method.warm_start(sample)
    regular = RegularModel(method, method.solve(sample, pilot))
    if joined is None:
        return regular, regular, record, rounding
    pieces, record = preparation.prepare_pieces(rows, rounding, grid, regular.solution.slopes)
    return regular, regular.on_periods(pieces), record, rounding
