"""Every public call, made on one of the combined studies, and the results' distance from the truth.

`examine` is the entry point. A new method of `censel.Fit` must be added to `calls`.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from combined_studies import Plan, draw_plan, draw_subjects, layouts, write
from interval_tally import recorded_warnings
from matplotlib.figure import Figure
from result_tables import Row

import censel

Z = 1.959964
"""The number of standard errors to each end of a 95% interval."""

QUICK = {"n_resamples": 99}
"""Fewer resamples, for the calls whose numbers are not compared with the truth."""

DOSE = 0.3
"""The dose of the new subject whose survival is predicted."""

PLOTTED = 0.1
"""The share of studies whose results are drawn too, which is slow."""

CONDITIONAL = 0.25
"""The share of predictions that are conditional on survival, where they need not be."""


@dataclass(frozen=True)
class Question:
    """Survival of one new row to ``time``, given survival to ``given``."""

    row: dict[str, Any]
    time: float
    given: float | None
    truth: float


def ask(rng: np.random.Generator, plan: Plan, subjects: pd.DataFrame) -> Question:
    """Draw a prediction to ask of a study's fit, and compute its true value."""
    arm = int(rng.integers(2))
    row = {"arm": arm, "dose": DOSE, "treated": 0, "stratum": subjects["stratum"].min()}
    given = 5.0 if plan.entry == "all" or rng.random() < CONDITIONAL else None
    time = float(rng.choice([11, 12, 13.5] if plan.transform == "identity" else [7, 9, 11.5]))
    truth = plan.survival(time, arm, DOSE)
    if given is not None:
        truth /= plan.survival(given, arm, DOSE)
    return Question(row=row, time=time, given=given, truth=truth)


def calls(fit: censel.Fit, question: Question) -> dict[str, Callable[[], Any]]:
    """List a call of each public method of `censel.Fit`, by the method's name."""
    row, given, time = question.row, question.given, question.time
    return {
        "summary": lambda: fit.summary(**QUICK),
        "test": lambda: fit.test(0, terms="arm", **QUICK),
        "conf_int": lambda: fit.conf_int(contrast=np.ones((1, len(fit.names))), **QUICK),
        "profile": lambda: fit.profile(
            "arm", values=fit.coef[0] + fit.std_err[0] * np.arange(-1, 2), **QUICK
        ),
        "region": lambda: fit.region(fit.names[:2], n_points=4, **QUICK),
        "compare": lambda: fit.compare(row | {"arm": 1}, row | {"arm": 0}, **QUICK),
        "effect": lambda: fit.effect("arm", **QUICK),
        "predict": lambda: fit.predict(row, quantile=0.3, given=given),
        "predict_survival": lambda: fit.predict_survival(row, [time - 1, time], given=given),
        "estimate": lambda: [
            fit.estimate(row, quantile=0.3, given=given),
            fit.estimate(row, mean_to=time, given=given),
        ],
        "check": lambda: fit.check(**QUICK),
        "residuals": fit.residuals,
        "influence": fit.influence,
        "synthetic_responses": fit.synthetic_responses,
    }


def _may_refuse(call: str, plan: Plan, fit: censel.Fit) -> bool:
    """Tell whether the manual says that this call is refused for such a study."""
    if not fit.converged:
        return True
    refused = {
        "region": len(plan.covariates) == 1,
        "synthetic_responses": plan.method not in ("koul", "leurgans"),
        "estimate": plan.strata == "pairs",
    }
    return refused.get(call, False)


def _display(result: Any, *, plot: bool) -> None:
    repr(result)
    if hasattr(result, "to_pandas"):
        result.to_pandas()
    if plot and hasattr(result, "plot"):
        result.plot(ax=Figure().subplots())


def make_every_call(fit: censel.Fit, plan: Plan, question: Question, *, plots: bool) -> None:
    """Make every public call, print and draw the results, and check that the fit can be saved."""
    for name, call in calls(fit, question).items():
        try:
            results = call()
        except ValueError:
            if not _may_refuse(name, plan, fit):
                raise
            continue
        if not isinstance(results, list):
            results = [results]
        for result in results:
            _display(result, plot=plots and name != "check")

    if plots and fit.converged and plan.strata != "pairs":
        censel.plots.forest(fit.summary(**QUICK), ax=Figure().subplots())
        censel.plots.survival(fit, question.row, given=question.given, ax=Figure().subplots())

    reopened = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(
        reopened.predict_survival(question.row, question.time, given=question.given),
        fit.predict_survival(question.row, question.time, given=question.given),
    )


@dataclass(frozen=True)
class Findings:
    """The slopes and then the survival probability, each with its 95% interval."""

    value: np.ndarray
    ends: np.ndarray
    warnings: list[str]

    def distance(self, other: np.ndarray) -> np.ndarray:
        """Measure the distance to other values, in standard errors.

        The standard error is read from the side of the interval on which the other value lies.
        """
        value = _stabilised(self.value)
        other = _stabilised(other)
        ends = _stabilised(self.ends.T)
        with np.errstate(divide="ignore", invalid="ignore"):
            side = np.where(other > value, ends.max(axis=0) - value, value - ends.min(axis=0))
            return Z * (value - other) / side

    def gap(self, other: Findings) -> float:
        """Find the largest distance to another fit's results, or infinity if only one is NaN."""
        same = (self.value == other.value) | (np.isnan(self.value) & np.isnan(other.value))
        distances = np.nan_to_num(np.abs(self.distance(other.value)), nan=np.inf, posinf=np.inf)
        return round(float(np.where(same, 0.0, distances).max()), 3)


def _stabilised(values: np.ndarray) -> np.ndarray:
    """Put the survival probability on the scale on which its interval is symmetric."""
    result = np.array(values, float)
    with np.errstate(divide="ignore"):
        result[..., -1] = -np.log(-np.log(result[..., -1]))
    return result


def _names(caught: list[Any]) -> list[str]:
    """Name each warning by its class and first words. Raise any that is not censel's own."""
    for warning in caught:
        if not issubclass(warning.category, censel.CenselWarning):
            raise warning.message
    return [f"{w.category.__name__}: {' '.join(str(w.message).split()[:7])}" for w in caught]


def report(
    arguments: dict[str, Any], plan: Plan, question: Question
) -> tuple[censel.Fit, Findings]:
    """Fit a study, and compute what a user reports: the slopes and one survival probability."""
    with recorded_warnings() as caught:
        fit = censel.fit(**arguments)
        ends = fit.conf_int()
        survival = np.nan
        limits = [np.nan, np.nan]
        if plan.strata != "pairs":
            estimate = fit.estimate(question.row, survival_at=question.time, given=question.given)
            (survival,) = estimate.value
            (limits,) = estimate.conf_int
    findings = Findings(
        value=np.append(fit.coef, survival), ends=np.vstack([ends, limits]), warnings=_names(caught)
    )
    return fit, findings


def examine(seed: int, number: int) -> Row:
    """Draw one study, fit every layout of it, and make every call on one of them."""
    rng = np.random.default_rng([seed, number])
    plan = draw_plan(rng)
    subjects = draw_subjects(rng, plan)
    question = ask(rng, plan, subjects)
    is_complete = layouts(plan)

    fits = {}
    findings = {}
    for layout in is_complete:
        fits[layout], findings[layout] = report(write(plan, subjects, layout), plan, question)
    gaps = {layout: findings["subjects"].gap(found) for layout, found in findings.items()}
    life_table_gap = np.nan
    if "life table" in gaps and not is_complete["life table"]:
        life_table_gap = gaps["life table"]

    chosen = list(fits)[rng.integers(len(fits))]
    with recorded_warnings() as caught:
        make_every_call(fits[chosen], plan, question, plots=rng.random() < PLOTTED)
    *slope_errors, survival_error = findings[chosen].distance(
        np.append(plan.slopes, question.truth)
    )
    results = {
        "layout": chosen,
        "slope error": round(float(slope_errors[0]), 3),
        "worst slope error": round(float(np.max(np.abs(slope_errors))), 3),
        "survival error": round(float(survival_error), 3),
        "layouts differ": max(gap for layout, gap in gaps.items() if is_complete[layout]),
        "life table differs": life_table_gap,
        "warning": next(iter(findings[chosen].warnings), ""),
        "other warning": next(iter(_names(caught)), ""),
    }
    return {"number": number} | asdict(plan) | results
