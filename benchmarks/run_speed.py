"""Measure censel's speed and memory, and the peers that are installed.

    python benchmarks/run_speed.py [--parts ratios small shapes rows columns peers]

It prints its tables, saves them as benchmarks/results/speed_*.csv, and draws speed.png there.
Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import speed_peers
import speed_plot
from result_tables import RESULTS, Row, append, show
from speed_tools import METHODS, SHAPES, SLOPE, Data, draw, peak_bytes, seconds, shortest

import censel

MILLION = 10**6
warnings.simplefilter("ignore", censel.CenselWarning)  # the tied data's sets can be empty


def analyse(data: Data, method: str) -> None:
    censel.fit(*data, method=method, workers=2).conf_int()


def ratios(methods: list[str]) -> Iterator[Row]:
    """A million rows, in units of one np.argsort of as many doubles"""
    data, truth = draw(MILLION), np.full(5, SLOPE)
    keys = np.random.default_rng(0).standard_normal(MILLION)
    for method in methods:
        one, two = (censel.fit(*data, method=method, workers=count) for count in (1, 2))
        if not np.array_equal(one.conf_int(), two.conf_int()):
            raise AssertionError(f"{method}: the number of workers changed the intervals")
        work = {
            "test at the truth": partial(one.test, truth),
            "test at zero": one.test,
            "fit, 1 worker": partial(censel.fit, *data, method=method, workers=1),
            "fit and 5 intervals, 2 workers": partial(analyse, data, method),
        }
        if method in ("gehan", "buckley-james", "logrank", "stute"):
            work["censored-el test"] = partial(one.test, truth, statistic="censored-el")
        others = {"unit": partial(np.argsort, keys), "one": one.conf_int, "two": two.conf_int}
        times = shortest(work | others, 5)
        row = {"method": method} | {name: times[name] / times["unit"] for name in work}
        row.setdefault("censored-el test", "")
        row["2 workers' gain"] = times["one"] / times["two"]
        yield row | {"unit, ms": 1e3 * times["unit"]}


def _interval(data: Data, method: str) -> None:
    censel.fit(*data, method=method).conf_int(calibration="asymptotic")


def _summary(data: Data, method: str) -> None:
    str(censel.fit(*data, method=method).summary())


def small(methods: list[str]) -> Iterator[Row]:
    """Small samples, in milliseconds"""
    for method in methods:
        interval = seconds(partial(_interval, draw(100, 1), method), 50)
        summary = seconds(partial(_summary, draw(200), method), 5)
        yield {
            "method": method,
            "n = 100, p = 1: fit and asymptotic interval": 1e3 * interval,
            "n = 200, p = 5: fit and default summary": 1e3 * summary,
        }


def shapes(methods: list[str]) -> Iterator[Row]:
    """A million rows: the fit and five intervals, over their time on the usual data"""
    data = {shape: draw(MILLION, 5, shape) for shape in SHAPES}
    for method in methods:
        times = shortest({s: partial(analyse, data[s], method) for s in SHAPES}, 2)
        yield {"method": method} | {s: times[s] / times["usual"] for s in SHAPES[1:]}


def _measure(method: str, n: int, p: int) -> Row:
    """In a process of its own, so that the peak of memory is this analysis's."""
    import scipy.optimize  # noqa: F401  (so that loading it is not counted)

    analyse(draw(200), method)
    before, data = peak_bytes(), draw(n, p)
    fitting = partial(censel.fit, *data, method=method, workers=2)
    fit_time = seconds(fitting, budget=3)
    fit = fitting()
    interval_time = seconds(partial(fit.conf_int, terms=list(range(min(p, 5)))), budget=3)
    peak = peak_bytes() - before
    return {
        **{"method": method, "n": n, "p": p, "fit, s": fit_time, "intervals, s": interval_time},
        **{"peak, MB": peak / 1e6, "peak / input": peak / sum(part.nbytes for part in data)},
    }


def _apart(cases: list[tuple[str, int, int]]) -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        yield from pool.map(_measure, *zip(*cases, strict=True))


def rows(methods: list[str]) -> Iterator[Row]:
    """Five covariates on two workers. The peak of memory includes the input"""
    return _apart([(method, 10**power, 5) for method in methods for power in range(2, 8)])


def columns(methods: list[str]) -> Iterator[Row]:
    """100,000 rows on two workers, with the first five intervals"""
    return _apart([(method, 10**5, p) for method in methods for p in (1, 5, 20, 50)])


PARTS = {part.__name__: part for part in (ratios, small, shapes, rows, columns, speed_peers.peers)}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = " and ".join(flag for flag in ("avx2", "avx512f") if f" {flag} " in text)
    return f"{name[1] if name else platform.processor()}, {os.cpu_count()} cores, {vectors}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print(f"{processor()}; Python {platform.python_version()}, NumPy {np.__version__}")
    for name in options.parts:
        table = [
            {key: float(f"{v:.4g}") if isinstance(v, float) else v for key, v in row.items()}
            for row in PARTS[name](options.methods)
        ]
        show(PARTS[name].__doc__ or name, table)
        (path := options.out / f"speed_{name}.csv").unlink(missing_ok=True)
        append(path, table)
    speed_plot.draw(options.out)


if __name__ == "__main__":
    main()
