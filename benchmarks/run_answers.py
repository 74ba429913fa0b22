"""Measure the coverage of `estimate`, the level and power of `check`, and the cost of both.

    python benchmarks/run_answers.py [--parts coverage checks cost] [--scale 0.1]

It saves benchmarks/results/answers_*.csv and prints their digest. Run nothing else during `cost`,
which needs lifelines.
"""

from __future__ import annotations

import os
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import answer_designs as designs
import numpy as np
from cell_runner import Cell, Simulation, run_study
from numpy.random import Generator
from result_tables import Row, grouped, show
from speed_tools import draw, shortest

import censel

METHODS = ("gehan", "buckley-james")
PARAMETRIC_SAMPLES = 40  # its widths hardly vary


def coverage(rng: Generator, samples: int, design: str, n: int, law: str, method: str) -> list[Row]:
    warnings.simplefilter("ignore", censel.CenselWarning)
    given = 4.0 if design == "given" else 0.0
    truth = designs.answers(law, designs.LEVEL + designs.NEW[0] @ designs.SLOPES, 1.0, given)
    questions, ends, parametric = designs.questions(given), [], []
    for k in range(samples):
        data = designs.study(rng, n, law, design)
        fit = censel.fit(**data, method=method, workers=1)
        ends.append([fit.estimate(designs.NEW, **q).conf_int[0] for q in questions.values()])
        if k < PARAMETRIC_SAMPLES:  # the parametric model is given exact times
            exact = designs.study(rng, n, law, "plain") if design == "monthly" else data
            parametric.append(designs.parametric_widths(exact, law, given))
    lower, upper = np.transpose(ends, (2, 1, 0))
    return [
        {
            "quantity": name,
            "samples": samples,
            "coverage": round(float(np.mean((lower[j] <= truth[j]) & (truth[j] <= upper[j]))), 4),
            "too_high": round(float(np.mean(lower[j] > truth[j])), 4),
            "unbounded": round(float(np.mean(~np.isfinite(upper[j] - lower[j]))), 4),
            "width": round(float(np.median(upper[j] - lower[j])), 4),
            "parametric_width": round(float(np.median(parametric, axis=0)[j]), 4),
        }
        for j, name in enumerate(questions)
    ]


def show_coverage(rows: list[Row]) -> None:
    keys = ("design", "n", "law", "method")
    table = [
        dict(zip(keys, cell, strict=True))
        | {
            r["quantity"]: f"{r['coverage']:.3f} ({r['width'] / r['parametric_width']:.2f})"
            for r in found
        }
        for cell, found in grouped(rows, *keys).items()
    ]
    show("Coverage of 95% intervals (median width over the correct parametric model's)", table)


def checks(rng: Generator, samples: int, design: str, n: int, law: str, method: str) -> list[Row]:
    warnings.simplefilter("ignore", censel.CenselWarning)
    rejected = defaultdict(list)
    for _ in range(samples):
        if design.startswith("wrong"):
            data = designs.departure(rng, n, design.split()[1])
        else:
            data = designs.study(rng, n, law, design)
        result = censel.fit(**data, method=method, workers=1).check(rng=rng, n_resamples=199)
        for check, term, pvalue in zip(result.check, result.term, result.pvalue, strict=True):
            rejected[check if check == "link" else f"{check} {term}"].append(pvalue <= 0.05)
    return [{"samples": samples} | {k: round(float(np.mean(v)), 4) for k, v in rejected.items()}]


def show_checks(rows: list[Row]) -> None:
    table = [{k: v for k, v in row.items() if k not in ("cell", "seed")} for row in rows]
    show("Share rejected at the 5% level", table)


def cost(n: int = 10**6) -> Iterator[Row]:
    """Five covariates: seconds, those of what the call is set against, and its peak memory"""
    import pandas as pd
    from lifelines import CoxPHFitter

    warnings.simplefilter("ignore", censel.CenselWarning)
    X, time, event = draw(n)
    fit, new, middle = censel.fit(X, time, event), X[:10_000], float(np.median(time))
    calls = {
        "estimate(quantile=)": partial(fit.estimate, new, quantile=0.1),
        "estimate(survival_at=)": partial(fit.estimate, new, survival_at=middle),
        "estimate(mean_to=, given=)": partial(fit.estimate, new, mean_to=middle, given=middle / 4),
        "check()": fit.check,
    }
    seconds = shortest({"summary()": fit.summary} | calls, 2)
    X, time, event = draw(400)
    frame = pd.DataFrame(X).rename(columns=str).assign(time=time, event=event)
    small = {"check()": censel.fit(X, time, event).check}
    cox = {"lifelines' Cox fit": partial(CoxPHFitter().fit, frame, "time", "event")}
    for rows, works, times in ((n, calls, seconds), (400, small, shortest(cox | small, 10))):
        against = next(iter(times))
        for name, work in works.items():
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield {
                "call": name, "rows": rows, "seconds": round(times[name], 4), "against": against,
                "ratio": round(times[name] / times[against], 3), "peak_mb": round(peak / 1e6, 1),
            }  # fmt: skip


def _cells(work: object, samples: int, settings: list[tuple[str, int, str, str]]) -> list[Cell]:
    names = ("design", "n", "law", "method")
    return [Cell(dict(zip(names, setting, strict=True)), work, samples) for setting in settings]


_PLAIN = [("plain", n, law, m) for n in (100, 250, 2000) for law in designs.LAWS for m in METHODS]
_OTHERS = [
    ("given", 250, "extreme", "gehan"),
    ("clusters", 250, "normal", "buckley-james"),
    ("monthly", 250, "extreme", "gehan"),
]
_TRUE = [
    (design, n, law, method)
    for design, sizes in (("plain", (100, 250, 1000)), ("monthly", (250, 1000)))
    for n in sizes
    for law, method in zip(("extreme", "normal"), METHODS, strict=True)
]
_WRONG = [(f"wrong {kind}", 250, "normal", "gehan") for kind in ("form", "link", "spread")]
_CHECKS = [
    *(
        cell
        for one in _TRUE
        for cell in _cells(
            checks, 2000 if one[1] == 250 or one[:2] == ("plain", 1000) else 1000, [one]
        )
    ),
    *_cells(checks, 1000, [("clusters", 250, "extreme", "gehan")]),
    *_cells(checks, 300, _WRONG),
]

PARTS = {
    "coverage": Simulation(_cells(coverage, 2000, _PLAIN + _OTHERS), show_coverage),
    "checks": Simulation(_CHECKS, show_checks),
    "cost": cost,
}

if __name__ == "__main__":
    run_study("answers", __doc__, PARTS)
