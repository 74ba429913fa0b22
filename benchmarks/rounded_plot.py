"""The picture of coverage against the number of rows, on times in whole months."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure
from result_tables import Row, grouped

AS_EXACT = "gehan, as exact"
LINES = {
    "gehan": {"label": "As rounded (the default)", "color": "C0", "marker": "o"},
    AS_EXACT: {"label": "As exact (resolution=0)", "color": "C3", "marker": "s", "ls": "--"},
}


def draw(rows: list[Row], path: Path) -> None:
    """Draw a panel for each study and slope that was analysed both ways."""
    panels = grouped((row for row in rows if row["analysis"] == AS_EXACT), "study", "beta")
    if not panels:
        return
    curves = grouped(sorted(rows, key=lambda row: row["n"]), "study", "beta", "analysis")
    sizes = sorted({row["n"] for row in rows})

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    (grid,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (study, beta) in zip(grid, sorted(panels), strict=True):
        axes.axhline(0.95, color="0.6", linewidth=1)
        for analysis, style in LINES.items():
            curve = curves[study, beta, analysis]
            axes.semilogx([row["n"] for row in curve], [row["coverage"] for row in curve], **style)
        axes.set(title=f"{study.capitalize()}, β = {beta:g}", xlabel="Rows", ylim=(-0.04, 1.04))
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
        axes.minorticks_off()
        axes.margins(x=0.15)

    grid[0].set_ylabel("Coverage of Gehan's 95% interval")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
