"""Measure the coverage of the slopes' intervals, and repeat the source papers' simulations.

    python benchmarks/run_coverage.py [--parts methods papers ...] [--scale 0.1]

It saves benchmarks/results/coverage_*.csv and prints their summaries.
"""

from __future__ import annotations

import coverage_cells as cells
import coverage_report as report
from cell_runner import Cell, Simulation, run_study
from coverage_cells import setting

SAMPLES = 500
"""The samples in a cell, which give a coverage of 0.95 a standard error of 0.010."""

FEWER_SAMPLES = 250
"""The samples where the cells are many or slow: a standard error of 0.014."""

METHOD_SETTINGS = [
    setting("fang-A", 50, 0.3),
    setting("fang-A", 50, 0.75),
    setting("bouadoumou-1", 75, 0.3),
]
STATISTIC_SETTINGS = [setting("fang-A", 50, 0.3)]
FEW_EVENT_SETTINGS = [setting(design, 50, 0.75) for design in ("fang-A", "fang-B", "fang-E")]
LARGE_SETTINGS = [
    setting("fang-A", 800, 0.3),
    setting("fang-E", 800, 0.3),
    setting("bouadoumou-1", 1400, 0.6),
]
"""These have about 560 events, just past the number at which "auto" stops resampling."""

COVARIATE_SETTINGS = [
    {"n": 100, "covariates": 5, "events": 60},
    {"n": 100, "covariates": 5, "events": 20},
    {"n": 200, "covariates": 10, "events": 40},
]

PARTS = {
    "methods": Simulation(
        [Cell(chosen, cells.each_method, SAMPLES) for chosen in METHOD_SETTINGS],
        report.show_methods,
    ),
    "papers": Simulation(
        [Cell(chosen, cells.default_intervals, FEWER_SAMPLES) for chosen in cells.paper_settings()],
        report.show_papers,
    ),
    "statistics": Simulation(
        [Cell(chosen, cells.each_statistic, FEWER_SAMPLES) for chosen in STATISTIC_SETTINGS],
        report.show_statistics,
    ),
    "calibrations": Simulation(
        [Cell(chosen, cells.each_calibration, FEWER_SAMPLES) for chosen in FEW_EVENT_SETTINGS],
        report.show_calibrations,
    ),
    "large": Simulation(
        [Cell(chosen, cells.large_samples, FEWER_SAMPLES) for chosen in LARGE_SETTINGS],
        report.show_large,
    ),
    "skewed": Simulation([Cell({"n": 200}, cells.skewed_covariate, SAMPLES)], report.show_skewed),
    "covariates": Simulation(
        [Cell(chosen, cells.many_covariates, SAMPLES) for chosen in COVARIATE_SETTINGS],
        report.show_covariates,
    ),
    "published": Simulation(
        [Cell(chosen, cells.published_regions, FEWER_SAMPLES) for chosen in cells.paper_settings()],
        report.show_published,
    ),
}

if __name__ == "__main__":
    run_study("coverage", __doc__, PARTS)
