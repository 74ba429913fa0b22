"""The public objects of the simulation package can be inspected, and their pickles stay valid."""

import inspect
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_equal

from censel import simulate


@pytest.mark.parametrize("name", ["Design", "Scenario", "Study", "study"])
def test_the_source_can_be_found(name):
    assert f" {name}" in inspect.getsource(getattr(simulate, name))


def test_saved_designs_and_scenarios_draw_the_same_samples():
    """The file holds the built-in designs and scenarios, by name, as version 0.1.0 pickled them."""
    saved = pickle.loads(Path(__file__).with_name("built_in.pickle").read_bytes())
    built_in = {**simulate.DESIGNS, **simulate.SCENARIOS}
    assert len(saved) == 21

    for name, design in saved.items():
        assert type(design) is type(built_in[name])
        assert_equal(design.sample(500, rng=1), built_in[name].sample(500, rng=1))
