"""The search for cliffs: shapes of data at which a summary gets slower as the data shrink."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from result_tables import Row, grouped, show
from speed_tools import Data, shortest, summarise


class Shape(NamedTuple):
    rows: int
    covariates: int
    events: int

    def __str__(self) -> str:
        return f"{self.rows:,} × {self.covariates}, {self.events:,} events"


def draw_shape(shape: Shape, within: Shape | None = None) -> Data:
    """Normal and binary covariates in turn, slopes of 0.2, normal errors, and that many events.

    Shapes drawn within the same larger one share their random numbers.
    """
    (n, p, events), rng = shape, np.random.default_rng(1)
    normal = rng.standard_normal(((within or shape).rows, (within or shape).covariates + 2))[:n]
    X = normal[:, 2 : p + 2].copy()
    X[:, 1::2] = X[:, 1::2] > 0
    y, limit = 0.2 * X.sum(axis=1) + normal[:, 0], 1.5 * normal[:, 1]
    shift = np.partition(y - limit, events - 1)[events - 1]
    event = y - limit <= shift
    return X, np.exp(np.where(event, y, limit + shift)), event


def effort(shape: Shape) -> int:
    """Roughly proportional to a summary's time."""
    return shape.rows * shape.covariates * (5 + shape.covariates)


def sweep_shapes() -> list[Shape]:
    """A grid less its dearest corner, and shapes with just too many events to be resampled."""
    rows, covariates = (50, 200, 1_000, 5_000, 20_000, 10**5), (1, 2, 5, 10, 20, 50, 100)
    grid = product(rows, covariates, (0.0005, 0.005, 0.05, 0.5, 1))
    shapes = [Shape(n, p, round(share * n)) for n, p, share in grid]
    for p, ratio in product(covariates, (1.5, 20)):
        events = round(1.05 * 50 * max(10, p))
        shapes.append(Shape(round(ratio * events), p, events))
    shapes = [s for s in shapes if s.events >= max(10, 3 * s.covariates) and effort(s) <= 2e7]
    largest = [(10**6, 1, 525), (10**6, 1, 10**6), (10**6, 5, 500), (10**6, 5, 500_000)]
    return shapes + [Shape(*shape) for shape in (*largest, (7_000, 100, 5_250))]


def _smaller(shape: Shape) -> dict[str, Shape]:
    n, p, events = (min(size - 1, round(0.9 * size)) for size in shape)
    ways = {
        "rows, same share of events": shape._replace(rows=n, events=events),
        "rows, same events": shape._replace(rows=n),
        "covariates": shape._replace(covariates=p),
        "events": shape._replace(events=events),
    }
    return {way: s for way, s in ways.items() if s.covariates and s.events <= s.rows}


def slow_downs(shape: Shape, method: str) -> Iterator[Row]:
    """A row for each way of shrinking by 10% (or by one covariate, of fewer than ten)."""
    shapes = {"whole": shape} | _smaller(shape)
    calibrations = {}

    def work(way: str, data: Data) -> None:
        calibrations[way] = summarise(*data, method=method).calibration

    tasks = {way: partial(work, way, draw_shape(s, shape)) for way, s in shapes.items()}
    with warnings.catch_warnings(action="ignore"):
        times = shortest(tasks, 2 if effort(shape) > 2e6 else 4)
        if suspects := {way: tasks[way] for way in tasks if times[way] > 1.4 * times["whole"]}:
            again = shortest({"whole": tasks["whole"]} | suspects, 2)  # it may have been noise
            times |= {way: min(times[way], taken) for way, taken in again.items()}
    whole = times.pop("whole")
    for way, taken in times.items():
        switch = "switches" if calibrations[way] != calibrations["whole"] else "stays"
        found = {"fewer": way, "calibration": switch, "ms": 1e3 * whole, "slow-down": taken / whole}
        yield {"method": method} | shape._asdict() | found


def show_slow_downs(rows: list[Row]) -> None:
    table = []
    for key, group in sorted(grouped(rows, "method", "calibration", "fewer").items()):
        worst = max(group, key=lambda row: row["slow-down"])
        line = dict(zip(("method", "calibration", "10% fewer"), key, strict=True))
        line |= {"comparisons": len(group), "over 1.5": sum(r["slow-down"] > 1.5 for r in group)}
        where = Shape(*(worst[name] for name in Shape._fields))
        table.append(line | {"worst": worst["slow-down"], "at": str(where)})
    show("How many times slower a summary gets on smaller data", table)
