"""Random studies that combine censel's options, each with a known truth.

`draw_plan` crosses the options, `draw_subjects` simulates the study, and `write` lays it out in
each of the ways that users keep such data. A new option of `censel.fit` must be added here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

DESIGN_METHODS = ("gehan", "kendall", "logrank", "buckley-james")
LEAST_SQUARES_METHODS = ("koul", "leurgans", "stute")
METHODS = (*DESIGN_METHODS, *LEAST_SQUARES_METHODS, "median")

SIZES = {80: 0.14, 250: 0.25, 700: 0.25, 2_000: 0.18, 8_000: 0.11, 30_000: 0.05, 90_000: 0.02}
"""Subjects, and the share of studies with so many. They lie on both sides of each change of
algorithm: the exact minimum of Gehan's loss, resampling (500 events), the pilot on a subsample
(3,000), threads, one-sided slopes and sampled units (20,000), and counted rows that are no longer
written out (65,536)."""

SLOPES = {"arm": 0.4, "dose": -0.25, "treated": 0.3}
STRATUM_SHIFTS = np.array([0.0, 0.3, -0.2])
MEDIAN_TIME = 9.0

MEDIAN_QUANTILE = 0.3
"""The quantile that the median method fits. Every kind of follow-up here reaches it."""

IDENTITY_MEDIAN = 12.0
IDENTITY_SCALE = 2.5
"""With no transform, a time is 12 + 2.5 (x'b + a normal error), which is almost never negative."""

PLAIN_DESIGN = {
    "entry": None,
    "strata": None,
    "weights": None,
    "clusters": False,
    "treatment_starts": False,
}
CLUSTER_SIZE = 4
TO_WHOLE = {"up": np.ceil, "down": np.floor, "nearest": np.rint}
RECORDED_POSITION = {"up": 1.0, "down": 0.0, "nearest": 0.5}
"""Where in its bin a recorded time lies, as a share of the bin."""


class ErrorDistribution(NamedTuple):
    """A distribution with a median of zero."""

    quantile: Callable[[Any], Any]
    survival: Callable[[Any], Any]


ERRORS = {
    "weibull": ErrorDistribution(
        quantile=lambda u: np.log(-np.log1p(-u) / np.log(2)) / 1.3,
        survival=lambda e: 0.5 ** np.exp(1.3 * e),
    ),
    "normal": ErrorDistribution(
        quantile=lambda u: 0.8 * special.ndtri(u),
        survival=lambda e: special.ndtr(-e / 0.8),
    ),
    "logistic": ErrorDistribution(
        quantile=lambda u: 0.5 * special.logit(u),
        survival=lambda e: special.expit(-e / 0.5),
    ),
}


@dataclass(frozen=True)
class Plan:
    """How one study is simulated, recorded and fitted."""

    method: str
    transform: str
    n: int
    errors: str
    dose: str | None
    """A second covariate: "levels" or "continuous"."""
    follow_up: str
    rounding: str | None
    """The direction of rounding, or None for exact times."""
    censored_at: str | None
    told: bool
    """Whether the fit is told how the times were recorded."""
    entry: str | None
    """Who enters late: "some" or "all"."""
    strata: str | None
    """The kind of strata: "large" or "pairs"."""
    weights: str | None
    """How the subjects are sampled: "case-cohort" or "by arm"."""
    clusters: bool
    treatment_starts: bool
    """Whether a covariate changes, which needs subject=."""
    extra: str | None
    """An option that only this method takes, or that leaves the results as it is."""

    @property
    def covariates(self) -> list[str]:
        present = {"arm": True, "dose": self.dose is not None, "treated": self.treatment_starts}
        return [name for name, used in present.items() if used]

    @property
    def slopes(self) -> np.ndarray:
        scale = {"log": 1.0, "log10": 1 / np.log(10), "identity": IDENTITY_SCALE}[self.transform]
        return scale * np.array([SLOPES[name] for name in self.covariates])

    def survival(self, time: float, arm: int, dose: float) -> float:
        """Compute the true survival of an untreated subject of the first stratum."""
        if self.transform == "identity":
            y = (time - IDENTITY_MEDIAN) / IDENTITY_SCALE
        else:
            y = np.log(time / MEDIAN_TIME) if time else -np.inf
        fitted = SLOPES["arm"] * arm
        if self.dose:
            fitted += SLOPES["dose"] * dose
        return float(ERRORS[self.errors].survival(y - fitted))


def _pick(rng: Generator, shares: dict[Any, float]) -> Any:
    """Draw one key, with the probabilities that the values give."""
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _chance(rng: Generator, probability: float, size: int | None = None) -> Any:
    """Draw True with the given probability."""
    return rng.random(size) < probability


def _draw_design(rng: Generator, *, transform: str, rounding: str | None) -> dict[str, Any]:
    """Draw the fields of `Plan` that describe the study's design."""
    entry = _pick(rng, {None: 0.65, "some": 0.2, "all": 0.15})
    strata = _pick(rng, {None: 0.65, "large": 0.3, "pairs": 0.05})
    weights = _pick(rng, {None: 0.7, "case-cohort": 0.15, "by arm": 0.15})
    clusters = strata != "pairs" and _chance(rng, 0.25)
    can_change = transform != "identity" and rounding in (None, "up")
    return {
        "entry": entry,
        "strata": strata,
        "weights": weights,
        "clusters": clusters,
        "treatment_starts": _chance(rng, 0.15) and can_change,
    }


def _draw_censored_at(rng: Generator, rounding: str | None) -> str | None:
    if rounding is None:
        return None
    if rounding == "down":
        return _pick(rng, {"end": 0.2, "within": 0.4, "start": 0.4})
    return _pick(rng, {"end": 0.5, "within": 0.5})


def draw_plan(rng: Generator) -> Plan:
    """Draw a combination of options that censel supports."""
    method = _pick(rng, {name: 0.2 if name in DESIGN_METHODS else 0.05 for name in METHODS})
    transform = _pick(rng, {"log": 0.8, "log10": 0.1, "identity": 0.1})
    rounding = _pick(rng, {None: 0.25, "up": 0.6, "down": 0.1, "nearest": 0.05})
    follow_up = _pick(rng, {"staggered": 0.4, "fixed term": 0.2, "drop-out": 0.4})

    design = PLAIN_DESIGN
    if method in DESIGN_METHODS:
        design = _draw_design(rng, transform=transform, rounding=rounding)

    extras = [None, None, "missing", "workers"]
    if method in LEAST_SQUARES_METHODS:
        follow_up = "long"
        extras += ["censoring_strata", "censoring_ties"]
    if method == "buckley-james" and design == PLAIN_DESIGN:
        extras += ["auxiliary"]

    return Plan(
        method=method,
        transform=transform,
        n=_pick(rng, SIZES),
        errors="normal" if transform == "identity" else str(rng.choice(list(ERRORS))),
        dose=_pick(rng, {None: 0.35, "levels": 0.3, "continuous": 0.35}),
        follow_up=follow_up,
        rounding=rounding,
        censored_at=_draw_censored_at(rng, rounding),
        told=_chance(rng, 0.5),
        extra=extras[rng.integers(len(extras))],
        **design,
    )


def draw_subjects(rng: Generator, plan: Plan) -> pd.DataFrame:
    """Draw a row for each subject, with the times as they are recorded."""
    n = plan.n
    data = pd.DataFrame({"id": np.arange(n), "arm": rng.integers(0, 2, n)})
    data["dose"] = rng.integers(-1, 2, n) if plan.dose == "levels" else rng.normal(size=n)
    data["site"] = data["id"] // CLUSTER_SIZE
    data["stratum"] = data["id"] // 2 if plan.strata == "pairs" else rng.integers(0, 3, n)
    if plan.strata == "pairs":
        data["arm"] = data["id"] % 2

    entry = _entries(rng, plan)
    limit = _follow_up_ends(rng, plan, entry)
    failure = _failures(rng, plan, data)
    data["switch"] = np.inf
    if plan.treatment_starts:
        switch = entry + rng.exponential(10, n)
        if plan.rounding:  # The treatment starts with a month.
            switch = np.ceil(switch)
        data["switch"] = switch
        # It stretches the time that is left.
        failure += np.expm1(SLOPES["treated"]) * np.maximum(failure - switch, 0)

    record = TO_WHOLE.get(plan.rounding, np.asarray)
    data["start"] = record(entry)
    data["stop"] = record(np.minimum(failure, limit))
    data["event"] = failure <= limit
    seen = (failure > entry) & ((data["stop"] > data["start"]) | (entry == 0))
    data = data[seen]

    chance = np.ones(len(data))
    if plan.weights == "case-cohort":
        chance = np.where(data["event"], 1.0, 0.5)
    elif plan.weights == "by arm":
        chance = np.where(data["arm"] == 1, 1.0, 0.5)
    return data.assign(weight=1 / chance)[rng.random(len(data)) < chance]


def _failures(rng: Generator, plan: Plan, data: pd.DataFrame) -> np.ndarray:
    """Draw the uncensored times.

    Clusters share part of a normal score, which leaves each subject's distribution as it is.
    """
    score = rng.normal(size=plan.n)
    if plan.clusters:
        score = 0.8 * score + 0.6 * rng.normal(size=plan.n)[data["site"]]
    y = ERRORS[plan.errors].quantile(special.ndtr(score)) + SLOPES["arm"] * data["arm"].to_numpy()
    if plan.dose:
        y += SLOPES["dose"] * data["dose"].to_numpy()
    if plan.strata == "large":
        y += STRATUM_SHIFTS[data["stratum"]]
    elif plan.strata == "pairs":
        y += rng.normal(0, 0.3, plan.n)[data["stratum"]]
    if plan.transform == "identity":
        return np.maximum(IDENTITY_MEDIAN + IDENTITY_SCALE * y, 0.01)
    return MEDIAN_TIME * np.exp(y)


def _entries(rng: Generator, plan: Plan) -> np.ndarray:
    if plan.entry is None:
        return np.zeros(plan.n)
    entry = rng.uniform(1, 5, plan.n)
    if plan.censored_at == "end" and plan.rounding == "up":  # Observation starts with a month too.
        entry = np.ceil(entry)
    if plan.entry == "all":
        return entry
    return np.where(_chance(rng, 0.5, size=plan.n), entry, 0.0)


def _follow_up_ends(rng: Generator, plan: Plan, entry: np.ndarray) -> np.ndarray:
    if plan.follow_up == "staggered":
        limit = entry + rng.uniform(0, 30, plan.n)
    elif plan.follow_up == "fixed term":
        limit = np.full(plan.n, 18.0)
    elif plan.follow_up == "drop-out":
        limit = np.minimum(entry + rng.exponential(40, plan.n), 24.0)
    else:
        limit = rng.exponential(150, plan.n)
    if plan.rounding is None or plan.censored_at == "within":
        return limit
    lower = TO_WHOLE[plan.rounding](limit) - RECORDED_POSITION[plan.rounding]
    inside = 1e-9  # This keeps the time in its bin.
    position = 1 - inside if plan.censored_at == "end" else inside
    return np.maximum(lower + position, inside)


def layouts(plan: Plan) -> dict[str, bool]:
    """List the ways to write a study, and whether each holds all the information of the first.

    A life table does not say who entered late and who was continued, if there are both.
    """
    found = {"subjects": True}
    if not plan.treatment_starts:
        found["counted subjects"] = True
    if plan.method in DESIGN_METHODS and plan.rounding == "up" and plan.extra != "auxiliary":
        if plan.transform != "identity" or not plan.clusters:  # subject= needs a logarithm
            found["periods"] = True
        if not plan.treatment_starts and (plan.entry is None or plan.censored_at == "end"):
            found["life table"] = plan.entry is None
    return found


def _design_columns(plan: Plan) -> dict[str, str]:
    """Name the column behind each design option that the study uses."""
    columns = {}
    if plan.strata:
        columns["strata"] = "stratum"
    if plan.weights:
        columns["weights"] = "weight"
    if plan.clusters:
        columns["cluster"] = "site"
    return columns


def _subject_option(plan: Plan, layout: str, n_subjects: int) -> dict[str, str]:
    """Choose the option that joins a subject's rows, if a subject has several."""
    if plan.treatment_starts:
        return {"subject": "id"}
    if layout != "periods":
        return {}
    if plan.clusters:
        return {"subject": "id"}
    # Either option will do, so about half of the studies get each. subject= needs a logarithm.
    if n_subjects % 2 == 1 or plan.transform == "identity":
        return {"cluster": "id"}
    return {"subject": "id"}


def write(plan: Plan, subjects: pd.DataFrame, layout: str) -> dict[str, Any]:
    """Write a study in one of its `layouts`, as the arguments of `censel.fit`."""
    design_columns = _design_columns(plan)
    arguments: dict[str, Any] = {"method": plan.method, "transform": plan.transform, "workers": 1}
    arguments |= design_columns

    data = subjects
    by_period = layout in ("periods", "life table")
    if by_period:
        data = _cut_into_periods(subjects)
    elif plan.treatment_starts:
        data = _cut_at_treatment(subjects)
    data = data.assign(treated=(data["start"] >= data["switch"]).astype(int))

    if layout in ("counted subjects", "life table"):
        columns = [*plan.covariates, *design_columns.values(), "start", "stop", "event"]
        data = data.groupby(columns).size().reset_index(name="count")
        arguments["counts"] = "count"
    else:
        arguments |= _subject_option(plan, layout, n_subjects=len(subjects))

    has_starts = by_period or plan.treatment_starts or plan.entry is not None
    outcome = "Surv(start, stop, event)" if has_starts else "Surv(stop, event)"
    arguments |= {"X": f"{outcome} ~ {' + '.join(plan.covariates)}", "data": data}
    return arguments | _recording_options(plan) | _extra_options(plan, data)


def _cut_into_periods(subjects: pd.DataFrame) -> pd.DataFrame:
    lengths = (subjects["stop"] - subjects["start"]).astype(int).to_numpy()
    rows = subjects.iloc[np.repeat(np.arange(len(subjects)), lengths)].reset_index(drop=True)
    start = rows["start"] + rows.groupby("id").cumcount()
    return rows.assign(
        start=start, stop=start + 1, event=rows["event"] & (start + 1 == rows["stop"])
    )


def _cut_at_treatment(subjects: pd.DataFrame) -> pd.DataFrame:
    switches = (subjects["switch"] < subjects["stop"]) & (subjects["switch"] > subjects["start"])
    cut = subjects[switches]
    before = cut.assign(stop=cut["switch"], event=False)
    after = cut.assign(start=cut["switch"])
    return pd.concat([subjects[~switches], before, after], ignore_index=True)


def _recording_options(plan: Plan) -> dict[str, Any]:
    if plan.rounding is None:
        return {"resolution": 0} if plan.told else {}
    if plan.told:
        return {"resolution": 1, "rounding": plan.rounding, "censored_at": plan.censored_at}
    if plan.rounding == "up":
        return {}
    return {"rounding": plan.rounding}  # The data cannot tell "down" from "nearest".


def _extra_options(plan: Plan, data: pd.DataFrame) -> dict[str, Any]:
    options: dict[str, Any] = {"quantile": MEDIAN_QUANTILE} if plan.method == "median" else {}
    if plan.extra == "missing":
        incomplete = data.iloc[:1].assign(arm=np.nan)
        options |= {"missing": "drop", "data": pd.concat([data, incomplete], ignore_index=True)}
    elif plan.extra == "workers":
        options["workers"] = 2
    elif plan.extra == "censoring_strata":
        options["censoring_strata"] = "arm"
    elif plan.extra == "censoring_ties":
        options["censoring_ties"] = "simultaneous"
    elif plan.extra == "auxiliary":
        options["auxiliary"] = data["arm"].to_numpy() - 0.5
    return options
