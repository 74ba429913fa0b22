"""Time censel's default fit and summary beside lifelines' Cox fit and R's coxph.

    python benchmarks/run_cox.py [--parts table wide real sweep million memory] [--methods gehan]

It prints its tables and saves them as benchmarks/results/cox_*.csv. It needs lifelines; coxph
is NaN without R. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
from cox_race import censel_summary, race
from cox_sweep import Shape, draw_shape, show_slow_downs, slow_downs, sweep_shapes
from interval_tally import MAIN_METHODS, recorded_warnings
from real_models import real_models
from result_tables import RESULTS, Row, append, show
from speed_tools import METHODS, Data, draw, peak_bytes
from tqdm import tqdm

import censel

TABLE = (
    Shape(480, 16, 336),
    Shape(500, 16, 350),
    Shape(950, 12, 475),
    Shape(20_000, 10, 400),
    Shape(200_000, 10, 80),
    Shape(5_000, 100, 3_500),
)


def _frame(data: Data) -> pd.DataFrame:
    return pd.DataFrame(data[0]).add_prefix("x").assign(time=data[1], event=data[2])


def _size(frame: pd.DataFrame) -> Row:
    return Shape(len(frame), frame.shape[1] - 2, int(frame["event"].sum()))._asdict()


def table(options: Namespace) -> Iterator[Row]:
    """Simulated tables, in seconds"""
    for shape in TABLE:
        frame = _frame(draw_shape(shape))
        yield _size(frame) | race(frame, options.methods or MAIN_METHODS, options.rounds)


def wide(options: Namespace) -> Iterator[Row]:
    """100,000 rows and 50 covariates"""
    methods = list(dict.fromkeys(["gehan", *(options.methods or ["kendall", "median"])]))
    times = race(_frame(draw(10**5, 50)), methods, options.rounds, peers=False)
    for method, taken in times.items():
        yield {"method": method, "seconds": taken, "over gehan": taken / times["gehan"]}


def real(options: Namespace) -> Iterator[Row]:
    """Real data, in seconds"""
    methods = options.methods or ["gehan"]
    for name, frame in real_models(options.only):
        messages = []
        for method in methods:
            with recorded_warnings() as caught:
                censel_summary(frame, method)
            messages += [f"{method}, {w.category.__name__}: {w.message}" for w in caught]
        row = {"model": name} | _size(frame) | race(frame, methods, options.rounds)
        yield row | {"warnings": " // ".join(" ".join(text.split()) for text in messages)}


def show_real(rows: list[Row]) -> None:
    show(real.__doc__, [{k: v for k, v in row.items() if k != "warnings"} for row in rows])
    times, totals = pd.DataFrame(rows).set_index("model"), []
    for tool in times.columns.drop([*Shape._fields, "warnings"]):
        total, ratios = float(times[tool].sum(skipna=False)), times[tool] / times["lifelines"]
        line = {"tool": tool, "seconds": total, "over lifelines": total / times["lifelines"].sum()}
        worst = f"{ratios.max():.2f} ({ratios.fillna(0).idxmax()})"
        totals.append(line | {"slower on": int((ratios > 1).sum()), "worst ratio": worst})
    show(f"All {len(rows)} models", totals)
    warned = [{"model": r["model"], "warnings": r["warnings"]} for r in rows if r["warnings"]]
    show("censel's warnings", warned)


def sweep(options: Namespace) -> Iterator[Row]:
    for method in options.methods or ["gehan"]:
        for shape in tqdm([s for s in sweep_shapes() if options.only in str(s)], method):
            yield from slow_downs(shape, method)


def million(options: Namespace) -> Iterator[Row]:
    """A million rows and five covariates"""
    times = race(
        _frame(draw(10**6)), options.methods or MAIN_METHODS, options.rounds, lifelines=False
    )
    for tool, taken in times.items():
        yield {"tool": tool, "seconds": taken, "times faster than coxph": times["coxph"] / taken}


def _peak(method: str, n: int) -> Row:
    censel.fit(*draw(200), method=method).summary()  # so that loading is not counted
    before, data = peak_bytes(), draw(n)
    start = perf_counter()
    str(censel.fit(*data, method=method).summary())
    row = {"method": method, "rows": n, "seconds": perf_counter() - start}
    peak = peak_bytes() - before
    return row | {"peak, GiB": peak / 2**30, "peak / input": peak / sum(a.nbytes for a in data)}


def memory(options: Namespace) -> Iterator[Row]:
    """Five covariates and default options. The peak of memory includes the input"""
    for method in options.methods or MAIN_METHODS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(_peak, method, int(options.memory_rows)).result()


PARTS = {part.__name__: part for part in (table, wide, real, sweep, million, memory)}
DIGESTS = {"real": show_real, "sweep": show_slow_downs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="instead of each part's own")
    parser.add_argument("--rounds", type=int, default=3, help="of which the shortest is kept")
    parser.add_argument("--only", default="", help="real models and sweep shapes with this text")
    parser.add_argument("--memory-rows", type=float, default=1e7, help="1e8 needs about 24 GiB")
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        (path := options.out / f"cox_{name}.csv").unlink(missing_ok=True)
        rows = []
        for row in PARTS[name](options):
            rows.append(
                {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in row.items()}
            )
            append(path, rows[-1:])
        if rows and name in DIGESTS:
            DIGESTS[name](rows)
        else:
            show(PARTS[name].__doc__ or name, rows)


if __name__ == "__main__":
    main()
