"""Tables and labels that LaTeX can set, whatever the names hold."""

import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import censel
from censel._results.drawing.canvas import literal
from censel._results.latex import escape, tabulars


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {programs}")


def typeset(text, folder, preamble=""):
    """The log of pdflatex, which must succeed."""
    opening = rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
    (folder / "table.tex").write_text(f"{opening}\n{text}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "table.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log
    return log


@pytest.fixture(scope="module")
def fitted(draw):
    x, time, event = draw(80)
    columns = {"β_2 & 5% #1": x[:, 0], "age": np.where(x[:, 1], "≥ 65 岁", "< 65")}
    return censel.fit(columns, time, event), columns


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("≥ 65", r"$\geq$ 65"),
        ("TGF-β", r"TGF-$\beta$"),
        ("ΔQ ≠ −1", r"$\Delta$Q $\neq$ $-$1"),
        ("CO₂ CD4⁺", r"CO\textsubscript{2} CD4\textsuperscript{+}"),
        ("Zürich 5 µg ± 1°", "Zürich 5 µg ± 1°"),
        ("Zu\N{COMBINING DIAERESIS}rich", "Zürich"),
        ("Śląsk", r"Śl{\fontencoding{T1}\selectfont\k{a}}sk"),
        ("中", r"\censelchar{中}{4E2D}"),
    ],
)
def test_how_a_name_is_written(name, expected):
    assert escape(name) == expected


def test_a_table_defines_a_command_only_if_it_uses_it(fitted):
    text = fitted[0].summary(statistic="wald").to_latex()
    assert r"age[T.$\geq$ 65 \censelchar{岁}{5C81}] & " in text
    assert text.index(r"\providecommand{\censelchar}") < text.index(r"\begin{tabular}")
    assert "providecommand" not in tabulars([[["", "β"], ["≥", "1"]]], [])


@needs("pdflatex")
def test_a_summary_compiles(fitted, tmp_path):
    typeset(2 * fitted[0].summary(statistic="wald").to_latex(), tmp_path)


@needs("pdflatex")
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_every_character_compiles(tmp_path, preamble):
    codes = [*range(0x3100), *range(0xFB00, 0xFB07), *range(0xFE00, 0xFFFE), 0x1F600]
    names = ["".join(map(chr, codes[k : k + 64])) for k in range(0, len(codes), 64)]
    typeset(tabulars([[["", "n"], [name, "1"]] for name in names], ["β ≥"]), tmp_path, preamble)


def test_labels_are_escaped_line_by_line_under_usetex():
    with matplotlib.rc_context({"text.usetex": True}):
        assert literal("_β ≥ 5%\n$a$") == r"\_$\beta$ $\geq$ 5\%" + "\n" + r"\$a\$"
    assert literal("β ≥ 5%") == "β ≥ 5%"


WALD = {"statistic": "wald"}
PLOTS = {
    "forest": lambda fit, x, ax: censel.plots.forest({"α#": fit.summary(**WALD)}, ax=ax),
    "survival": lambda fit, x, ax: censel.plots.survival(
        fit, {name: values[:2] for name, values in x.items()}, ax=ax
    ),
    "profile": lambda fit, x, ax: fit.profile(0, **WALD).plot(ax),
    "region": lambda fit, x, ax: fit.region(n_points=5, **WALD).plot(ax),
    "effect": lambda fit, x, ax: fit.effect("age", **WALD).plot(ax),
    "residuals": lambda fit, x, ax: fit.residuals().plot(x["β_2 & 5% #1"], ax=ax),
    "check": lambda fit, x, ax: fit.check(n_resamples=19).plot("form", "β_2 & 5% #1", ax=ax),
}


def labels_under_usetex(draw_on, fit, columns):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = Figure()
        draw_on(fit, columns, figure.subplots())
        return [text for text in figure.findobj(matplotlib.text.Text) if text.get_text()]


@pytest.mark.parametrize("draw_on", PLOTS.values(), ids=PLOTS)
def test_no_label_holds_what_latex_would_misread(fitted, draw_on):
    for label in labels_under_usetex(draw_on, *fitted):
        assert not set("%≥≤βα&") & set(label.get_text().replace(r"\%", "").replace(r"\&", ""))


@needs("latex", "dvipng")
def test_labels_compile_under_usetex(fitted):
    figure = labels_under_usetex(PLOTS["forest"], *fitted)[0].figure
    with matplotlib.rc_context({"text.usetex": True}):
        figure.axes[0].set_xticks([])  # Each label takes a run of LaTeX.
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    assert figure.axes[0].get_yticklabels()[1].get_window_extent().width > 50
