"""censel's summary against lifelines' Cox fit and R's coxph, on one table."""

from __future__ import annotations

import math
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
from lifelines import CoxPHFitter
from speed_tools import seconds, summarise

Clock = Callable[[], float]  # does a job once, and returns its seconds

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
def _coxph(frame: pd.DataFrame) -> Iterator[Clock]:
    """R holds the table, and times a fit whenever it is asked. Without R the time is NaN."""
    if shutil.which("Rscript") is None:
        yield lambda: math.nan
        return
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "coxph.R"), Path(folder, "table")
        script.write_text(R_TIMER)
        frame.to_numpy(float).T.tofile(table)
        command = ["Rscript", script, table, str(frame.shape[1] - 2)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as r:

            def clock() -> float:
                print(file=r.stdin, flush=True)
                return float(r.stdout.readline())

            r.stdout.readline()  # wait, so that no other job is timed while R starts
            yield clock


def censel_summary(frame: pd.DataFrame, method: str) -> None:
    summarise(list(frame.columns[:-2]), "time", "event", data=frame, method=method)


def lifelines_summary(frame: pd.DataFrame) -> pd.DataFrame:
    return CoxPHFitter().fit(frame, "time", "event").summary


def race(
    frame: pd.DataFrame,
    methods: Sequence[str],
    rounds: int,
    peers: bool = True,
    lifelines: bool = True,
) -> dict[str, float]:
    """Each one's shortest time. They take turns, and drop out after five seconds in all.

    The last two columns of `frame` are ``time`` and ``event``.
    """
    clocks = {m: partial(seconds, partial(censel_summary, frame, m), 1) for m in methods}
    if not peers:
        return _in_turns(clocks, rounds)
    with _coxph(frame) as coxph:
        if lifelines:
            clocks["lifelines"] = partial(seconds, partial(lifelines_summary, frame), 1)
        return _in_turns(clocks | {"coxph": coxph}, rounds)


def _in_turns(clocks: dict[str, Clock], rounds: int) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in clocks}
    with warnings.catch_warnings(action="ignore"):
        for _ in range(rounds):
            for name, clock in clocks.items():
                if sum(times[name]) < 5:
                    times[name].append(clock())
    return {name: min(taken) for name, taken in times.items()}
