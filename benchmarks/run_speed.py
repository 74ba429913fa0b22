"""Measure censel's time and memory, beside Cox fits and other packages.

    python benchmarks/run_speed.py [--parts cox real designs predictions memory peers]

It saves benchmarks/results/speed_*.csv and prints the tables of docs/evidence/performance.md. It
needs lifelines, and R's survival package for the times of coxph. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import re
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import speed_cox
import speed_peers
from interval_tally import MAIN_METHODS, Arguments
from result_tables import RESULTS, Row, append, show
from speed_tools import draw, peak_bytes, seconds, shortest, summarise
from study_designs import counted_months, delayed_entry, midway_treatment

import censel

LARGE_ROWS = 10**6
MEMORY_ROWS = 10**7
NEW_ROWS = 10_000
ROUNDS = 2


def _design_arguments(n: int) -> dict[str, Arguments]:
    """Draw five covariates under each design. All but the counts have n rows."""
    rng = np.random.default_rng(1)
    X, time, event = draw(n)
    plain = {"X": X, "time": time, "event": event}
    episodes = midway_treatment(rng, n, 5)
    return {
        "plain": plain,
        "weights": plain | {"weights": rng.uniform(0.5, 2, n)},
        "4 strata": plain | {"strata": rng.permutation(n) % 4},
        "strata of 10": plain | {"strata": rng.permutation(n) // 10},
        "clusters of 4": plain | {"cluster": rng.permutation(n) // 4},
        "delayed entry": delayed_entry(rng, n, 5),
        "time-varying covariates": {name: column[:n] for name, column in episodes.items()},
        "whole months": plain | {"time": np.ceil(12 * time)},
        f"{1_000 * n:,} subjects, counted by month": counted_months(
            rng, rows=max(n // 10, 1_000), subjects=1_000 * n
        ),
    }


def designs(max_rows: int) -> Iterator[Row]:
    """Time the default fit and summary under each study design."""
    for design, arguments in _design_arguments(min(LARGE_ROWS, max_rows)).items():
        tasks = {method: partial(summarise, **arguments, method=method) for method in MAIN_METHODS}
        yield {"design": design, "rows": len(arguments["time"])} | shortest(tasks, rounds=ROUNDS)


def _allocated_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def predictions(max_rows: int) -> Iterator[Row]:
    """Time the predictions and the model checks of a Gehan fit."""
    X, time, event = draw(min(LARGE_ROWS, max_rows))
    fit = censel.fit(X, time, event, workers=2)
    estimate = partial(fit.estimate, X[:NEW_ROWS])
    middle = float(np.median(time))
    calls = {
        "`estimate(quantile=)`": partial(estimate, quantile=0.1),
        "`estimate(survival_at=)`": partial(estimate, survival_at=middle),
        "`estimate(mean_to=, given=)`": partial(estimate, mean_to=middle, given=middle / 4),
        "`check()`": fit.check,
    }
    times = shortest(calls, rounds=ROUNDS)
    for name, work in calls.items():
        yield {"call": name, "seconds": times[name], "peak, MB": _allocated_megabytes(work)}


def _peak_memory(method: str, n: int) -> Row:
    summarise(*draw(200), method=method)  # This loads the modules, so that they are not counted.
    before = peak_bytes()
    data = draw(n)
    taken = seconds(partial(summarise, *data, method=method))
    peak = peak_bytes() - before
    return {
        "method": method,
        "rows": n,
        "seconds": taken,
        "peak, GiB": peak / 2**30,
        "peak over the input's size": peak / sum(array.nbytes for array in data),
    }


def memory(max_rows: int) -> Iterator[Row]:
    """Measure each method's peak of memory, in a process of its own."""
    for method in MAIN_METHODS:
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(_peak_memory, method, n=min(MEMORY_ROWS, max_rows)).result()


class Part(NamedTuple):
    """One measurement, and the function that prints its tables."""

    measure: Callable[[int], Iterator[Row]]
    show: Callable[[list[Row]], None]


PARTS = {
    "cox": Part(speed_cox.simulated, speed_cox.show_simulated),
    "real": Part(speed_cox.real, speed_cox.show_real),
    "designs": Part(designs, partial(show, "Study designs, in seconds")),
    "predictions": Part(predictions, partial(show, "Predictions and model checks")),
    "memory": Part(memory, partial(show, "Memory")),
    "peers": Part(speed_peers.peers, partial(show, "Other packages, on one core")),
}


def machine() -> str:
    """Describe the processor and the versions that the times depend on."""
    processor = platform.processor()
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        names = re.findall(r"model name\s*: (.*)", cpu_info.read_text())
        processor = names[0] if names else processor
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {os.cpu_count()} cores; {versions}"


def _four_digits(row: Row) -> Row:
    return {
        name: float(f"{value:.4g}") if isinstance(value, float) else value
        for name, value in row.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=list(PARTS))
    parser.add_argument(
        "--max-rows", type=int, default=MEMORY_ROWS, help="shrink or skip the larger tables"
    )
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder of the saved tables")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    print(machine())
    warnings.simplefilter("ignore")  # Some methods suit some of these tables badly, and say so.
    for name in options.parts:
        rows = [_four_digits(row) for row in PARTS[name].measure(options.max_rows)]
        path = options.out / f"speed_{name}.csv"
        path.unlink(missing_ok=True)
        append(path, rows)
        if rows:
            PARTS[name].show(rows)


if __name__ == "__main__":
    main()
