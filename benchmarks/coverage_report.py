"""The summaries that the coverage study prints, one for each of its parts."""

from __future__ import annotations

from statistics import mean

from coverage_cells import is_median_design
from result_tables import Row, grouped, show

FEW_EVENTS = 25
"""The designs are grouped by whether they expect fewer events than this."""

AGREEMENT = 0.025
"""A repeated entry agrees with the published one if they are this close."""


def _coverage_and_width(row: Row) -> str:
    return f"{row['coverage']:.3f} ({row['width']:.3g})"


def _mean_and_range(rows: list[Row]) -> str:
    coverages = [row["coverage"] for row in rows]
    return f"{mean(coverages):.3f} ({min(coverages):.3f}–{max(coverages):.3f})"


def _largest_share(rows: list[Row], count: str) -> str:
    return f"{max(row[count] / row['samples'] for row in rows):.1%}"


def _setting_name(row: Row) -> str:
    return f"`{row['design']}`, n = {row['n']:,}, {row['censoring']:.0%} censored"


def _family(row: Row) -> str:
    if is_median_design(row["design"]):
        return "Zhao and Yang's"
    if row["design"] == "fang-E":
        return "Unequal variances"
    events = round(row["n"] * (1 - row["censoring"]))
    if events < FEW_EVENTS:
        return f"Under {FEW_EVENTS} events"
    return f"{FEW_EVENTS} or more events"


def show_papers(rows: list[Row]) -> None:
    labelled = [row | {"family": _family(row)} for row in rows]
    table = []
    for (family, method), group in grouped(labelled, "family", "method").items():
        default = [row for row in group if row["calibration"] == "auto"]
        asymptotic = [row for row in group if row["calibration"] == "asymptotic"]
        table.append(
            {
                "designs": family,
                "settings": len(default),
                "method": method,
                "default": _mean_and_range(default),
                "asymptotic": _mean_and_range(asymptotic),
                "most failed": _largest_share(default, "failed"),
                "most infinite": _largest_share(default, "infinite"),
            }
        )
    show("Coverage of the 95% interval: the mean over the settings (and its range)", table)


def _by_setting(rows: list[Row]) -> list[Row]:
    """Lay out a line for each method and statistic, and a column for each setting."""
    table = []
    for (method, statistic), group in grouped(rows, "method", "statistic").items():
        line = {"method": method, "statistic": statistic}
        table.append(line | {_setting_name(row): _coverage_and_width(row) for row in group})
    return table


def show_statistics(rows: list[Row]) -> None:
    show("Each statistic: coverage of the 95% interval (median width)", _by_setting(rows))


def show_large(rows: list[Row]) -> None:
    show("Large samples: coverage of the 95% interval (median width)", _by_setting(rows))


def show_calibrations(rows: list[Row]) -> None:
    table = []
    for (design,), cell in grouped(rows, "design").items():
        line = {"design": f"`{design}`"}
        for row in cell:
            infinite = row["infinite"] / row["samples"]
            line[f'`"{row["calibration"]}"`'] = f"{row['coverage']:.3f} ({infinite:.0%})"
        table.append(line)
    show("Each calibration: coverage of the 95% interval (and the share that are infinite)", table)


def show_skewed(rows: list[Row]) -> None:
    line = {row["method"]: _coverage_and_width(row) for row in rows}
    show("A skewed covariate: coverage of the 95% interval (median width)", [line])


def show_covariates(rows: list[Row]) -> None:
    names = ("n", "covariates", "events")
    table = []
    for sizes, cell in grouped(rows, *names).items():
        line = dict(zip(names, sizes, strict=True))
        for row in cell:
            line[row["method"]] = f"{row['coverage']:.3f} ({row['failed'] / row['samples']:.0%})"
        table.append(line)
    show("Many covariates: coverage of the 95% interval (and the share of fits that fail)", table)


def show_published(rows: list[Row]) -> None:
    table = []
    for (paper, column), entries in grouped(rows, "paper", "column").items():
        differences = [round(row["coverage"] - row["published"], 4) for row in entries]
        table.append(
            {
                "paper": paper,
                "column": column,
                "entries": len(entries),
                f"within {AGREEMENT}": sum(abs(each) <= AGREEMENT for each in differences),
                "mean difference": f"{mean(differences):+.3f}",
                "largest": f"{max(differences, key=abs):+.3f}",
            }
        )
    show("censel's coverage minus the published coverage", table)
