"""censel beside other packages, on the same data and one core. A peer that is absent is skipped.

pip install surpyval statsmodels lifelines    # and for R: apt-get install r-cran-rms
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
from typing import Any

import numpy as np
from result_tables import Row
from speed_tools import Data, draw, seconds

import censel

Timed = tuple[float, np.ndarray]  # seconds, and the peer's answer on censel's scale

R_SCRIPT = """
suppressMessages(library(rms))
table <- matrix(readBin(commandArgs(TRUE), "double", file.size(commandArgs(TRUE)) / 8), ncol = 7)
X <- table[, 1:5]
outcome <- Surv(table[, 6], table[, 7])
elapsed <- system.time(fit <- bj(outcome ~ X, link = "log"))[["elapsed"]]
cat("\\n", format(c(elapsed, coef(fit)[-1]), digits = 12))
"""


def _timed(work: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, np.asarray(answer)


def surpyval_fit(model: str, data: Data) -> Timed:
    import surpyval

    X, times, event = data  # its flag marks the censored, and its coefficients accelerate
    return _timed(lambda: -getattr(surpyval, model).fit(times, X, c=1 - event).beta)


def rms_fit(data: Data) -> Timed:
    if shutil.which("Rscript") is None:
        raise ImportError("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "bj.R"), Path(folder, "table")
        script.write_text(R_SCRIPT)
        np.column_stack(data).T.tofile(table)
        done = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        raise ImportError("R's rms is not installed")
    done.check_returncode()
    elapsed, *slopes = map(float, done.stdout.splitlines()[-1].split())
    return elapsed, np.array(slopes)


def statsmodels_interval(data: Data) -> Timed:
    from statsmodels.emplike.aft_el import emplikeAFT

    X, times, event = data
    fit = emplikeAFT(np.log(times), np.column_stack([np.ones(len(X)), X]), event.astype(int)).fit()
    ours = censel.fit(*data, method="stute")
    low, high = ours.coef[0] + 3 * ours.std_err[0] * np.array([-1, 1])  # it needs a bracket
    return _timed(lambda: fit.ci_beta(1, high, low))


def lifelines_fit(data: Data) -> Timed:
    import pandas as pd
    from lifelines import LogNormalAFTFitter

    names = [f"x{j}" for j in range(5)]
    frame = pd.DataFrame(np.column_stack(data), columns=[*names, "time", "event"])
    return _timed(lambda: LogNormalAFTFitter().fit(frame, "time", "event").params_["mu_"][names])


@dataclass(frozen=True)
class Match:
    peer: str
    run: Callable[[Data], Timed]
    method: str
    n: int
    tolerance: float
    """On the answers' difference, in standard errors."""
    interval: bool = False


MATCHES = (
    # Its search stops short of the minimum, so the losses are compared too.
    Match("SurPyval RankAFT", partial(surpyval_fit, "RankAFT"), "gehan", 5_000, 0.05),
    Match(
        "SurPyval BuckleyJames", partial(surpyval_fit, "BuckleyJames"), "buckley-james", 10**6, 0.1
    ),
    Match("R rms::bj", rms_fit, "buckley-james", 10**6, 0.5),  # it stops at a change of 0.001
    Match("statsmodels emplikeAFT", statsmodels_interval, "stute", 200, 0.01, interval=True),
    # Another estimator of the same slopes, which assumes the errors' law.
    Match("lifelines LogNormalAFT", lifelines_fit, "buckley-james", 10**6, 1.0),
)


def gehan_loss(data: Data, slopes: np.ndarray) -> float:
    X, times, event = data
    residuals = np.log(times) - X @ slopes
    return float(np.maximum(residuals - residuals[event, None], 0).sum())


def peers(methods: list[str]) -> Iterator[Row]:
    """Side by side on one core. The difference is the largest, in standard errors"""
    for match in MATCHES:
        if match.method not in methods:
            continue
        data = draw(match.n, 1 if match.interval else 5)
        try:
            their_time, theirs = match.run(data)
        except ImportError as error:
            print(f"Skipped {match.peer}: {error}")
            continue
        fitting = partial(censel.fit, *data, method=match.method, workers=1)
        fit = fitting()
        our_time = seconds(fit.conf_int if match.interval else fitting, 5)
        ours = fit.conf_int()[0] if match.interval else fit.coef
        difference = float(np.max(np.abs(ours - theirs) / fit.std_err))
        if not difference <= match.tolerance:
            raise AssertionError(f"{match.peer} gives {theirs}, and censel {ours}")
        if match.method == "gehan" and gehan_loss(data, ours) > gehan_loss(data, theirs):
            raise AssertionError(f"{match.peer} finds a lower loss than censel")
        yield {
            "task": f"{match.method} {'interval' if match.interval else 'fit'}",
            **{"n": match.n, "peer": match.peer, "peer, s": their_time, "censel, s": our_time},
            **{"ratio": their_time / our_time, "difference": difference},
        }
