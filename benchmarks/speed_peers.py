"""censel beside other packages that compute the same estimates, on the same data and one core.

A package that is absent is skipped. To install them:

    pip install surpyval statsmodels
    apt-get install r-cran-rms
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from result_tables import Row
from speed_tools import Data, draw, shortest

import censel

R_SCRIPT = """
suppressMessages(library(rms))
table <- matrix(readBin(commandArgs(TRUE), "double", file.size(commandArgs(TRUE)) / 8), ncol = 7)
X <- table[, 1:5]
outcome <- Surv(table[, 6], table[, 7])
elapsed <- system.time(fit <- bj(outcome ~ X, link = "log"))[["elapsed"]]
cat("\\n", format(c(elapsed, coef(fit)[-1]), digits = 12))
"""


class Timed(NamedTuple):
    """How long a job took, and its result on censel's scale."""

    seconds: float
    result: np.ndarray


def _timed(work: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    result = work()
    return Timed(time.perf_counter() - start, np.asarray(result))


def surpyval_fit(model: str, data: Data) -> Timed:
    """Time SurPyval, whose flag marks the censored and whose slopes have the opposite sign."""
    import surpyval

    X, times, event = data
    return _timed(lambda: -getattr(surpyval, model).fit(times, X, c=1 - event).beta)


def rms_fit(data: Data) -> Timed:
    """Time the Buckley–James fit of R's rms."""
    if shutil.which("Rscript") is None:
        raise ImportError("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "bj.R")
        script.write_text(R_SCRIPT)
        table = Path(folder, "table")
        np.column_stack(data).T.tofile(table)
        done = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        raise ImportError("R's rms is not installed")
    done.check_returncode()
    elapsed, *slopes = map(float, done.stdout.splitlines()[-1].split())
    return Timed(elapsed, np.array(slopes))


def statsmodels_interval(data: Data) -> Timed:
    """Time statsmodels' interval for Stute's slope. It needs a bracket, which censel provides."""
    from statsmodels.emplike.aft_el import emplikeAFT

    X, times, event = data
    fit = emplikeAFT(np.log(times), np.column_stack([np.ones(len(X)), X]), event.astype(int)).fit()
    ours = censel.fit(*data, method="stute")
    low, high = ours.coef[0] + 3 * ours.std_err[0] * np.array([-1, 1])
    return _timed(lambda: fit.ci_beta(1, high, low))


@dataclass(frozen=True)
class Match:
    """A job that both censel and another package can do."""

    peer: str
    run: Callable[[Data], Timed]
    method: str
    n: int
    task: str = "fit"
    """Either the "fit" of five slopes, or the "interval" of a single slope."""


MATCHES = (
    Match(
        peer="SurPyval `RankAFT`",
        run=partial(surpyval_fit, "RankAFT"),
        method="gehan",
        n=2_000,
    ),
    Match(
        peer="SurPyval `BuckleyJames`",
        run=partial(surpyval_fit, "BuckleyJames"),
        method="buckley-james",
        n=10**6,
    ),
    Match(
        peer="R `rms::bj`",
        run=rms_fit,
        method="buckley-james",
        n=10**6,
    ),
    Match(
        peer="statsmodels `emplikeAFT`",
        run=statsmodels_interval,
        method="stute",
        n=200,
        task="interval",
    ),
)


def gehan_loss(data: Data, slopes: np.ndarray) -> float:
    X, times, event = data
    residuals = np.log(times) - X @ slopes
    return float(np.maximum(residuals - residuals[event, None], 0).sum())


def _compare(match: Match, n: int) -> Row:
    """Time both packages, and measure how far apart their results are, in standard errors."""
    data = draw(n, p=1 if match.task == "interval" else 5)
    theirs = match.run(data)

    work = partial(censel.fit, *data, method=match.method, workers=1)
    fit = work()
    ours = fit.coef
    if match.task == "interval":
        work = partial(fit.conf_int, statistic="censored-el")  # This is statsmodels' statistic.
        (ours,) = work()
    our_seconds = shortest({"censel": work}, rounds=5)["censel"]

    difference = float(np.max(np.abs(ours - theirs.result) / fit.std_err))
    # SurPyval's search stops short of the minimum, so the losses are compared too.
    if match.method == "gehan" and gehan_loss(data, ours) > gehan_loss(data, theirs.result):
        raise AssertionError(f"{match.peer} finds a lower loss than censel")
    return {
        "method": match.method,
        "task": match.task,
        "n": n,
        "other package": match.peer,
        "its seconds": theirs.seconds,
        "seconds for censel": our_seconds,
        "difference": difference,
    }


def peers(max_rows: int) -> Iterator[Row]:
    """Time every match whose package is installed."""
    for match in MATCHES:
        try:
            yield _compare(match, n=min(match.n, max_rows))
        except ImportError as error:
            print(f"Skipped {match.peer}: {error}")
