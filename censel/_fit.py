"""`censel.fit`: checks the options, and runs the steps of a fit in turn."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

from censel._estimation import estimate
from censel._frontend.arguments import as_fraction, as_workers
from censel._frontend.choices import choose
from censel._frontend.dataset import read_dataset
from censel._inference.tasks import progress
from censel._methods import METHODS, Method, Options
from censel._methods.base import DESIGNS
from censel._results.fit import Fit, make_fit
from censel._results.fit_warnings import warn_of_fit
from censel._sample.rounding.options import read_rounding_options
from censel._study_design import DesignOptions, StudyDesign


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
    """Fit a regression of survival time to right-censored data.

    The model is ``transform(time) = intercept + X @ coef + error``, and the distribution of the
    errors is left unspecified. A positive coefficient means a longer time. With the default
    transform, ``exp(coef)`` is the ratio of times for one unit of the covariate.

    Parameters
    ----------
    X : array, data frame, column name(s) or formula
        The covariates, without a column of ones. A formula such as
        ``"Surv(days, status == 2) ~ age + C(group)"`` also gives the time and the event. It is
        evaluated as code, so never build one from untrusted text.
    time : array or column name
        The time at which each subject had the event or was censored.
    event : array or column name
        True, or 1, where the event was seen. If competing events are counted as censored, the fit
        is cause-specific, and one minus its survival is not a cumulative incidence.
    data : data frame or dict of columns, optional
        The table in which column names are looked up.
    method : str, default "gehan"
        The estimator. ``"gehan"``, ``"kendall"`` and ``"logrank"`` are rank methods.
        ``"buckley-james"``, ``"koul"``, ``"leurgans"`` and ``"stute"`` are forms of least squares.
        ``"median"`` models the median or another quantile.
    transform : {"log", "log10", "identity"}, default "log"
        The scale of time on which the covariates' effects add up.
    missing : {"raise", "drop"}, default "raise"
        Whether a row with a missing value is an error, or is left out.
    resolution : "auto" or float, default "auto"
        The unit to which the times were rounded, such as 30.4375 for months given in days, or 0 if
        they are exact. A duration is read as days. ``"auto"`` looks for such a unit, and uses it if
        taking the times as exact could move a result by 0.4 standard errors.
    rounding : {"up", "down", "nearest"}, optional
        The direction of that rounding. A recorded 3 stands for the bin (2, 3], [3, 4) or [2.5, 3.5)
        respectively. By default it is inferred. On a log scale, a time of zero is valid only if
        you pass ``"down"`` or ``"nearest"``.
    censored_at : {"end", "within", "start"}, optional
        Where in its bin a censored row's follow-up ends: at the end, as with billing cycles;
        within it, if follow-up was rounded like the events; or at the start, as when times were
        rounded down and only completed units of follow-up were counted. By default it is inferred,
        and is ``"end"`` if the data cannot tell.
    counts : array or column name, optional
        How many identical subjects each row stands for. Every method supports it.
    weights : array or column name, optional
        Sampling or propensity weights. Multiplying them all by a constant changes nothing. This
        option and the next four need a rank method or ``"buckley-james"``.
    strata : array or column name(s), optional
        Groups that each have their own distribution of errors. In a formula, write
        ``strata(a, b)``.
    cluster : array or column name, optional
        Groups, such as families or hospitals, whose rows may be correlated. Different clusters are
        independent. In a formula, write ``cluster(id)``.
    entry : array or column name, optional
        The time at which each row came under observation (delayed entry, or left truncation). In a
        formula, write ``Surv(entry, time, event)``.
    subject : array or column name, optional
        Identifies the rows of one subject whose covariates change over time. Each row is then an
        episode from ``entry`` to ``time``. If nothing changes between a subject's rows, the fit is
        the same as with one row.
    quantile : float, default 0.5
        For ``"median"``: the quantile of time to model.
    censoring_strata : array or column name, optional
        For ``"koul"``, ``"leurgans"`` and ``"stute"``: groups within which the distribution of the
        censoring times is estimated.
    censoring_ties : {"events-first", "simultaneous"}, default "events-first"
        For the same three methods: whether a subject with an event counts as no longer at risk of
        censoring at that same time, or as still at risk.
    auxiliary : array or column name(s), optional
        For ``"buckley-james"``: one or more functions of the covariates whose means in the
        population are known to be zero.
    workers : int, optional
        The number of threads for large data, or -1 for one on every core. The default is two.
        Results do not depend on it.

    Returns
    -------
    Fit
        The estimates, with methods for tests, intervals and predictions.

    Raises
    ------
    ValueError, TypeError
        If the data or the options are not valid. The message names the cause and the remedy.

    Warns
    -----
    ConvergenceWarning
        If the estimating equations could not be solved. The fit's ``converged`` is then false.
    InfiniteEstimateWarning
        If a coefficient is infinite, as when a group has no events.
    AssumptionWarning
        If the data visibly break an assumption of the method.
    RoundingWarning
        If the times are heavily tied but on no regular grid, or if the data do not show how they
        were rounded and another choice would move a coefficient.

    Examples
    --------
    >>> import censel
    >>> data = censel.datasets.load_freireich()
    >>> fit = censel.fit("treated", "weeks", "event", data=data)
    >>> fit.coef.round(2)
    array([1.24])
    """
    estimator = _choose_method(
        method, quantile=quantile, censoring_ties=censoring_ties, workers=workers
    )
    design = DesignOptions(
        counts=counts,
        weights=weights,
        entry=entry,
        strata=strata,
        cluster=cluster,
        subject=subject,
        censoring_strata=censoring_strata,
        auxiliary=auxiliary,
    )
    _check_supported(type(estimator), design.given())
    rounding_options = read_rounding_options(
        resolution=resolution, rounding=rounding, censored_at=censored_at
    )
    dataset = read_dataset(
        X,
        time,
        event,
        data=data,
        design=design,
        transform=transform,
        missing=missing,
        allow_zeros=rounding_options.allows_zeros,
        rounded=rounding_options.says_rounded,
        context=_variables_of_caller() if isinstance(X, str) else {},
    )
    _check_supported(type(estimator), dataset.design.given())  # a formula can add options
    _check_auxiliary_is_alone(dataset.design)

    with progress(f"Fitting {method}"):
        state = estimate(estimator, dataset, rounding_options)
    result = make_fit(state)
    warn_of_fit(state, result.coef, result.std_err)
    return result


def _choose_method(
    name: str, *, quantile: float | None, censoring_ties: str | None, workers: int | None
) -> Method:
    method = METHODS[choose(name, list(METHODS), "method")]
    given: dict[str, Any] = {}
    if quantile is not None:
        _check_supported(method, ["quantile"])
        given["quantile"] = as_fraction(quantile, "quantile", 0.5)
    if censoring_ties is not None:
        _check_supported(method, ["censoring_ties"])
        choices = ("events-first", "simultaneous")
        given["censoring_ties"] = choose(censoring_ties, choices, "censoring_ties")
    return method(Options(workers=as_workers(workers), **given))


def _check_supported(method: type[Method], options: Iterable[str]) -> None:
    """Refuse an option that other methods list in ``supports``, and this one does not.

    An option that no method lists, such as ``counts``, is open to them all.
    """
    for option in options:
        able = [name for name, other in METHODS.items() if option in other.supports]
        if able and method.name not in able:
            raise ValueError(
                f"method={method.name!r} does not support {option}. Leave it out, or use one of: "
                f"{', '.join(map(repr, able))}."
            )


def _check_auxiliary_is_alone(design: StudyDesign) -> None:
    if design.auxiliary is None:
        return
    others = [name for name in DESIGNS if name in design.given()]
    if others:
        raise ValueError(
            "auxiliary needs independent subjects followed from the start, so it cannot be used "
            f"with {', '.join(others)}. Leave it out."
        )


def _variables_of_caller() -> Mapping[str, Any]:
    """Return the variables of the code that called `fit`, which a formula may use."""
    caller = sys._getframe(2)  # frame 0 is this function's, and frame 1 is that of `fit`
    return ChainMap(caller.f_locals, caller.f_globals)
