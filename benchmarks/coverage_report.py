"""The summaries that the coverage study prints, one for each of its parts."""

from __future__ import annotations

from statistics import mean

from coverage_cells import is_median_design
from result_tables import Row, grouped, show


def _coverage_and_width(row: Row) -> str:
    return f"{row['coverage']:.3f} ({row['width']:.3g})"


def _setting_name(row: Row) -> str:
    return f"`{row['design']}`, n = {row['n']:,}, {row['censoring']:.0%} censored"


def _default_and_asymptotic(rows: list[Row]) -> str:
    """Give the mean coverage under the two calibrations."""
    by_calibration = grouped(rows, "calibration")
    default = mean(row["coverage"] for row in by_calibration["auto",])
    asymptotic = mean(row["coverage"] for row in by_calibration["asymptotic",])
    return f"{default:.3f} ({asymptotic:.3f})"


def _by_method(rows: list[Row]) -> Row:
    groups = grouped(rows, "method")
    return {method: _default_and_asymptotic(group) for (method,), group in groups.items()}


def _largest_share(rows: list[Row], count: str) -> str:
    """Find the largest share of a method's default intervals that are failed, or infinite."""
    shares = [row[count] / row["samples"] for row in rows if row["calibration"] == "auto"]
    return f"{max(shares):.1%}"


def _show_designs(rows: list[Row]) -> None:
    if not rows:
        return
    table = []
    for (design, n, censoring), cell in grouped(rows, "design", "n", "censoring").items():
        line = {"design": f"`{design}`", "n": n, "censored": f"{censoring:.0%}"}
        troubles = {count: _largest_share(cell, count) for count in ("failed", "infinite")}
        table.append(line | _by_method(cell) | troubles)
    table.append(dict.fromkeys(table[0], "") | {"design": "Mean"} | _by_method(rows))
    show("Coverage of the default 95% interval (and of the asymptotic one)", table)


def show_papers(rows: list[Row]) -> None:
    _show_designs([row for row in rows if not is_median_design(row["design"])])
    _show_designs([row for row in rows if is_median_design(row["design"])])


def _by_setting(rows: list[Row]) -> list[Row]:
    """Lay out a line for each method and statistic, and a column for each setting."""
    table = []
    for (method, statistic), group in grouped(rows, "method", "statistic").items():
        line = {"method": method, "statistic": statistic}
        table.append(line | {_setting_name(row): _coverage_and_width(row) for row in group})
    return table


def show_methods(rows: list[Row]) -> None:
    table = [
        {"method": method} | {_setting_name(row): _coverage_and_width(row) for row in group}
        for (method,), group in grouped(rows, "method").items()
    ]
    show("Each method: coverage of the default 95% interval (median width)", table)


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
                "published": f"{mean(row['published'] for row in entries):.3f}",
                "censel": f"{mean(row['coverage'] for row in entries):.3f}",
                "largest difference": f"{max(differences, key=abs):+.3f}",
            }
        )
    show("The mean coverage over each column's entries, at every confidence level", table)
