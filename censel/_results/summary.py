"""The table of a fit's coefficients, as text, HTML, LaTeX and a data frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._optional import require
from censel._pickling import PickledByPublicName
from censel._results.coefficients import coefficients_of
from censel._results.formatting import (
    is_upper_bound,
    show_interval,
    show_level,
    show_numbers,
    show_pvalue,
    show_ratios,
)
from censel._results.inference import Inference
from censel._results.latex import tabulars
from censel._results.sparse_levels import sparse_level_notes
from censel._results.state import FitState
from censel._results.summary_header import facts_of, title_of
from censel._results.table import Cells, as_html, as_text
from censel._results.test_result import TestResult
from censel._types import Floats
from censel._warnings import IntervalWarning, warn

_LARGEST_RATIO = 1e100
"""A time ratio beyond this, or below its reciprocal, says only that the covariate's unit is far
larger than its range. It is replaced by a note, well before it would overflow."""
_PVALUE_ROUNDOFF = 1e-12
"""A bootstrap p-value can equal ``1 - level`` but for floating-point error. It then rejects."""


@dataclass(frozen=True, repr=False, eq=False)
class Summary(PickledByPublicName):
    """The table of a fit's coefficients, from `Fit.summary`.

    It prints as text, and shows as HTML in a notebook. Above the table are the facts of the fit,
    and below it any notes on what makes the fit less reliable.

    Attributes
    ----------
    names : tuple of str
        The name of each of the p slopes.
    coef : ndarray of shape (p,)
        The slopes, on the scale of the transformed time.
    std_err : ndarray of shape (p,)
        Their sandwich standard errors. Only ``statistic="wald"`` builds its intervals from these.
    conf_int : ndarray of shape (p, 2)
        The lower and upper end of each slope's confidence interval, as from `Fit.conf_int`.
    pvalue : ndarray of shape (p,)
        The p-value of the hypothesis that each slope is zero.
    joint : dict of str to TestResult
        For each term with several columns, such as a factor or a spline, the test that all its
        slopes are zero.
    level : float
        The confidence level of the intervals.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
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
        """Return the table as a data frame.

        Returns
        -------
        pandas.DataFrame
            One row for each slope, indexed by its name. The columns are ``coef``, ``std_err``,
            ``lower`` and ``upper``; ``time_ratio``, ``ratio_lower`` and ``ratio_upper``, unless
            the transform is ``"identity"``; and ``statistic``, ``pvalue`` and ``pvalue_is_bound``.
            Where ``pvalue_is_bound`` is true, no resample was as extreme as the data, and the
            p-value is at most the one given. ``attrs`` holds the facts printed above the table.
        """
        pandas = require("pandas")
        lower, upper = self.conf_int.T

        columns = {"coef": self.coef, "std_err": self.std_err, "lower": lower, "upper": upper}
        if self._has_ratios:
            columns["time_ratio"] = _time_ratios(self.coef, self._transform)
            columns["ratio_lower"] = _time_ratios(lower, self._transform)
            columns["ratio_upper"] = _time_ratios(upper, self._transform)
        columns["statistic"] = np.array([test.statistic for test in self._tests])
        columns["pvalue"] = self.pvalue
        columns["pvalue_is_bound"] = np.array([is_upper_bound(test) for test in self._tests])

        frame = pandas.DataFrame(columns, index=pandas.Index(self.names, name="term"))
        frame.attrs = {"model": self._title, "level": self.level} | dict(self._facts)
        return frame

    def to_latex(self) -> str:
        """Return the tables as LaTeX, for the booktabs package.

        Returns
        -------
        str
            A ``tabular`` of the slopes, and another of the joint tests if there are any. The facts
            and notes become comments.

        Notes
        -----
        Greek letters and mathematical signs in names are written as LaTeX commands. Under pdflatex,
        a character that the document's packages lack shows as its code, such as ``[U+4E2D]``.
        XeLaTeX and LuaLaTeX get the character itself. Plots treat names in the same way under
        matplotlib's ``text.usetex``.
        """
        return tabulars(self._tables(), comments=[*self._header(), *self._notes])

    def __repr__(self) -> str:
        width = max(len(label) for label, _ in self._facts) + len(":")
        header = self._header(label_width=width)
        return as_text(header=header, tables=self._tables(), notes=self._notes)

    def _repr_html_(self) -> str:
        return as_html(header=self._header(), tables=self._tables(), notes=self._notes)

    @property
    def _has_ratios(self) -> bool:
        return self._transform != "identity"

    def _header(self, label_width: int = 0) -> list[str]:
        lines = [self._title]
        for label, text in self._facts:
            padded_label = f"{label}:".ljust(label_width)
            lines.append(f"{padded_label} {text}")
        return lines

    def _tables(self) -> list[Cells]:
        if self.joint:
            return [self._slope_table(), self._joint_table()]
        return [self._slope_table()]

    def _slope_table(self) -> Cells:
        interval = f"{show_level(self.level)} interval"
        heading = ["", "coef", "std err", interval]
        if self._has_ratios:
            heading += ["time ratio", interval]
        heading.append("p-value")

        rows = [self._slope_row(k) for k in range(len(self.names))]
        return [heading, *rows]

    def _slope_row(self, k: int) -> list[str]:
        numbers = [self.coef[k], self.std_err[k], *self.conf_int[k]]
        coef, std_err, lower, upper = show_numbers(numbers, precision=self.std_err[k])

        row = [self.names[k], coef, std_err, show_interval(lower, upper)]
        if self._has_ratios:
            row += self._ratio_cells(k)
        row.append(show_pvalue(self._tests[k]))
        return row

    def _ratio_cells(self, k: int) -> list[str]:
        slopes = np.array([self.coef[k], *self.conf_int[k]])
        ratios = _time_ratios(slopes, self._transform)
        if (np.isnan(ratios) & ~np.isnan(slopes)).any():
            return ["see note", ""]

        # The ratio's standard error is about the ratio times the slope's. It is shown to two digits
        # and not three, but a ratio always has two decimals or more.
        ratio_std_err = min(self.std_err[k], 1.0) * ratios[0].item()
        precision = min(10 * ratio_std_err, 1.0)
        ratio, lower, upper = show_ratios(ratios.tolist(), precision=precision)
        return [ratio, show_interval(lower, upper)]

    def _joint_table(self) -> Cells:
        cells = [["Joint tests", "statistic", "df", "p-value"]]
        for term, test in self.joint.items():
            cells.append([term, f"{test.statistic:.2f}", str(test.df), show_pvalue(test)])
        return cells


class ModelOutline(NamedTuple):
    """What a plot needs to know of the model behind some coefficients."""

    method: str
    transform: str
    terms: Mapping[str, tuple[int, ...]]
    """The columns of each term."""


def outline_of(summary: Summary) -> ModelOutline:
    """Return what a summary remembers of its model."""
    return ModelOutline(method=summary._method, transform=summary._transform, terms=summary._terms)


def make_summary(state: FitState, inference: Inference, *, level: float) -> Summary:
    """Find each slope's interval and p-value, and test each term that has several columns."""
    model = state.model
    encoder = state.encoder
    names = encoder.names
    transform = model.sample.transform
    coefficients = coefficients_of(model)

    # All the hypotheses are posed together, so that they share one set of resamples.
    p = len(names)
    slopes = np.eye(1 + p)[1:]
    joint_terms = {
        term: slopes[list(columns)] for term, columns in encoder.terms.items() if len(columns) > 1
    }
    hypotheses = inference.hypotheses([*slopes[:, None], *joint_terms.values()])
    intervals = inference.intervals(hypotheses[:p], names, level)
    tests = inference.tests_of_zero(hypotheses)
    slope_tests = tests[:p]
    joint_tests = tests[p:]

    disagreements = _disagreements(names, intervals, slope_tests, level=level)
    for disagreement in disagreements:
        warn(disagreement, IntervalWarning)

    notes = [note for note in (state.message, *state.source.violations) if note]
    notes += sparse_level_notes(model.observed_sample(), encoder)
    notes += _extreme_ratio_notes(names, np.column_stack([coefficients.coef, intervals]), transform)
    notes += disagreements
    if encoder.baselines:
        baselines = "; ".join(f"{name} = {base}" for name, base in encoder.baselines.items())
        notes.append(f"Baselines: {baselines}.")

    return Summary(
        names=names,
        coef=coefficients.coef,
        std_err=coefficients.std_err,
        conf_int=intervals,
        pvalue=np.array([test.pvalue for test in slope_tests]),
        joint=dict(zip(joint_terms, joint_tests, strict=True)),
        level=level,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
        _tests=tuple(slope_tests),
        _method=model.method.name,
        _transform=transform,
        _terms=dict(encoder.terms),
        _title=title_of(model),
        _facts=tuple(facts_of(state, tests).items()),
        _notes=tuple(notes),
    )


def _time_ratios(slopes: Floats, transform: str) -> Floats:
    """Convert slopes to time ratios, with NaN for a finite slope whose ratio is too extreme."""
    ratios = inverse_transform(slopes, transform)
    is_extreme = (ratios > _LARGEST_RATIO) | (ratios < 1 / _LARGEST_RATIO)
    return np.where(is_extreme & np.isfinite(slopes), np.nan, ratios)


def _extreme_ratio_notes(names: tuple[str, ...], slopes: Floats, transform: str) -> list[str]:
    """Explain any time ratios that are left out. Each row has a slope and its interval."""
    if transform == "identity":
        return []
    is_left_out = np.isfinite(slopes) & np.isnan(_time_ratios(slopes, transform))
    if not is_left_out.any():
        return []

    affected = ", ".join(name for name, row in zip(names, is_left_out, strict=True) if row.any())
    return [
        f"One unit of {affected} is so far beyond the data that its time ratio is meaningless. "
        "Rescale it, for instance by multiplying it by 1000."
    ]


def _disagreements(
    names: tuple[str, ...], intervals: Floats, tests: list[TestResult], *, level: float
) -> list[str]:
    """Describe each slope whose interval and p-value disagree about zero."""
    messages = []
    for name, (lower, upper), test in zip(names, intervals.tolist(), tests, strict=True):
        if not lower < upper:
            continue
        is_within = lower <= 0 <= upper
        is_rejected = test.pvalue <= 1 - level + _PVALUE_ROUNDOFF
        is_accepted = not is_rejected
        if is_within == is_accepted:
            continue

        verdict = "rejected, yet within" if is_rejected else "accepted, yet beyond"
        messages.append(
            f"The {show_level(level)} confidence set for {name!r} is not an interval: zero is "
            f"{verdict} the ends shown. The statistic has large steps, as with few events or tied "
            "times. Take the effect as uncertain; if the times were rounded, pass resolution=."
        )
    return messages
