"""The table of a fit, as text, HTML and a data frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._optional import require
from censel._results.figures import (
    SCALES,
    is_bound,
    show_interval,
    show_numbers,
    show_pvalue,
    show_ratios,
    show_share,
)
from censel._results.inference import Inference
from censel._results.latex import tabulars
from censel._results.sparse_levels import sparse_levels
from censel._results.table import as_html, as_text
from censel._results.test_result import TestResult
from censel._types import Floats
from censel._warnings import IntervalWarning, warn

if TYPE_CHECKING:
    from censel._results.fit import Fit

_LARGEST_RATIO = 1e100


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """From `Fit.summary`. Print it, show it in a notebook, or call `to_pandas`.

    Attributes
    ----------
    names : tuple of str
    coef, std_err, pvalue : ndarray
    conf_int : (p, 2) ndarray
    joint : dict of str to TestResult
        The test of each term that has several columns.
    level : float
    statistic_name, calibration : str
        Those that were used.
    """

    names: tuple[str, ...]
    coef: Floats
    std_err: Floats
    conf_int: Floats
    pvalue: Floats
    joint: Mapping[str, TestResult]
    level: float
    statistic_name: str
    calibration: str
    _tests: tuple[TestResult, ...]
    _method: str
    _transform: str
    _terms: Mapping[str, tuple[int, ...]]
    _title: str
    _facts: tuple[tuple[str, str], ...]
    _notes: tuple[str, ...]

    def to_pandas(self) -> Any:
        """One row for each coefficient. ``attrs`` holds the facts printed above the table.

        Where ``pvalue_is_bound``, no resample was as extreme, and the p-value is at most that.
        """
        low, high = self.conf_int.T
        columns = {"coef": self.coef, "std_err": self.std_err, "lower": low, "upper": high}
        if self._transform != "identity":
            ratios = (_time_ratios(v, self._transform) for v in (self.coef, low, high))
            columns |= zip(("time_ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)
        columns["statistic"] = np.array([test.statistic for test in self._tests])
        columns["pvalue"] = self.pvalue
        columns["pvalue_is_bound"] = np.array([is_bound(test) for test in self._tests])
        pandas = require("pandas")
        frame = pandas.DataFrame(columns, index=pandas.Index(self.names, name="term"))
        frame.attrs = {"model": self._title, "level": self.level} | dict(self._facts)
        return frame

    def to_latex(self) -> str:
        """The tables as LaTeX, for the booktabs package. The facts and notes become comments."""
        facts = (f"{label}: {text}" for label, text in self._facts)
        return tabulars(self._tables(), [self._title, *facts, *self._notes])

    def _tables(self) -> list[list[list[str]]]:
        """The cells of each table, the heading first."""
        interval = f"{100 * self.level:g}% interval"
        heading = ["", "coef", "std err", interval]
        heading += [] if self._transform == "identity" else ["time ratio", interval]
        table = [[*heading, "p-value"]]
        for name, coef, std_err, ends, test in zip(
            self.names, self.coef, self.std_err, self.conf_int, self._tests, strict=True
        ):
            estimates = show_numbers([coef, std_err, *ends], std_err)
            row = [name, *estimates[:2], show_interval(*estimates[2:])]
            if self._transform != "identity":
                ratios = _time_ratios(np.array([coef, *ends]), self._transform)
                precision = min(10 * min(std_err, 1.0) * ratios[0].item(), 1.0)
                ratio, *limits = show_ratios(ratios.tolist(), precision)
                shown = not np.isnan(ratios[~np.isnan([coef, *ends])]).any()
                row += [ratio, show_interval(*limits)] if shown else ["see note", ""]
            table.append([*row, show_pvalue(test)])
        if not self.joint:
            return [table]
        joint = [
            [name, f"{t.statistic:.2f}", str(t.df), show_pvalue(t)]
            for name, t in self.joint.items()
        ]
        return [table, [["Joint tests", "statistic", "df", "p-value"], *joint]]

    def __repr__(self) -> str:
        width = max(len(label) for label, _ in self._facts) + 1
        facts = (f"{label + ':':{width}} {text}" for label, text in self._facts)
        return as_text([self._title, *facts], self._tables(), self._notes)

    def _repr_html_(self) -> str:
        facts = (f"{label}: {text}" for label, text in self._facts)
        return as_html([self._title, *facts], self._tables(), self._notes)


def _time_ratios(slopes: Floats, transform: str) -> Floats:
    """NaN where a finite slope's ratio is too large or too small to hold."""
    ratios = inverse_transform(slopes, transform)
    extreme = (ratios > _LARGEST_RATIO) | (ratios < 1 / _LARGEST_RATIO)
    return np.where(extreme & np.isfinite(slopes), np.nan, ratios)


def _unit_notes(fit: Fit, intervals: Floats) -> list[str]:
    slopes = np.column_stack([fit.coef, intervals])
    lost = np.isfinite(slopes) & np.isnan(_time_ratios(slopes, fit.transform))
    if fit.transform == "identity" or not lost.any():
        return []
    names = ", ".join(name for name, row in zip(fit.names, lost, strict=True) if row.any())
    return [
        f"One unit of {names} is so far beyond the data that its time ratio is meaningless. "
        "Rescale it, for instance by multiplying it by 1000."
    ]


def _holes(fit: Fit, intervals: Floats, tests: list[TestResult], level: float) -> list[str]:
    """Warn of, and note, each coefficient whose interval and p-value disagree about zero."""
    notes = []
    for name, (low, high), test in zip(fit.names, intervals.tolist(), tests, strict=False):
        if low < high and (low <= 0 <= high) == (test.pvalue <= 1 - level + 1e-12):
            notes.append(
                f"The {100 * level:g}% confidence set for {name!r} is not an interval: zero is "
                f"{'rejected, yet within' if low <= 0 <= high else 'accepted, yet beyond'} the "
                "ends shown. The statistic has large steps, as with few events or tied times. "
                "Take the effect as uncertain; if the times were rounded, pass resolution=."
            )
            warn(notes[-1], IntervalWarning)
    return notes


def summarise(fit: Fit, inference: Inference, level: float) -> Summary:
    encoder, method, p = fit._encoder, fit._model.method, len(fit.names)
    slopes = np.eye(p + 1)[1:]
    wide = {name: list(columns) for name, columns in encoder.terms.items() if len(columns) > 1}
    hypotheses = inference.hypotheses([*slopes[:, None], *(slopes[c] for c in wide.values())])
    intervals = inference.intervals(hypotheses[:p], fit.names, level)
    tests = inference.tests([(h, np.zeros(len(h.profile.centre))) for h in hypotheses])

    title = f"{method.title[0].upper()}{method.title[1:]} regression of {SCALES[fit.transform]}"
    settings = [f"method={fit.method!r}"]
    settings += [
        f"{name}={getattr(method.options, name)!r}"
        for name in ("quantile", "censoring_ties")
        if name in method.supports
    ]
    if fit._model.sample.design.censoring_strata is not None:
        settings.append(f"{fit._model.sample.design.censoring_strata.max() + 1} censoring strata")
    if fit._model.sample.design.auxiliary is not None:
        settings.append(f"{fit._model.sample.design.auxiliary.shape[1]} auxiliary means")
    calibration = f"{inference.calibration} calibration"
    if tests[0].n_resamples:
        infinite = max(test.n_infinite for test in tests)
        calibration += f" ({tests[0].n_resamples} resamples"
        calibration += f", up to {infinite} with an infinite statistic)" if infinite else ")"
    censored = show_share(1 - fit.n_events / fit.n_obs)
    facts = [
        ("Rows", f"{fit.n_obs}, with {fit.n_events} events ({censored} censored); "
                 f"{fit.n_dropped} dropped as incomplete"),
        ("Statistic", f"{inference.statistic}, {calibration}"),
        ("Converged", "yes" if fit.converged else "NO, not converged (see the note below)"),
    ]  # fmt: skip
    if unused := fit._source.rounding.describe_unused():
        facts.insert(1, ("Not used", unused))
    if fit.n_events < fit.n_obs and (follow_up := fit._source.rounding.describe_follow_up()):
        facts.insert(1, ("Follow-up", follow_up))
    if times := fit._source.rounding.describe():
        facts.insert(1, ("Times", times))
    if fit._source.design_description:
        facts.insert(1, ("Design", fit._source.design_description))
    if encoder.formula is not None:
        facts.insert(0, ("Formula", " ".join(encoder.formula.split())))
    notes = [note for note in (fit.message, *fit._source.violations) if note]
    notes += sparse_levels(fit) + _unit_notes(fit, intervals) + _holes(fit, intervals, tests, level)
    if encoder.baselines:
        baselines = "; ".join(f"{name} = {base}" for name, base in encoder.baselines.items())
        notes.append(f"Baselines: {baselines}.")
    return Summary(
        fit.names, fit.coef, fit.std_err, intervals, np.array([t.pvalue for t in tests[:p]]),
        dict(zip(wide, tests[p:], strict=True)), level, inference.statistic, inference.calibration,
        tuple(tests[:p]), fit.method, fit.transform, dict(encoder.terms),
        f"{title} ({', '.join(settings)})", tuple(facts), tuple(notes),
    )  # fmt: skip
