"""Rerun the papers' 868 simulation cells, and measure the default intervals' coverage.

    python benchmarks/run_coverage.py [--parts papers five statistics many] [--samples 4000]

It writes benchmarks/results/coverage_*.csv, prints their digest and draws the comparison.
The whole study takes hours; each cell is saved as it ends, and --resume carries on from there.
"""

from __future__ import annotations

import argparse
import os
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import coverage_report
import numpy as np
from coverage_analysis import Analysis
from coverage_cells import ALL_DESIGNS, PARTS, Cell
from result_tables import RESULTS, Row, append, read
from tqdm import tqdm

from censel.simulate._replicate import replicate


def _average(widths: np.ndarray, how: Any) -> str:
    return f"{how(widths):.4g}" if widths.size else ""


def run_cell(cell: Cell, samples: int) -> tuple[list[Row], list[Row]]:
    """The cell's rows of the two tables. Widths come from the first twentieth of the samples."""
    seed = zlib.crc32(f"{cell.design} {cell.n} {cell.censoring}".encode())
    few = max(samples // 20, 1)

    def outcomes(widths: bool, count: int) -> list[np.ndarray]:
        setting = (ALL_DESIGNS[cell.design], cell.n, cell.censoring)
        results = replicate(Analysis(cell, widths), *setting, count, seed, None)
        return [np.array(part) for part in zip(*results, strict=True)]

    published, intervals = outcomes(False, samples)
    published_few, intervals_few = outcomes(True, few)
    comparison = []
    for k, row in enumerate(cell.published):
        failed, covers, _ = published[:, k].T
        widths = published_few[:, k, 2]
        ours = {
            "our_coverage": f"{covers.mean():.4f}",
            "our_width": _average(widths[np.isfinite(widths)], np.mean),
        }
        comparison.append(row | ours | {"failed": int(failed.sum()), "samples": samples})
    coverage = []
    for k, (method, statistic) in enumerate(cell.intervals):
        for j in range(intervals.shape[2]):
            failed, covers, _, asymptotic = intervals[:, k, j].T
            _, really, widths, _ = intervals_few[:, k, j].T
            coverage.append(
                {
                    "design": cell.design,
                    "n": cell.n,
                    "censoring": cell.censoring,
                    "method": method,
                    "statistic": statistic,
                    "term": f"x{j}",
                    "coverage": f"{covers.mean():.4f}",
                    "asymptotic_coverage": f"{asymptotic.mean():.4f}",
                    "failed": int(failed.sum()),
                    "samples": samples,
                    "median_width": _average(widths[~np.isnan(widths)], np.median),
                    "infinite": int(np.isinf(widths).sum()),
                    "shortcut_errors": int((really != covers[:few]).sum()),
                    "width_samples": few,
                }
            )
    return comparison, coverage


def remaining(part: str, folder: Path, resume: bool) -> list[Cell]:
    """The part's cells that are still to run. Unless resuming, its tables start again."""
    table = folder / f"coverage_{part}.csv"
    if not resume:
        table.unlink(missing_ok=True)
        if part == "papers":
            (folder / "coverage_published.csv").unlink(missing_ok=True)
    done = {(row["design"], row["n"], row["censoring"]) for row in read(table)}
    return [cell for cell in PARTS[part]() if (cell.design, cell.n, cell.censoring) not in done]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--samples", type=int, default=4000, help="in each cell")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--out", type=Path, default=RESULTS)
    parser.add_argument("--resume", action="store_true", help="keep the cells already in --out")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    cells = {part: remaining(part, options.out, options.resume) for part in options.parts}
    with ProcessPoolExecutor(options.jobs) as pool:
        run = partial(run_cell, samples=options.samples)
        started = {part: pool.map(run, cells[part]) for part in cells}
        for part, results in started.items():
            for comparison, coverage in tqdm(results, part, len(cells[part]), unit=" cells"):
                append(options.out / "coverage_published.csv", comparison)
                append(options.out / f"coverage_{part}.csv", coverage)
    coverage_report.report(options.out)


if __name__ == "__main__":
    main()
