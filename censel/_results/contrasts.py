"""Differences between settings of the covariates, put to the shared tests and intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._optional import require
from censel._results.figures import SCALES, show_interval, show_numbers, show_pvalue, show_ratios
from censel._results.inference import Inference
from censel._results.table import Tabular, abridged
from censel._results.test_result import TestResult
from censel._types import Floats

if TYPE_CHECKING:
    from censel._results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Contrasts(Tabular):
    """What `Comparison` and `Effect` share."""

    coef: Floats
    conf_int: Floats
    pvalue: Floats
    level: float
    statistic_name: str
    calibration: str
    _tests: tuple[TestResult, ...]
    _transform: str

    def __len__(self) -> int:
        return len(self.coef)

    @property
    def time_ratio(self) -> Floats:
        return self._as_ratio(self.coef)

    @property
    def ratio_conf_int(self) -> Floats:
        return self._as_ratio(self.conf_int)

    @property
    def _has_ratios(self) -> bool:
        return self._transform != "identity"

    def _as_ratio(self, values: Floats) -> Floats:
        if not self._has_ratios:
            raise AttributeError(
                'With transform="identity" there is no time ratio. coef and conf_int hold the '
                "difference in time."
            )
        return inverse_transform(values, self._transform)

    def _frame(self, index: Any) -> Any:
        low, high = self.conf_int.T
        columns = {"coef": self.coef, "lower": low, "upper": high}
        if self._has_ratios:
            ratios = self.time_ratio, *self.ratio_conf_int.T
            columns |= zip(("time_ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)
        columns["statistic"] = np.array([test.statistic for test in self._tests])
        frame = require("pandas").DataFrame(columns | {"pvalue": self.pvalue}, index=index)
        frame.attrs = {"level": self.level, "statistic": self._method_note()}
        return frame

    def _method_note(self) -> str:
        return f"{self.statistic_name}, {self.calibration} calibration"

    def _cells(self, corner: str, labels: list[str]) -> list[list[str]]:
        def row(k: int) -> list[str]:
            values = np.r_[self.coef[k], self.conf_int[k]]
            if not self._tests[k].df:
                return [labels[k], str(int(self._has_ratios)), "reference", ""]
            width = float(values[2]) - float(values[1])
            if self._has_ratios:
                ratios = self._as_ratio(values).tolist()
                precision = min(2.5 * width if width < 0.4 else 1.0, 1.0) * ratios[0]
                shown = show_ratios(ratios, min(precision, 10.0))
            else:
                shown = show_numbers(values.tolist(), width)
            return [labels[k], shown[0], show_interval(*shown[1:]), show_pvalue(self._tests[k])]

        what = "time ratio" if self._has_ratios else f"difference in {SCALES[self._transform]}"
        heading = [corner, what, f"{100 * self.level:g}% interval", "p-value"]
        return abridged(heading, len(self), row)


def infer(
    fit: Fit, inference: Inference, differences: Floats, labels: list[str], level: float
) -> dict[str, Any]:
    """The fields of `Contrasts`, for rows of differences in the model's columns.

    A row of zeros is a setting against itself. A positive multiple of an earlier row, as along a
    straight line, takes that row's answer.
    """
    sizes = np.abs(differences).max(axis=1, initial=0.0)
    rows = np.flatnonzero(sizes)
    coef, ends = np.zeros(len(sizes)), np.zeros((len(sizes), 2))
    tests = [TestResult(0.0, 0, 1.0, inference.statistic, inference.calibration, 0, 0)] * len(sizes)
    if len(rows):
        standard = differences[rows] * fit._model.sample.scale
        directions = (standard / np.abs(standard).max(axis=1)[:, None]).round(12) + 0.0
        _, first, which = np.unique(directions, axis=0, return_index=True, return_inverse=True)
        asked, which = rows[first], which.ravel()
        combinations = np.column_stack([np.zeros(len(sizes)), differences])
        hypotheses = inference.hypotheses(list(combinations[asked, None]))
        found = inference.intervals(hypotheses, [labels[k] for k in asked], level)
        results = inference.tests([(hypothesis, np.zeros(1)) for hypothesis in hypotheses])
        centres = np.array([h.side * np.inf if h.side else h.profile.centre[0] for h in hypotheses])
        multiple = sizes[rows] / sizes[asked][which]
        coef[rows] = centres[which] * multiple if fit._model.solution.exists else np.nan
        ends[rows] = found[which] * multiple[:, None]
        for row, k in zip(rows, which, strict=True):
            tests[row] = results[k]
    return {
        "coef": coef, "conf_int": ends, "pvalue": np.array([test.pvalue for test in tests]),
        "level": level, "statistic_name": inference.statistic, "calibration": inference.calibration,
        "_tests": tuple(tests), "_transform": fit.transform,
    }  # fmt: skip
