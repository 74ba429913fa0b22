"""The time of every method beside that of lifelines' Cox fit and R's coxph."""

from __future__ import annotations

import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from real_models import real_models
from result_tables import Row, show
from speed_tools import METHODS, Clock, in_turns, seconds, summarise

COX_FITS = ("lifelines", "coxph")
ROUNDS = 3


class Shape(NamedTuple):
    """The size of a simulated table."""

    rows: int
    covariates: int
    events: int


SHAPES = (
    Shape(rows=100, covariates=3, events=70),
    Shape(rows=500, covariates=16, events=350),
    Shape(rows=950, covariates=12, events=475),
    Shape(rows=5_000, covariates=100, events=3_500),
    Shape(rows=20_000, covariates=10, events=400),
    Shape(rows=200_000, covariates=10, events=80),
    Shape(rows=1_000_000, covariates=5, events=700_000),
)

R_TIMER = """
suppressMessages(library(survival))
path <- commandArgs(TRUE)[1]
p <- as.integer(commandArgs(TRUE)[2])
table <- matrix(readBin(path, "double", file.size(path) / 8), ncol = p + 2)
table <- setNames(as.data.frame(table), c(paste0("x", 1:p), "time", "event"))
invisible(summary(coxph(Surv(time, status) ~ age, lung)))
requests <- file("stdin", "r")
cat("ready\\n")
while (length(readLines(requests, 1))) {
  start <- Sys.time()
  suppressWarnings(summary(coxph(Surv(time, event) ~ ., table)))
  cat(as.numeric(Sys.time() - start, units = "secs"), "\\n")
  flush(stdout())
}
"""


@contextmanager
def _coxph_clock(frame: pd.DataFrame) -> Iterator[Clock]:
    """Start R, which holds the table and times a fit whenever asked. Without R the time is NaN."""
    if shutil.which("Rscript") is None:
        yield lambda: math.nan
        return
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "coxph.R")
        script.write_text(R_TIMER)
        table = Path(folder, "table")
        frame.to_numpy(float).T.tofile(table)

        command = ["Rscript", script, table, str(len(_covariates(frame)))]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

            def clock() -> float:
                print(file=process.stdin, flush=True)
                return float(process.stdout.readline())

            process.stdout.readline()  # Wait, so that no other job is timed while R starts.
            yield clock


def _covariates(frame: pd.DataFrame) -> list[str]:
    return list(frame.columns.drop(["time", "event"]))


def _lifelines_summary(frame: pd.DataFrame) -> pd.DataFrame:
    return CoxPHFitter().fit(frame, "time", "event").summary


def race(frame: pd.DataFrame) -> Row:
    """Time every method and both Cox fits on a table that ends with ``time`` and ``event``."""
    covariates = _covariates(frame)
    summary = partial(summarise, covariates, "time", "event", data=frame)
    clocks = {method: partial(seconds, partial(summary, method=method)) for method in METHODS}
    clocks["lifelines"] = partial(seconds, partial(_lifelines_summary, frame))
    with _coxph_clock(frame) as coxph:
        times = in_turns(clocks | {"coxph": coxph}, rounds=ROUNDS)
    shape = Shape(rows=len(frame), covariates=len(covariates), events=int(frame["event"].sum()))
    return shape._asdict() | times


def draw_table(shape: Shape) -> pd.DataFrame:
    """Draw normal and binary covariates in turn, with slopes of 0.2 and normal errors."""
    normal = np.random.default_rng(1).standard_normal((shape.rows, shape.covariates + 2))
    X = normal[:, 2:].copy()
    X[:, 1::2] = X[:, 1::2] > 0
    log_time = 0.2 * X.sum(axis=1) + normal[:, 0]
    log_limit = 1.5 * normal[:, 1]

    # The censoring times are shifted until there are exactly the events asked for.
    shift = np.sort(log_time - log_limit)[shape.events - 1]
    event = log_time - log_limit <= shift
    time = np.exp(np.where(event, log_time, log_limit + shift))
    return pd.DataFrame(X).add_prefix("x").assign(time=time, event=event)


def simulated(max_rows: int) -> Iterator[Row]:
    """Time the simulated tables."""
    for shape in SHAPES:
        if shape.rows <= max_rows:
            yield race(draw_table(shape))


def real(max_rows: int) -> Iterator[Row]:
    """Time the models of real data."""
    for name, frame in real_models():
        if len(frame) <= max_rows:
            yield {"model": name} | race(frame)


def _wins(rows: list[Row], tool: str, rival: str) -> str:
    if tool == rival:
        return ""
    return f"{sum(row[tool] < row[rival] for row in rows)} of {len(rows)}"


def _ratio(value: float) -> str:
    return f"{value:#.2g}" if value < 1 else f"{value:.1f}"


def show_simulated(rows: list[Row]) -> None:
    show("Simulated tables, in seconds", rows)
    table = []
    for method in METHODS:
        line = {"method": method}
        for rival in COX_FITS:
            ratios = [row[rival] / row[method] for row in rows]
            line[f"faster than {rival} on"] = _wins(rows, method, rival)
            line[f"speed relative to {rival}"] = f"{_ratio(min(ratios))} to {_ratio(max(ratios))}"
        table.append(line)
    show("Each method against the Cox fits, on the simulated tables", table)


def show_real(rows: list[Row]) -> None:
    table = []
    for tool in (*METHODS, *COX_FITS):
        line = {"method": tool, "seconds in all": sum(row[tool] for row in rows)}
        line |= {f"faster than {rival} on": _wins(rows, tool, rival) for rival in COX_FITS}
        table.append(line)
    show(f"{len(rows)} models of real data", table)
