"""The designs of the coverage study, and what is asked of each."""

from __future__ import annotations

import csv
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from censel._methods import METHODS
from censel.simulate import DESIGNS, Design

PUBLISHED = Path(__file__).with_name("published_coverage.csv")
PREFIXES = {"fang-2013": "fang", "zhao-yang-2008": "zhao-yang", "bouadoumou-2011": "bouadoumou"}
UNCENTRED = "ELSD, x not centred"
COLUMNS = {  # a table's column, as (method, statistic)
    "ELEE": ("buckley-james", "elee"),
    "ELSD": ("koul", "elsd"),
    UNCENTRED: ("koul", "elsd"),
    "NA": ("median", "score"),
    "EL": ("median", "el"),
    "Wald": ("kendall", "wald"),
    "EL1": ("kendall", "el"),
    "JEL1": ("kendall", "jel"),
    "JEL2": ("gehan", "jel"),
    "B-J": ("buckley-james", "censored-el"),
    "Logrank": ("logrank", "censored-el"),
    "Gehan": ("gehan", "censored-el"),
}


def five_covariates(rng: np.random.Generator, n: int) -> np.ndarray:
    """Three normal columns, the first two correlated at 0.7; and two binary ones."""
    normal = rng.normal(size=(n, 3))
    normal[:, 1] = 0.7 * normal[:, 0] + 0.51**0.5 * normal[:, 1]
    return np.column_stack([normal, rng.random((n, 2)) < [0.5, 0.3]])


def normal_errors(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return rng.normal(size=len(x))


def normal_censoring(rng: np.random.Generator, x: np.ndarray, c: float) -> np.ndarray:
    return rng.normal(c, 1.8, len(x))


FIVE = Design(
    name="five",
    coef=[0.5] * 5,
    covariates=five_covariates,
    errors=normal_errors,
    censoring=normal_censoring,
)
ALL_DESIGNS = {**DESIGNS, "five": FIVE}


@dataclass(frozen=True)
class Cell:
    design: str
    n: int
    censoring: float
    published: tuple[dict[str, str], ...] = ()
    """Rows of the published tables."""
    intervals: tuple[tuple[str, str], ...] = ()
    """The (method, statistic) pairs whose 95% intervals are studied, with calibration "auto"."""


def defaults(*methods: str) -> tuple[tuple[str, str], ...]:
    return tuple((method, METHODS[method].statistics[0]) for method in methods)


def paper_cells() -> list[Cell]:
    """Every setting of the three papers' tables, with the default intervals that suit it."""
    rows = defaultdict(list)
    with PUBLISHED.open(newline="") as file:
        for row in csv.DictReader(file):
            design = f"{PREFIXES[row['paper']]}-{row['model']}"
            cell = rows[design, int(row["n"]), float(row["censoring"])]
            cell += [row, row | {"column": UNCENTRED}] if row["column"] == "ELSD" else [row]
    cells = []
    for key, published in rows.items():
        methods = ("gehan", "kendall", "buckley-james")
        if key[0].startswith("zhao-yang"):
            methods = ("median",)
        cells.append(Cell(*key, tuple(published), defaults(*methods)))
    return cells


def spread_cells() -> list[Cell]:
    """The default intervals in the papers' hardest cells, and in some ordinary ones."""
    chosen = {
        ("fang-A", 50, 0.3), ("fang-A", 50, 0.75), ("fang-B", 50, 0.75), ("fang-C", 100, 0.1),
        ("fang-D", 100, 0.75), ("fang-E", 50, 0.75), ("fang-E", 100, 0.3),
        ("bouadoumou-1", 30, 0.6), ("bouadoumou-1", 75, 0.3), ("bouadoumou-2", 50, 0.45),
    }  # fmt: skip
    cells = paper_cells()
    medians = [cell for cell in cells if cell.design.startswith("zhao-yang")][::23]
    others = [cell for cell in cells if (cell.design, cell.n, cell.censoring) in chosen]
    return [replace(cell, published=()) for cell in others + medians]


def five_covariate_cells() -> list[Cell]:
    pairs = defaults("gehan", "kendall", "logrank", "buckley-james", "median")
    return [Cell("five", n, 0.4, intervals=pairs) for n in (100, 400)]


def statistic_cells() -> list[Cell]:
    """Every statistic of every method, on a light, a heavy and a skewed design."""
    pairs = tuple((name, s) for name, method in METHODS.items() for s in method.statistics)
    settings = [("fang-A", 50, 0.3), ("fang-A", 100, 0.75), ("bouadoumou-1", 75, 0.3)]
    return [Cell(*setting, intervals=pairs) for setting in settings]


def many_event_cells() -> list[Cell]:
    """Just past the numbers of events at which "auto" stops resampling."""
    pairs = defaults("gehan", "kendall", "logrank", "buckley-james", "median")
    settings = [("fang-A", 800, 0.3), ("fang-E", 800, 0.3), ("bouadoumou-1", 1400, 0.6)]
    return [Cell(*setting, intervals=pairs) for setting in settings]


PARTS = {
    "papers": paper_cells,
    "spread": spread_cells,
    "five": five_covariate_cells,
    "statistics": statistic_cells,
    "many": many_event_cells,
}
