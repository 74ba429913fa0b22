"""Measure the coverage of predictions' intervals, and the size and power of the model checks.

    python benchmarks/run_predictions.py [--parts coverage size power] [--scale 0.1]

It saves benchmarks/results/predictions_*.csv and prints their summaries.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from cell_runner import Cell, Simulation, run_study
from interval_tally import Arguments, recorded_warnings
from numpy.random import Generator
from prediction_scenarios import (
    NEW_ROW,
    QUESTIONS,
    TRUE_PARAMETERS,
    draw_departure,
    draw_study,
    parametric_widths,
    predictions,
)
from result_tables import Row, grouped, show

import censel

COVERAGE_SAMPLES = 200
SIZE_SAMPLES = 500
POWER_SAMPLES = 250
PARAMETRIC_SAMPLES = 20
"""The samples that get a parametric fit too. Its widths hardly vary."""

CHECK_RESAMPLES = 199
SIGNIFICANCE = 0.05
GIVEN = 4.0
"""The time to which the new subject has survived, in the conditional scenario."""

POWER_N = 250
SETTING = ("scenario", "n", "times", "method")


def coverage(
    rng: Generator, samples: int, *, scenario: str, n: int, times: str, method: str
) -> list[Row]:
    """Measure the interval of each quantity, beside that of the correct parametric model."""
    given = GIVEN if scenario == "conditional" else 0.0
    ends = defaultdict(list)
    parametric = []
    for number in range(samples):
        data = draw_study(rng, n, times=times, scenario=scenario)
        with recorded_warnings():
            fit = censel.fit(**data, method=method, workers=1)
            for name, question in QUESTIONS.items():
                ends[name].append(fit.estimate([NEW_ROW], given=given, **question).conf_int[0])
        if number < PARAMETRIC_SAMPLES:
            if scenario == "whole months":  # The parametric model needs exact times.
                data = draw_study(rng, n, times=times, scenario="plain")
            parametric.append(parametric_widths(data, times=times, given=given))

    truths = predictions(TRUE_PARAMETERS, times=times, given=given)
    reference_widths = np.median(parametric, axis=0)
    rows = []
    for name, truth, reference_width in zip(QUESTIONS, truths, reference_widths, strict=True):
        low, high = np.transpose(ends[name])
        rows.append(
            {
                "quantity": name,
                "samples": samples,
                "coverage": np.mean((low <= truth) & (truth <= high)),
                "width": round(np.median(high - low), 4),
                "parametric width": round(reference_width, 4),
            }
        )
    return rows


def show_coverage(rows: list[Row]) -> None:
    table = []
    for setting, cell in grouped(rows, *SETTING).items():
        line = dict(zip(SETTING, setting, strict=True))
        for row in cell:
            ratio = row["width"] / row["parametric width"]
            line[row["quantity"]] = f"{row['coverage']:.3f} ({ratio:.2f})"
        table.append(line)
    show("Coverage of 95% intervals (median width over the correct parametric model's)", table)


def _rejections(
    rng: Generator, draw: Callable[[], Arguments], *, method: str, samples: int
) -> list[Row]:
    """Measure the share of samples in which each check rejects the model."""
    rejected = defaultdict(list)
    for _ in range(samples):
        with recorded_warnings():
            fit = censel.fit(**draw(), method=method, workers=1)
            result = fit.check(rng=rng, n_resamples=CHECK_RESAMPLES)
        for check, term, pvalue in zip(result.check, result.term, result.pvalue, strict=True):
            name = check if check == "link" else f"{check} of {term}"
            rejected[name].append(pvalue <= SIGNIFICANCE)
    return [
        {"check": name, "samples": samples, "rejected": np.mean(outcomes)}
        for name, outcomes in rejected.items()
    ]


def size(
    rng: Generator, samples: int, *, scenario: str, n: int, times: str, method: str
) -> list[Row]:
    draw = partial(draw_study, rng, n, times=times, scenario=scenario)
    return _rejections(rng, draw, method=method, samples=samples)


def power(rng: Generator, samples: int, departure: str) -> list[Row]:
    draw = partial(draw_departure, rng, POWER_N, departure)
    return _rejections(rng, draw, method="gehan", samples=samples)


def show_rejections(rows: list[Row], names: tuple[str, ...]) -> None:
    table = []
    for setting, cell in grouped(rows, *names).items():
        line = dict(zip(names, setting, strict=True))
        table.append(line | {row["check"]: f"{row['rejected']:.3f}" for row in cell})
    show("The share of models that are rejected at the 5% level", table)


def _setting(scenario: str, n: int, times: str = "Weibull", method: str = "gehan") -> Row:
    return {"scenario": scenario, "n": n, "times": times, "method": method}


def _plain_settings(sizes: tuple[int, ...]) -> list[Row]:
    methods = {"Weibull": "gehan", "log-normal": "buckley-james"}
    return [
        _setting("plain", n, times=times, method=methods[times])
        for n, times in product(sizes, methods)
    ]


OTHER_SETTINGS = [_setting("whole months", 250), _setting("clusters", 250)]
COVERAGE_SETTINGS = [*_plain_settings((100, 1_000)), *OTHER_SETTINGS, _setting("conditional", 250)]
SIZE_SETTINGS = [*_plain_settings((100, 1_000)), *OTHER_SETTINGS]

PARTS = {
    "coverage": Simulation(
        [Cell(setting, coverage, COVERAGE_SAMPLES) for setting in COVERAGE_SETTINGS], show_coverage
    ),
    "size": Simulation(
        [Cell(setting, size, SIZE_SAMPLES) for setting in SIZE_SETTINGS],
        partial(show_rejections, names=SETTING),
    ),
    "power": Simulation(
        [Cell({"departure": name}, power, POWER_SAMPLES) for name in ("form", "link", "spread")],
        partial(show_rejections, names=("departure",)),
    ),
}

if __name__ == "__main__":
    run_study("predictions", __doc__, PARTS)
