"""What is measured on one simulated sample.

A failed fit never covers. A published region covers when its test accepts the truth. A default
interval is really computed, unless the truth's p-value is clearly above 0.05 (see `_is_clear`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from coverage_cells import ALL_DESIGNS, COLUMNS, UNCENTRED, Cell

import censel
from censel._inference.distributions import ChiSquare
from censel._results.inference import N_RESAMPLES, Inference

CLEAR = 0.08
NEEDED = round(0.05 * (N_RESAMPLES + 1))  # resamples at least as extreme, for a test to accept


def converged_fit(data: tuple[np.ndarray, ...], method: str) -> censel.Fit | None:
    try:
        fit = censel.fit(*data, method=method, workers=1)
    except ValueError:
        return None
    return fit if fit.converged else None


def _uncentred_pvalue(fit: censel.Fit, slopes: np.ndarray) -> float:
    """`elsd` with x as it was drawn: a regression through the origin, which is valid only because
    x has mean zero in these designs. Fang et al.'s coverages of ELSD are those of this test."""
    koul = fit._model.method
    sample = replace(koul.sample, x=koul.sample.x + koul.sample.origin)
    test = koul.test("elsd")
    statistic = test.statistic(test.kernel(sample))
    return ChiSquare(len(slopes)).pvalue(statistic(slopes / sample.scale))


def _is_clear(fit: censel.Fit, statistic: str, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each slope: the asymptotic p-value, and whether the default test clearly accepts.

    A short bootstrap is the beginning of the default one. Once it holds enough extreme resamples,
    the default test accepts whatever the others are.
    """
    slopes = np.eye(len(truth) + 1)[1:, None]
    inference = Inference(fit._model, statistic, "asymptotic", None, 1)
    tests = inference.tests(list(zip(inference.hypotheses(slopes), truth[:, None], strict=True)))
    pvalues = np.array([test.pvalue for test in tests])
    clear = pvalues > CLEAR
    if clear.any():
        count = min(math.ceil(1.4 * NEEDED / pvalues[clear].min()), N_RESAMPLES)
        short = Inference(fit._model, statistic, "auto", None, count)
        if short.calibration == "bootstrap":
            for j, posed in zip(
                np.flatnonzero(clear), short.hypotheses(slopes[clear]), strict=True
            ):
                pvalue = posed.distribution.pvalue(tests[j].statistic)
                clear[j] = pvalue > CLEAR and round(pvalue * (count + 1)) > NEEDED
    return pvalues, clear


@dataclass(frozen=True)
class Analysis:
    cell: Cell
    widths: bool
    """Compute every interval, for its width."""

    def __call__(self, *data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each published row: (failed, covers, width). For each interval and slope: (failed,
        covers, width, covers by the asymptotic test)."""
        cell = self.cell
        methods = {COLUMNS[row["column"]][0] for row in cell.published}
        methods |= {method for method, _ in cell.intervals}
        fits = {method: converged_fit(data, method) for method in methods}
        pvalues: dict[str, float] = {}
        published = [self._published(fits, row, pvalues) for row in cell.published]
        intervals = [self._interval(fits[method], name) for method, name in cell.intervals]
        return np.array(published, float), np.array(intervals, float)

    def _published(
        self, fits: dict[str, censel.Fit | None], row: dict[str, str], pvalues: dict[str, float]
    ) -> tuple[bool, bool, float]:
        design, column, level = ALL_DESIGNS[self.cell.design], row["column"], float(row["level"])
        method, statistic = COLUMNS[column]
        if (fit := fits[method]) is None:
            return True, False, math.nan
        how = {"statistic": statistic, "calibration": "asymptotic"}
        if column == UNCENTRED:
            return False, _uncentred_pvalue(fit, np.array(design.coef)) > 1 - level, math.nan
        if column not in pvalues:
            if method == "median":  # Zhao and Yang's regions hold the intercept too
                test = fit.test([design.intercept, *design.coef], terms=["Intercept", 0], **how)
            else:
                test = fit.test(design.coef, **how)
            pvalues[column] = test.pvalue
        width = math.nan
        if self.widths and row["width"]:
            width = np.diff(fit.conf_int(level=level, **how)).item()
        return False, pvalues[column] > 1 - level, width

    def _interval(self, fit: censel.Fit | None, statistic: str) -> np.ndarray:
        truth = np.array(ALL_DESIGNS[self.cell.design].coef)
        result = np.tile([fit is None, 0.0, math.nan, 0.0], (len(truth), 1))
        if fit is None:
            return result
        if self.widths:
            clear = np.zeros(len(truth), bool)
        else:
            pvalues, clear = _is_clear(fit, statistic, truth)
            result[:, 1], result[:, 3] = clear, pvalues > 0.05
        if (asked := np.flatnonzero(~clear)).size:
            low, high = fit.conf_int(terms=asked.tolist(), statistic=statistic).T
            result[asked, 1] = (low <= truth[asked]) & (truth[asked] <= high)
            result[asked, 2] = high - low
        return result
