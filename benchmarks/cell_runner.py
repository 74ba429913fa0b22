"""The command line that the simulation studies share.

A study has parts, and each part saves one table. A part is usually a list of cells, which run in a
pool of processes and are saved as they finish. Each cell seeds its generator with its own name, so
its results do not depend on which other cells are run.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from result_tables import RESULTS, Row, append, grouped, read, show
from tqdm import tqdm


@dataclass(frozen=True)
class Cell:
    """One setting of a simulation, and the function that measures it."""

    setting: Row
    """What tells this cell from the others of its part. Its rows start with these columns."""
    work: Callable[..., list[Row]]
    """The function, which is called as ``work(rng, samples, **setting)``."""
    samples: int = 1

    @property
    def name(self) -> str:
        return " ".join(map(str, self.setting.values()))


@dataclass(frozen=True)
class Simulation:
    """A part that consists of cells."""

    cells: list[Cell]
    digest: Callable[[list[Row]], None]
    """The function that prints a summary of all the cells' rows."""


SingleRun = Callable[[], Iterable[Row]]
"""A part without cells. It runs in this process, and its docstring is its table's title."""


def _run_cell(cell: Cell, seed: int, scale: float) -> list[Row]:
    rng = np.random.default_rng([seed, zlib.crc32(cell.name.encode())])
    rows = cell.work(rng, math.ceil(scale * cell.samples), **cell.setting)
    return [{"cell": cell.name, "seed": seed} | cell.setting | row for row in rows]


def _saved_rows(path: Path) -> dict[str, list[Row]]:
    """Read the rows that are saved, by the name of their cell."""
    return {str(name): rows for (name,), rows in grouped(read(path), "cell").items()}


def _run_cells(cells: list[Cell], path: Path, options: argparse.Namespace) -> list[str]:
    """Run cells and save their rows. Return the names of those that raised an error."""
    # The new processes read these variables as they load NumPy.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    pool = ProcessPoolExecutor(options.jobs, mp_context=multiprocessing.get_context("spawn"))
    broken = []
    try:
        names = {
            pool.submit(_run_cell, cell, seed=options.seed, scale=options.scale): cell.name
            for cell in cells
        }
        for future in tqdm(as_completed(names), desc=path.stem, total=len(names), unit=" cells"):
            error = future.exception()
            if error is None:
                append(path, future.result())
            else:
                traceback.print_exception(error)
                broken.append(names[future])
    finally:
        pool.shutdown(cancel_futures=True)
    return broken


def _simulate(part: Simulation, path: Path, options: argparse.Namespace) -> list[str]:
    """Run the cells that are not yet saved, print the summary, and name the cells that raised."""
    words = set(options.only.split())
    asked = [cell for cell in part.cells if words <= set(cell.name.split())]
    done = _saved_rows(path)
    broken = _run_cells([cell for cell in asked if cell.name not in done], path, options)

    saved = _saved_rows(path)
    rows = [row for cell in part.cells for row in saved.get(cell.name, [])]
    if rows:
        part.digest(rows)
    return broken


def _parse_options(description: str, parts: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=parts, default=parts)
    parser.add_argument("--only", default="", help="run the cells whose names hold these words")
    parser.add_argument("--scale", type=float, default=1.0, help="fraction of the samples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="number of processes")
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder of the saved tables")
    parser.add_argument("--resume", action="store_true", help="keep the cells already in --out")
    return parser.parse_args()


def run_study(study: str, description: str, parts: dict[str, Simulation | SingleRun]) -> Path:
    """Run the parts that the command line asks for, and return the folder of their tables."""
    options = _parse_options(description, list(parts))
    options.out.mkdir(parents=True, exist_ok=True)
    broken = []
    for name in options.parts:
        part = parts[name]
        path = options.out / f"{study}_{name}.csv"
        if not options.resume:
            path.unlink(missing_ok=True)
        if isinstance(part, Simulation):
            broken += _simulate(part, path, options)
        else:
            if not path.exists():
                append(path, list(part()))
            show(part.__doc__ or name, read(path))
    if broken:
        sys.exit(f"These cells raised an error, and were not saved: {'; '.join(broken)}")
    return options.out
