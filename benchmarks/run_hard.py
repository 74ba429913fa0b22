"""Look for crashes and contradictions on hard samples, and for warnings that are not deserved.

    python benchmarks/run_hard.py [--parts stories stute] [--scale 0.1]

It saves benchmarks/results/hard_*.csv and prints their digest. A seed that it lists is
reproduced by ``censel.fit(**hard_cases.hard_case(seed)).summary()``.
"""

from __future__ import annotations

from collections import Counter
from itertools import product

from cell_runner import Cell, Simulation, run_study
from hard_cases import examine, hard_case
from interval_tally import Analysis, Arguments, recorded_warnings, tally
from numpy.random import Generator
from result_tables import Row, grouped, show

import censel
from censel.simulate import DESIGNS

FAULTS = ("crashes", "foreign warnings", "outside, unflagged", "disagrees, unflagged")
COUNTS = ("fits", "refused", "flagged fits", "rows", "outside, flagged", "disagrees, flagged")
SYNTHETIC = ("koul", "leurgans", "stute")
FANG = ((50, 100, 500), (0.1, 0.3, 0.75))
SETTINGS = {  # the papers' sizes and censored shares
    "fang-A": FANG,
    "fang-B": FANG,
    "fang-C": FANG,
    "bouadoumou-3": ((50, 100, 200), (0.1, 0.3, 0.5, 0.75)),
    "bouadoumou-1": ((50, 100), (0.15, 0.3, 0.45, 0.6)),
    "fang-D": FANG,
}
FAILING = {"bouadoumou-1": "short follow-up", "fang-D": "censoring depends on x"}


def stories(rng: Generator, samples: int, block: str) -> list[Row]:
    by_method: dict[str, dict[int, tuple[Counter[str], float]]] = {}
    for seed in rng.integers(10**9, size=samples).tolist():
        by_method.setdefault(hard_case(seed)["method"], {})[seed] = examine(seed)
    rows = []
    for method, cases in sorted(by_method.items()):
        total = sum((found for found, _ in cases.values()), Counter())
        seconds, slowest = max((taken, seed) for seed, (_, taken) in cases.items())
        row = {"method": method} | {name: total[name] for name in COUNTS + FAULTS}
        for fault in FAULTS:
            row[f"seeds: {fault}"] = " ".join(str(s) for s in cases if cases[s][0][fault])
        rows.append(row | {"slowest, s": round(seconds, 3), "slowest seed": slowest})
    return rows


def show_stories(rows: list[Row]) -> None:
    table, faulty = [], []
    for (method,), group in (grouped(rows, "method") | {("all",): rows}).items():
        slowest = max(group, key=lambda row: row["slowest, s"])
        line = {"method": method} | {n: sum(row[n] for row in group) for n in COUNTS + FAULTS}
        table.append(line | {"slowest, s": f"{slowest['slowest, s']} ({slowest['slowest seed']})"})
    for ((method,), group), fault in product(grouped(rows, "method").items(), FAULTS):
        if seeds := " ".join(str(row[f"seeds: {fault}"]) for row in group).split():
            faulty.append({"method": method, "fault": fault, "seeds": " ".join(seeds[:8])})
    show("Hard small fits. Estimates outside their interval, and p-values against it", table)
    show("The first seeds of each fault; the saved table has them all", faulty)


def stute(rng: Generator, samples: int, design: str, n: int, censoring: float) -> list[Row]:
    """Stute's coverage, and how often each method's fit warns."""
    warned = dict.fromkeys(SYNTHETIC, 0)

    def draw() -> Arguments:
        X, time, event = DESIGNS[design].sample(n, censoring=censoring, rng=rng)
        for method in SYNTHETIC:
            with recorded_warnings() as caught:
                try:
                    censel.fit(X, time, event, method=method, workers=1)
                except ValueError:
                    continue
            warned[method] += any(isinstance(w.message, censel.CenselWarning) for w in caught)
        return {"X": X, "time": time, "event": event}

    analysis = Analysis("stute", {"method": "stute"})
    (row,) = tally(draw, DESIGNS[design].coef[0], (analysis,), samples)
    return [row | {f"{method} warns": count / samples for method, count in warned.items()}]


def show_stute(rows: list[Row]) -> None:
    table = []
    for (design, censoring), cells in grouped(rows, "design", "censoring").items():
        line = {"design": design, "assumption": FAILING.get(design, "holds"), "censored": censoring}
        line["n"] = " / ".join(str(cell["n"]) for cell in cells)
        line["Stute covers"] = " / ".join(f"{cell['coverage']:.3f}" for cell in cells)
        for name in (f"{method} warns" for method in SYNTHETIC):
            line[name] = " / ".join(f"{cell[name]:.1%}" for cell in cells)
        table.append(line | {"failed": sum(cell["failed"] for cell in cells)})
    show("Stute's default 95% interval, and the share of fits that warn", table)


PARTS = {
    "stories": Simulation(
        [Cell({"block": f"block {k}"}, stories, 500) for k in range(40)], show_stories
    ),
    "stute": Simulation(
        [
            Cell({"design": d, "n": n, "censoring": c}, stute, 500 if d in FAILING else 2_000)
            for d, setting in SETTINGS.items()
            for n, c in product(*setting)
        ],
        show_stute,
    ),
}

if __name__ == "__main__":
    run_study("hard", __doc__, PARTS)
