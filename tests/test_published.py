"""The examples, against the figures that the papers print."""

import contextlib
import functools
import io
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[1] / "examples"


@functools.cache
def output(name):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    return printed.getvalue()


def row(name, label):
    """The published figures and ours, from the example's line with that label."""
    lines = [line.split("|") for line in output(name).splitlines()]
    (cells,) = (cells for cells in lines if cells[0].split() == label.split())
    return [np.array(cell.split(), float) for cell in cells[1:3]]


def assert_rounds_to(ours, figures):
    """Within half a unit of each last digit, and the example's own rounding."""
    for value, figure in zip(ours, figures.split(), strict=True):
        assert abs(value - float(figure)) <= 0.6 * 10.0 ** -len(figure.split(".")[1])


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_every_example_runs(name):
    assert output(name)
    assert "nan" not in output(name).split()


def test_the_stanford_analysis():
    assert output("stanford").count("157, with 102 events") == 2
    assert output("stanford").count("Converged: yes") == 2


@pytest.mark.parametrize(
    ("label", "figures"),
    [
        ("Synthetic, raw times", "9.22 21.232 12.01"),
        ("Synthetic, log times", "1.866 2.855 0.989"),
        ("Koul, log times", "2.124 1.233 -0.891"),
    ],
)
def test_leurgans_table_1(label, figures):
    assert_rounds_to(row("leurgans_1987", label)[1], figures)


def test_buckley_james_lies_within_leurgans_cycle():
    control, treatment, difference = row("leurgans_1987", "Buckley-James")[1]
    assert control == pytest.approx(1.825, abs=0.0015)
    assert 3.159 <= treatment <= 3.161
    assert 1.334 <= difference <= 1.337


@pytest.mark.parametrize(
    ("label", "figures"),
    [
        ("Buckley-James, t5", "3.229 -0.0148 -0.0028"),
        ("Koul, t5", "0.725 0.0244 0.250"),
        ("Pooled, t5", "3.024 -0.0080 -0.089"),
        ("Grouped, t5", "3.081 -0.0101 -0.069"),
        ("Buckley-James, age2", "1.353 0.1069 -0.0017"),
        ("Pooled, age2", "1.230 0.1025 -0.0015"),
        ("Grouped, age2", "1.511 0.0884 -0.0014"),
    ],
)
def test_leurgans_table_2(label, figures):
    """``figures`` are her formulas, evaluated independently on the bundled data."""
    published, ours = row("leurgans_1987", label)
    assert_rounds_to(ours, figures)
    # Her grouped -0.10 is a misprint, and her pooled intercept 2.981 is not reproduced.
    compared = ~np.isin(published, [-0.10, 2.981])
    assert (np.abs(ours - published) <= [0.02, 0.001, 0.003])[compared].all()


@pytest.mark.parametrize(
    ("label", "figures", "gap"),
    [
        ("I t5 Buckley-James", [-0.593], 0.003),
        ("I t5 ELEE", [-2.740, 0.645], 0.015),
        ("I t5 ELSD", [-0.596, 0.928], 0.005),
        ("II age Buckley-James", [-0.028], 0.0006),
        ("II age Koul", [0.055], 0.001),
        ("II age ELEE", [-0.065, 0.032], 0.0006),
        ("II age ELSD", [0.001, 0.128], 0.0015),
    ],
)
def test_fang_table_2(label, figures, gap):
    published, ours = row("fang_2013", label)
    assert published.tolist() == figures
    assert_allclose(ours, figures, atol=gap, rtol=0)


@pytest.mark.parametrize(
    ("covariate", "low", "high"),
    [
        ("fab", -1.4936, -0.1244),
        ("group", -0.9445, 0.0421),
        ("age_product", -1.0505, -0.1089),
        ("wait", -0.5731, 0.0214),
    ],
)
def test_bouadoumou_table_4(covariate, low, high):
    published, ours = row("bouadoumou_2011", f"EL1 {covariate}")
    assert published.tolist() == [low, high]
    assert_allclose(ours, published, atol=0.004 * (high - low), rtol=0)
