"""Simulated data and studies of coverage, width and power. See docs/simulation.md."""

from censel.simulate._collected import SCENARIOS
from censel.simulate._design import Design
from censel.simulate._published import DESIGNS
from censel.simulate._scenario import Scenario
from censel.simulate._study import Study, study

__all__ = ["DESIGNS", "SCENARIOS", "Design", "Scenario", "Study", "study"]

for _public in (Design, Scenario, Study, study):
    _public.__module__ = __name__
