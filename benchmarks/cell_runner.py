"""The command line of a simulation study: its cells run in a pool, and are saved as they end."""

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
    setting: Row
    """What tells this cell from the others of its part, as the first columns of its rows."""
    work: Callable[..., list[Row]]
    """Called as ``work(rng, samples, **setting)``."""
    samples: int = 1

    @property
    def name(self) -> str:
        return " ".join(map(str, self.setting.values()))


@dataclass(frozen=True)
class Simulation:
    cells: list[Cell]
    digest: Callable[[list[Row]], None]


Timing = Callable[[], Iterable[Row]]  # runs alone, in this process; its docstring is the title


def _run_cell(cell: Cell, seed: int, scale: float) -> list[Row]:
    rng = np.random.default_rng([seed, zlib.crc32(cell.name.encode())])
    rows = cell.work(rng, math.ceil(scale * cell.samples), **cell.setting)
    return [{"cell": cell.name, "seed": seed} | cell.setting | row for row in rows]


def _simulate(part: Simulation, path: Path, options: argparse.Namespace) -> list[str]:
    """Run the cells that `path` lacks, print the digest, and name the cells that raised."""
    done, broken = {str(row["cell"]) for row in read(path)}, []
    asked = [cell for cell in part.cells if set(options.only.split()) <= set(cell.name.split())]
    cells = [cell for cell in asked if cell.name not in done]
    # Fresh processes read these as they load NumPy.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    pool = ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn"))
    try:
        names = {pool.submit(_run_cell, c, options.seed, options.scale): c.name for c in cells}
        for future in tqdm(as_completed(names), path.stem, len(names), unit=" cells"):
            if (error := future.exception()) is None:
                append(path, future.result())
            else:
                traceback.print_exception(error)
                broken.append(names[future])
    finally:
        pool.shutdown(cancel_futures=True)
    saved = grouped((row | {"cell": str(row["cell"])} for row in read(path)), "cell")
    if rows := [row for cell in part.cells for row in saved.get((cell.name,), [])]:
        part.digest(rows)
    return broken


def run_study(study: str, description: str, parts: dict[str, Simulation | Timing]) -> Path:
    """Run the parts that the command line asks for, and return the folder of their tables."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=list(parts), default=list(parts))
    parser.add_argument("--only", default="", help="run the cells whose names hold these words")
    parser.add_argument("--scale", type=float, default=1.0, help="fraction of the samples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--out", type=Path, default=RESULTS)
    parser.add_argument("--resume", action="store_true", help="keep the cells already in --out")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    broken = []
    for name in options.parts:
        part, path = parts[name], options.out / f"{study}_{name}.csv"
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
