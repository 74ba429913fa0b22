"""The digest and the picture of the coverage study's saved tables."""

from __future__ import annotations

from pathlib import Path
from statistics import mean, median

from result_tables import Row, grouped, read, show

AGREEMENT = 0.025


def _span(rows: list[Row], name: str = "coverage") -> str:
    return f"{min(row[name] for row in rows):.3f}–{max(row[name] for row in rows):.3f}"


def _comparison(rows: list[Row]) -> list[Row]:
    for row in rows:
        row["gap"] = row["our_coverage"] - row["coverage"]
        row["column"] += " (model E)" * (row["model"] == "E")
    return [
        {
            "paper": paper,
            "column": column,
            "cells": len(cells),
            f"within {AGREEMENT}": sum(abs(row["gap"]) <= AGREEMENT + 1e-9 for row in cells),
            "mean difference": f"{mean(row['gap'] for row in cells):+.3f}",
            "largest": f"{max((row['gap'] for row in cells), key=abs):+.3f}",
        }
        for (paper, column), cells in grouped(rows, "paper", "column").items()
    ]


def _family(row: Row) -> str:
    if row["design"] == "fang-E":
        return "Unequal variances (Fang's E)"
    if row["design"].startswith("zhao-yang"):
        return "Zhao and Yang's"
    events = round(row["n"] * (1 - row["censoring"]), 6)
    return f"Equal variances, {'25 or more' if events >= 25 else 'under 25'} events"


def _coverage(rows: list[Row], *names: str) -> list[Row]:
    return [
        dict(zip(names, key, strict=True))
        | {
            "intervals": len(cells),
            "coverage": _span(cells),
            "asymptotic": _span(cells, "asymptotic_coverage"),
            "median width": f"{median(row['median_width'] for row in cells):.2f}",
            "most failed": f"{max(row['failed'] / row['samples'] for row in cells):.1%}",
            "most infinite": f"{max(r['infinite'] / r['width_samples'] for r in cells):.1%}",
        }
        for key, cells in sorted(grouped(rows, *names).items())
    ]


def _statistics(rows: list[Row]) -> list[Row]:
    return [
        {"method": method, "statistic": statistic}
        | {
            f"{row['design']}, n = {row['n']}, {row['censoring']:.0%}": (
                f"{row['coverage']:.3f} ({row['median_width']:.2f})"
            )
            for row in cells
        }
        for (method, statistic), cells in grouped(rows, "method", "statistic").items()
    ]


def _draw(published: list[Row], defaults: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    names = {"fang-2013": "Fang", "zhao-yang-2008": "Zhao–Yang", "bouadoumou-2011": "Bouadoumou"}
    columns = grouped((row for row in published if row["model"] != "E"), "paper", "column")
    left.axvspan(-AGREEMENT, AGREEMENT, color="0.9")
    for place, cells in enumerate(columns.values()):
        heights = [place + 0.6 * (k / len(cells) - 0.5) for k in range(len(cells))]
        left.scatter([row["gap"] for row in cells], heights, 7, color="C0", alpha=0.6)
    left.set_yticks(range(len(columns)), [f"{names[paper]}: {name}" for paper, name in columns])
    left.invert_yaxis()
    left.set(xlabel="censel's coverage less the published one")
    left.set_title(f"The papers' cells, with a band of ±{AGREEMENT}")
    rows = [row for row in defaults if row["design"] != "fang-E" and row["method"] != "median"]
    events = [row["n"] * (1 - row["censoring"]) for row in rows]
    right.axhspan(0.935, 0.965, color="0.9")
    for name, label, marker in (
        ("asymptotic_coverage", "Asymptotic", "x"),
        ("coverage", "Default", "o"),
    ):
        right.scatter(
            events, [row[name] for row in rows], 12, marker=marker, alpha=0.6, label=label
        )
    right.set(xscale="log", xlabel="Expected events", ylabel="Coverage of the 95% interval")
    right.set_xticks([10, 25, 50, 100, 200], ["10", "25", "50", "100", "200"])
    right.set_title("Equal variances: Gehan, Kendall and B–J")
    right.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def report(folder: Path) -> None:
    published, papers, five, statistics, many = (
        read(folder / f"coverage_{part}.csv")
        for part in ("published", "papers", "five", "statistics", "many")
    )
    show("Against the published tables", _comparison(published))
    by_family = [row | {"designs": _family(row)} for row in papers]
    show("Default 95% intervals", _coverage(by_family, "designs", "method"))
    show("Five covariates", _coverage(five, "n", "method"))
    show("Each statistic's coverage (and median width)", _statistics(statistics))
    show("Just past the end of resampling", _coverage(many, "method"))
    errors = sum(row["shortcut_errors"] for row in papers + five + statistics + many)
    print(f"\nSamples on which the shortcut and the computed interval disagree: {errors}")
    if published:
        _draw(published, papers, folder / "coverage.png")
