"""Count failed fits, contradictions and warnings on samples that are hard to fit.

    python benchmarks/run_hard.py [--parts failures consistency assumptions] [--scale 0.1]

It saves benchmarks/results/hard_*.csv and prints their summaries. To repeat a fit whose seed it
lists, call ``censel.fit(**hard_cases.hard_case(seed)).summary()``.
"""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict

import numpy as np
from cell_runner import Cell, Simulation, run_study
from coverage_cells import paper_settings, setting
from hard_cases import FAULTS, examine, hard_case
from interval_tally import recorded_warnings
from numpy.random import Generator
from result_tables import Row, grouped, show
from speed_tools import METHODS, Data

import censel
from censel.simulate import DESIGNS

OUTCOMES = ("solved", "refused", "infinite", "hidden", "unsolved")
FAILURE_SAMPLES = 100

COUNTS = ("fits", "refused", "coefficients", "outside, warned", "disagrees, warned")
CONSISTENCY_BLOCKS = 4
FITS_IN_BLOCK = 500

WEIGHTING_METHODS = ("koul", "leurgans", "stute")
ASSUMPTIONS = {
    "fang-A": "hold",
    "fang-B": "hold",
    "bouadoumou-1": "short follow-up",
    "fang-D": "censoring depends on x",
}
ASSUMPTION_SAMPLES = 250


def outcome(data: Data, method: str) -> str:
    """Say how a fit ends, as one of `OUTCOMES`."""
    try:
        fit = censel.fit(*data, method=method, workers=1)
    except ValueError:
        return "refused"
    if fit.converged:
        return "solved"
    if np.isinf(fit.coef).any():
        return "infinite"
    return "hidden" if "hides" in fit.message else "unsolved"


def failures(rng: Generator, samples: int, design: str, n: int, censoring: float) -> list[Row]:
    """Count how each method's fits end."""
    draws = [DESIGNS[design].sample(n, censoring=censoring, rng=rng) for _ in range(samples)]
    rows = []
    with warnings.catch_warnings(action="ignore", category=censel.CenselWarning):
        for method in METHODS:
            counts = Counter(outcome(data, method) for data in draws)
            rows.append({"method": method} | {name: counts[name] for name in OUTCOMES})
    return rows


def _totals(rows: list[Row], names: tuple[str, ...]) -> Row:
    return {name: sum(row[name] for row in rows) for name in names}


def show_failures(rows: list[Row]) -> None:
    table = [
        {"method": method} | _totals(group, OUTCOMES)
        for (method,), group in grouped(rows, "method").items()
    ]
    show("How the fits end, in all the designs together", table)


def consistency(rng: Generator, samples: int, block: str) -> list[Row]:
    """Summarise random hard cases, and count what `hard_cases.examine` finds, by method."""
    findings: dict[str, dict[int, Counter[str]]] = defaultdict(dict)
    for seed in rng.integers(10**9, size=samples).tolist():
        findings[hard_case(seed)["method"]][seed] = examine(seed)
    rows = []
    for method, by_seed in sorted(findings.items()):
        faulty = [seed for seed, found in by_seed.items() if any(found[name] for name in FAULTS)]
        row = {"method": method} | _totals(list(by_seed.values()), COUNTS + FAULTS)
        rows.append(row | {"faulty seeds": " ".join(map(str, faulty))})
    return rows


def show_consistency(rows: list[Row]) -> None:
    table = [
        {"method": method} | _totals(group, COUNTS + FAULTS)
        for (method,), group in grouped(rows, "method").items()
    ]
    table.append({"method": "all"} | _totals(rows, COUNTS + FAULTS))
    show("Estimates outside their interval, and p-values that disagree with it", table)
    seeds = [str(row["faulty seeds"]) for row in rows if row["faulty seeds"]]
    print(f"\nSeeds with a fault: {' '.join(seeds) or 'none'}")


def _covers_and_warns(data: Data, method: str, truth: float) -> tuple[bool, bool]:
    """Tell whether the default interval covers, and whether an assumption is reported to fail."""
    with recorded_warnings() as caught:
        try:
            fit = censel.fit(*data, method=method, workers=1)
        except ValueError:
            return False, False
        ((low, high),) = fit.conf_int()
    warned = any(isinstance(each.message, censel.AssumptionWarning) for each in caught)
    return bool(low <= truth <= high), warned


def assumptions(rng: Generator, samples: int, design: str, n: int, censoring: float) -> list[Row]:
    """Measure the methods that weight by the censoring distribution, and how often they warn."""
    draws = [DESIGNS[design].sample(n, censoring=censoring, rng=rng) for _ in range(samples)]
    rows = []
    for method in WEIGHTING_METHODS:
        results = [_covers_and_warns(data, method, DESIGNS[design].coef[0]) for data in draws]
        coverage, warns = np.mean(results, axis=0)
        rows.append({"method": method, "samples": samples, "coverage": coverage, "warns": warns})
    return rows


def show_assumptions(rows: list[Row]) -> None:
    table = []
    for (design, n, censoring), cell in grouped(rows, "design", "n", "censoring").items():
        line = {"design": design, "assumptions": ASSUMPTIONS[design], "n": n}
        line["censored"] = f"{censoring:.0%}"
        for row in cell:
            line[row["method"]] = f"{row['coverage']:.3f} ({row['warns']:.0%})"
        table.append(line)
    show("Coverage of the default 95% interval (and the share of fits that warn)", table)


ASSUMPTION_SETTINGS = [
    setting("fang-A", 100, 0.3),
    setting("fang-A", 500, 0.75),
    setting("fang-B", 50, 0.75),
    setting("bouadoumou-1", 50, 0.3),
    setting("bouadoumou-1", 100, 0.6),
    setting("fang-D", 100, 0.3),
    setting("fang-D", 500, 0.3),
]

PARTS = {
    "failures": Simulation(
        [Cell(chosen, failures, FAILURE_SAMPLES) for chosen in paper_settings()], show_failures
    ),
    "consistency": Simulation(
        [
            Cell({"block": f"block {k}"}, consistency, FITS_IN_BLOCK)
            for k in range(CONSISTENCY_BLOCKS)
        ],
        show_consistency,
    ),
    "assumptions": Simulation(
        [Cell(chosen, assumptions, ASSUMPTION_SAMPLES) for chosen in ASSUMPTION_SETTINGS],
        show_assumptions,
    ),
}

if __name__ == "__main__":
    run_study("hard", __doc__, PARTS)
