"""The picture of the speed benchmark's saved tables."""

from __future__ import annotations

from pathlib import Path

from result_tables import grouped, read


def draw(folder: Path) -> None:
    by_rows, by_columns = read(folder / "speed_rows.csv"), read(folder / "speed_columns.csv")
    if not (by_rows and by_columns):
        return
    try:
        from matplotlib.figure import Figure
    except ImportError:
        print('No picture: it needs matplotlib, from pip install ".[plot]"')
        return
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    time, memory, width = figure.subplots(1, 3)
    markers = dict(zip(grouped(by_rows + by_columns, "method"), "osD^vPX*", strict=False))
    for key, rows in grouped(by_rows, "method").items():
        style = {"marker": markers[key], "markersize": 4, "linewidth": 1}
        seconds = [row["fit, s"] + row["intervals, s"] for row in rows]
        time.loglog([row["n"] for row in rows], seconds, label=key[0], **style)
        large = [row for row in rows if row["n"] >= 10**5]
        memory.semilogx([row["n"] for row in large], [r["peak / input"] for r in large], **style)
    for key, rows in grouped(by_columns, "method").items():
        style = {"marker": markers[key], "markersize": 4, "linewidth": 1}
        width.loglog([row["p"] for row in rows], [row["fit, s"] for row in rows], **style)
    time.set(title="Fit and five default intervals", xlabel="Rows", ylabel="Seconds")
    memory.set(title="Peak memory, input included", xlabel="Rows", ylabel="Times the input's size")
    memory.set_ylim(bottom=0)
    width.set(title="Fit of 100,000 rows", xlabel="Covariates", ylabel="Seconds")
    for axes in (time, memory, width):
        axes.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(folder / "speed.png", dpi=110)
