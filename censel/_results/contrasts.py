"""What `Comparison` and `Effect` share: differences between settings of the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._inference.engine import Hypothesis
from censel._models.base import Model
from censel._optional import require
from censel._results.drawing.intervals import Intervals, intervals_to_draw
from censel._results.formatting import (
    TIME_SCALES,
    show_interval,
    show_level,
    show_numbers,
    show_pvalue,
    show_ratios,
)
from censel._results.inference import Inference
from censel._results.table import Cells, Tabular, abridged
from censel._results.test_result import TestResult
from censel._types import Floats

_NARROW_WIDTH = 0.4
"""A time ratio is shown to three significant digits. If its interval is narrower than this on the
transformed scale, it gets more in proportion, so that the ends can be told apart."""
_COARSEST_RATIO_PRECISION = 10.0
"""With this precision, even a large time ratio keeps one decimal."""
_DIRECTION_DECIMALS = 12
"""Two differences have the same direction if they agree to so many decimals, once each is scaled to
a largest entry of 1. That allows for floating-point error and no more."""


@dataclass(frozen=True, eq=False, repr=False)
class Contrasts(Tabular):
    """Estimates, intervals and p-values for some differences between settings."""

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
        """The factor by which every quantile of time is multiplied, for each of the k contrasts.

        It is ``coef`` with the transform undone. With ``transform="identity"`` there is no time
        ratio, and this raises an `AttributeError`.
        """
        return self._as_ratios(self.coef)

    @property
    def ratio_conf_int(self) -> Floats:
        """The confidence interval of each `time_ratio`, as an array of shape (k, 2)."""
        return self._as_ratios(self.conf_int)

    @property
    def _has_ratios(self) -> bool:
        return self._transform != "identity"

    def _as_ratios(self, values: Floats) -> Floats:
        if not self._has_ratios:
            raise AttributeError(
                'With transform="identity" there is no time ratio. coef and conf_int hold the '
                "difference in time."
            )
        return inverse_transform(values, self._transform)

    def _frame(self, index: Any) -> Any:
        lower, upper = self.conf_int.T
        columns = {"coef": self.coef, "lower": lower, "upper": upper}
        if self._has_ratios:
            columns["time_ratio"] = self.time_ratio
            columns["ratio_lower"], columns["ratio_upper"] = self.ratio_conf_int.T
        columns["statistic"] = np.array([test.statistic for test in self._tests])
        columns["pvalue"] = self.pvalue

        frame = require("pandas").DataFrame(columns, index=index)
        frame.attrs = {"level": self.level, "statistic": self._describe_statistic()}
        return frame

    def _to_draw(self) -> Intervals:
        return intervals_to_draw(
            self.coef,
            self.conf_int,
            transform=self._transform,
            as_ratios=self._has_ratios,
            level=self.level,
        )

    def _describe_statistic(self) -> str:
        return f"{self.statistic_name}, {self.calibration} calibration"

    def _cells(self, labels: list[str], *, label_heading: str) -> Cells:
        if self._has_ratios:
            quantity = "time ratio"
        else:
            quantity = f"difference in {TIME_SCALES[self._transform]}"
        heading = [label_heading, quantity, f"{show_level(self.level)} interval", "p-value"]
        return abridged(heading, len(self), row=lambda k: [labels[k], *self._numbers_in_row(k)])

    def _numbers_in_row(self, k: int) -> list[str]:
        test = self._tests[k]
        if test.df == 0:  # a setting against itself
            no_effect = "1" if self._has_ratios else "0"
            return [no_effect, "reference", ""]

        lower, upper = self.conf_int[k].tolist()
        width = upper - lower
        values = np.array([self.coef[k], lower, upper])
        if self._has_ratios:
            ratios = self._as_ratios(values).tolist()
            precision = ratios[0]
            if width < _NARROW_WIDTH:
                precision *= width / _NARROW_WIDTH
            precision = min(precision, _COARSEST_RATIO_PRECISION)
            estimate, *ends = show_ratios(ratios, precision=precision)
        else:
            estimate, *ends = show_numbers(values.tolist(), precision=width)
        return [estimate, show_interval(*ends), show_pvalue(test)]


class ContrastEstimates(NamedTuple):
    """Each field has an entry for each difference."""

    coef: Floats
    conf_int: Floats
    tests: tuple[TestResult, ...]

    @property
    def pvalue(self) -> Floats:
        return np.array([test.pvalue for test in self.tests])


def estimate_contrasts(
    model: Model, inference: Inference, *, differences: Floats, labels: list[str], level: float
) -> ContrastEstimates:
    """Estimate and test the effect of each row of differences in the model matrix.

    A row of zeros compares a setting with itself, and needs no computing. Rows that are positive
    multiples of each other, as along a straight line, share one interval and one test.
    """
    coef = np.zeros(len(differences))
    conf_int = np.zeros((len(differences), 2))
    tests = [_test_of_no_difference(inference)] * len(differences)

    sizes = np.abs(differences).max(axis=1, initial=0.0)
    nonzero = np.flatnonzero(sizes)
    if not len(nonzero):
        return ContrastEstimates(coef, conf_int, tuple(tests))

    # Compute for the first row in each direction.
    directions = _directions(differences[nonzero] * model.sample.scale)
    _, first, direction = np.unique(directions, axis=0, return_index=True, return_inverse=True)
    direction = direction.ravel()
    computed = nonzero[first]
    on_intercept = np.zeros(len(computed))
    combinations = np.column_stack([on_intercept, differences[computed]])
    hypotheses = inference.separate_hypotheses(combinations)
    computed_ends = inference.intervals(hypotheses, [labels[k] for k in computed], level)
    computed_tests = inference.tests_of_zero(hypotheses)
    computed_coef = np.array([_point_estimate(model, hypothesis) for hypothesis in hypotheses])

    # Scale those results to the other rows.
    multiples = sizes[nonzero] / sizes[computed][direction]
    coef[nonzero] = computed_coef[direction] * multiples
    conf_int[nonzero] = computed_ends[direction] * multiples[:, None]
    for row, k in zip(nonzero, direction, strict=True):
        tests[row] = computed_tests[k]
    return ContrastEstimates(coef, conf_int, tuple(tests))


def _directions(rows: Floats) -> Floats:
    largest = np.abs(rows).max(axis=1)
    directions = (rows / largest[:, None]).round(_DIRECTION_DECIMALS)
    return directions + 0.0  # turns -0.0 into 0.0


def _point_estimate(model: Model, hypothesis: Hypothesis) -> float:
    if not model.solution.exists:
        return np.nan
    if hypothesis.side:
        return hypothesis.side * np.inf
    return hypothesis.profile.centre[0]


def _test_of_no_difference(inference: Inference) -> TestResult:
    return TestResult(
        statistic=0.0,
        df=0,
        pvalue=1.0,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
        n_resamples=0,
        n_infinite=0,
    )
