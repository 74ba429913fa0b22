"""The bundled data sets, against what their docstrings say of them."""

import re
import sys

import numpy as np
import pytest

from censel import datasets
from censel._optional import require


@pytest.mark.parametrize(
    ("name", "rows", "missing"),
    [
        ("freireich", 42, {}),
        ("stanford1974", 69, {"rejection": 4, "t5": 4}),
        ("stanford1980", 184, {"t5": 27}),
        ("bone_marrow", 137, {}),
        ("wilms", 1154, {}),
        ("retinopathy", 394, {}),
        ("channing", 458, {}),
        ("stanford_episodes", 172, {}),
        ("motors", 16, {}),
    ],
)
def test_rows_and_missing_values(name, rows, missing):
    data = getattr(datasets, f"load_{name}")()
    assert type(data) is dict
    assert {column.shape for column in data.values()} == {(rows,)}
    assert {k: np.isnan(v).sum() for k, v in data.items() if np.isnan(v).any()} == missing
    assert set(data["event"]) == {0, 1}
    frame = datasets.load(name, as_frame=True)
    assert list(frame) == list(data)
    np.testing.assert_array_equal(frame.to_numpy(), np.column_stack(list(data.values())))


def test_the_designs_are_as_described():
    assert datasets.load_motors()["count"].sum() == 40
    assert len(set(datasets.load_stanford_episodes()["patient"])) == 103
    assert len(set(datasets.load_retinopathy()["patient"])) == 197
    wilms, channing = datasets.load_wilms(), datasets.load_channing()
    np.testing.assert_array_equal(wilms["weight"], np.where(wilms["event"], 1, 5.93))
    assert (channing["entry_months"] < channing["age_months"]).all()


def test_each_load_is_fresh():
    datasets.load_freireich()["weeks"][:] = 0
    assert datasets.load_freireich()["weeks"].sum() == 541


def test_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match=r"'lung'.*'freireich', 'motors'"):
        datasets.load("lung")


def test_missing_dependency_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert len(datasets.load_freireich()) == 3
    with pytest.raises(ImportError, match="`pip install pandas`"):
        datasets.load_freireich(as_frame=True)
    with pytest.raises(ImportError, match=r'pip install scikit-learn.*"\.\[sklearn\]"'):
        require("sklearn", "sklearn")


@pytest.mark.parametrize("name", datasets.NAMES)
def test_each_loader_documents_its_rows_and_columns(name):
    loader = getattr(datasets, f"load_{name}")
    data = loader()
    assert f"The {len(data['event']):,} rows" in loader.__doc__
    assert re.findall(r"^ +- ``(\w+)``", loader.__doc__, re.MULTILINE) == list(data)
