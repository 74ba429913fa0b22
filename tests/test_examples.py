"""The three worked reports run without a warning, and stay short."""

import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.mark.parametrize(
    ("name", "printed"),
    [("trial", "Median time"), ("life_test", "Time by which 10% fail"), ("churn", "Brier score")],
)
def test_a_worked_report(name, printed, tmp_path, monkeypatch, capsys):
    path = EXAMPLES / f"{name}.py"
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    pyplot.close("all")
    assert printed in capsys.readouterr().out
    assert len(path.read_text("utf-8").splitlines()) < 40
