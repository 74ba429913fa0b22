"""Simulate censored data, and study the coverage, width and power of a method's intervals.

A `Design` describes a model with its censoring, and a `Scenario` a whole study with weights,
strata, clusters or entry times. `DESIGNS` and `SCENARIOS` hold built-in ones, by name. `study` fits
many samples from either, and returns a `Study`.
"""

# What each file is for:
#
# _design      Design, and the search for the constant that gives the censoring rate asked for.
# _published   DESIGNS, the designs of three published simulation studies.
# _scenario    Scenario.
# _collected   SCENARIOS, which are common ways of collecting survival data.
# _recording   The rounding of simulated times.
# _study       study(), which checks its arguments and then calls on the next three files.
# _replicate   The loop over samples, here or on an executor.
# _analysis    The fit to one sample, and whether its intervals cover the truth.
# _tally       Study, which sums up the samples.

from censel.simulate._collected import SCENARIOS
from censel.simulate._design import Design
from censel.simulate._published import DESIGNS
from censel.simulate._scenario import Scenario
from censel.simulate._study import study
from censel.simulate._tally import Study

__all__ = ["DESIGNS", "SCENARIOS", "Design", "Scenario", "Study", "study"]
