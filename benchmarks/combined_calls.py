"""Every public call, made on one of the combined studies, and its results set beside the truth."""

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

Z = 1.959964  # standard errors to each end of a 95% interval
QUICK = {"n_resamples": 99}
DOSE = 0.3  # of the row that is predicted
PLOTTED = 0.1  # the share of studies whose results are drawn too, which is slow


@dataclass(frozen=True)
class Question:
    """Survival of one new row to ``time``, given survival to ``given``."""

    row: dict[str, Any]
    time: float
    given: float | None
    truth: float


def ask(rng: np.random.Generator, plan: Plan, subjects: pd.DataFrame) -> Question:
    arm = int(rng.integers(2))
    row = {"arm": arm, "dose": DOSE, "treated": 0, "stratum": subjects["stratum"].min()}
    given = 5.0 if plan.entry == "all" or rng.random() < 0.25 else None
    time = float(rng.choice([11, 12, 13.5] if plan.transform == "identity" else [7, 9, 11.5]))
    truth = plan.survival(time, arm, DOSE) / (plan.survival(given, arm, DOSE) if given else 1)
    return Question(row, time, given, truth)


def calls(fit: censel.Fit, question: Question) -> dict[str, Callable[[], Any]]:
    """By the name of the method of `censel.Fit`. A new one joins here."""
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
    """Whether the manual says that this call is refused for such a study."""
    if not fit.converged:
        return True
    refused = {
        "region": len(plan.covariates) < 2,
        "synthetic_responses": plan.method not in ("koul", "leurgans"),
        "estimate": plan.strata == "pairs",
    }
    return refused.get(call, False)


def make_every_call(fit: censel.Fit, plan: Plan, question: Question, *, plots: bool) -> None:
    for name, call in calls(fit, question).items():
        try:
            results = call()
        except ValueError:
            if not _may_refuse(name, plan, fit):
                raise
            continue
        for result in results if isinstance(results, list) else [results]:
            repr(result)
            if hasattr(result, "to_pandas"):
                result.to_pandas()
            if plots and hasattr(result, "plot") and name != "check":
                result.plot(ax=Figure().subplots())
    if plots and fit.converged and plan.strata != "pairs":
        censel.plots.forest(fit.summary(**QUICK), ax=Figure().subplots())
        censel.plots.survival(fit, question.row, given=question.given, ax=Figure().subplots())
    reopened = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(
        *(
            each.predict_survival(question.row, question.time, given=question.given)
            for each in (fit, reopened)
        )
    )


@dataclass(frozen=True)
class Findings:
    """The slopes and then the survival probability, each with its 95% interval."""

    value: np.ndarray
    ends: np.ndarray
    warnings: list[str]

    def distance(self, other: np.ndarray) -> np.ndarray:
        """In standard errors, as the side of the interval on which ``other`` lies shows them."""
        value, other, ends = (_stabilised(each) for each in (self.value, other, self.ends.T))
        with np.errstate(divide="ignore", invalid="ignore"):
            side = np.where(other > value, ends.max(axis=0) - value, value - ends.min(axis=0))
            return Z * (value - other) / side

    def gap(self, other: Findings) -> float:
        """The largest distance to another layout's results; infinite if only one has a number."""
        same = (self.value == other.value) | (np.isnan(self.value) & np.isnan(other.value))
        distances = np.nan_to_num(np.abs(self.distance(other.value)), nan=np.inf, posinf=np.inf)
        return round(float(np.where(same, 0.0, distances).max()), 3)


def _stabilised(values: np.ndarray) -> np.ndarray:
    """With survival on the scale on which its interval is symmetric."""
    result = np.array(values, float)
    with np.errstate(divide="ignore"):
        result[..., -1] = -np.log(-np.log(result[..., -1]))
    return result


def _names(caught: list[Any]) -> list[str]:
    """Each warning's class and first words. One that is not censel's own is an error."""
    for warning in caught:
        if not issubclass(warning.category, censel.CenselWarning):
            raise warning.message
    return [f"{w.category.__name__}: {' '.join(str(w.message).split()[:7])}" for w in caught]


def report(
    arguments: dict[str, Any], plan: Plan, question: Question
) -> tuple[censel.Fit, Findings]:
    """What a user would report: the slopes and one survival probability."""
    with recorded_warnings() as caught:
        fit = censel.fit(**arguments)
        ends, survival, limits = fit.conf_int(), np.nan, [np.nan, np.nan]
        if plan.strata != "pairs":
            estimate = fit.estimate(question.row, survival_at=question.time, given=question.given)
            survival, limits = estimate.value[0], estimate.conf_int[0]
    return fit, Findings(np.r_[fit.coef, survival], np.vstack([ends, limits]), _names(caught))


def examine(seed: int, number: int) -> Row:
    """Draw one study, fit every layout of it, and make every call on one of them."""
    rng = np.random.default_rng([seed, number])
    plan = draw_plan(rng)
    subjects, ways = draw_subjects(rng, plan), layouts(plan)
    question = ask(rng, plan, subjects)
    reports = {layout: report(write(plan, subjects, layout), plan, question) for layout in ways}
    first = reports["subjects"][1]
    gaps = {way: first.gap(reports[way][1]) for way in ways}

    layout = list(ways)[rng.integers(len(ways))]
    fit, findings = reports[layout]
    with recorded_warnings() as caught:
        make_every_call(fit, plan, question, plots=rng.random() < PLOTTED)
    distances = findings.distance(np.r_[plan.slopes, question.truth])
    return (
        {"number": number}
        | asdict(plan)
        | {
            "layout": layout,
            "slope error": round(float(distances[0]), 3),
            "worst slope error": round(float(np.abs(distances[:-1]).max()), 3),
            "survival error": round(float(distances[-1]), 3),
            "layouts differ": max(gaps[way] for way, same in ways.items() if same),
            "life table differs": np.nan if ways.get("life table", True) else gaps["life table"],
            "warning": "".join(findings.warnings[:1]),
            "other warning": "".join(_names(caught)[:1]),
        }
    )
