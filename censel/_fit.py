"""`censel.fit`."""

from __future__ import annotations

import sys
from collections import ChainMap
from typing import Any

import numpy as np

from censel._inference.tasks import progress
from censel._input.arguments import as_fraction, as_workers
from censel._input.choices import choose
from censel._methods import METHODS, Options
from censel._methods.model import Model
from censel._results.fit import Fit
from censel._sample.dataset import prepare
from censel._sample.sample import Sample, check_auxiliary
from censel._warnings import ConvergenceWarning, InfiniteEstimateWarning, warn


def fit(
    X: Any,
    time: Any = None,
    event: Any = None,
    *,
    data: Any = None,
    method: str = "gehan",
    transform: str = "log",
    missing: str = "raise",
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
    data : data frame or dict of columns
        Where column names are looked up.
    method : str
        ``"gehan"``, ``"kendall"``, ``"logrank"``, ``"buckley-james"``, ``"koul"``,
        ``"leurgans"``, ``"stute"`` or ``"median"``.
    transform : {"log", "log10", "identity"}
    missing : {"raise", "drop"}
        Whether an incomplete row is an error or is left out.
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
    for option, value in given.items():
        if value is not None and option not in kind.accepts:
            able = ", ".join(repr(name) for name, m in METHODS.items() if option in m.accepts)
            raise ValueError(
                f"method={method!r} cannot honour {option}. Leave it out, or use one of: {able}."
            )
    ties = ("events-first", "simultaneous")
    options = Options(
        0.5 if quantile is None else as_fraction(quantile, "quantile", 0.5),
        ties[0] if censoring_ties is None else choose(censoring_ties, ties, "censoring_ties"),
        as_workers(workers),
    )
    context = None
    if isinstance(X, str):
        caller = sys._getframe(1)
        context = ChainMap(caller.f_locals, caller.f_globals)
    dataset = prepare(
        X, time, event, data=data, transform=transform, missing=missing,
        censoring_strata=censoring_strata, auxiliary=auxiliary, context=context,
    )  # fmt: skip
    design, kept, n_dropped = dataset.design, dataset.kept, dataset.n_dropped
    if dataset.auxiliary is not None:
        check_auxiliary(dataset.auxiliary)
    # A list that is emptied, so that nothing here keeps data alive which the solver replaces.
    built = [
        Sample.build(
            dataset.x, dataset.y, dataset.event, design.names, dataset.strata, dataset.auxiliary
        )
    ]
    del dataset
    with progress(f"Fitting {method}"):
        model = Model.solve(kind, built, options, design.names)
    result = Fit._assemble(model, design, transform, kept, n_dropped)
    if model.separation is not None:
        warn(model.separation_note(design.names), InfiniteEstimateWarning)
    if not model.solution.converged or (model.solution.exists and np.isnan(result.std_err).any()):
        warn(model.solution.note, ConvergenceWarning)
    return result
