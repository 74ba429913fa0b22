"""How much work a test or an interval gets. This continues `effort`, which explains the terms.

A test minimises its statistic over the nuisance parameters, and an interval's end is where that
minimum crosses a cut-off. A search that misses the minimum leaves the statistic too large, and so
the interval too short. The measurements are on asymptotic 95% intervals, and on the test of a
*distant* value, 12 standard errors from the estimate.

A smooth statistic is minimised by its gradient. A rough one is *scanned*: evaluated at evenly
spaced points along each nuisance direction. An end is first found by secant steps. For a rough
statistic it is then improved on a *lattice*, which is an evenly spaced row of values of the
coefficient.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from censel._inference.effort import FAR, spare_evaluations, spare_likelihoods

# ---- Profiling out the nuisance parameters

INVISIBLE_ERROR = 0.02
"""An error in an interval's end that nobody would see: half a percent of a 95% interval's width."""

_NUISANCE_STEPS = 6
"""The most Gauss-Newton steps on the nuisance parameters' own equations. They follow U where it
bends away from its linear approximation, and halve an end's error in small samples ("no nuisance
steps")."""
_NUISANCE_TOLERANCE = 0.1
"""They stop within this share of the distance from the estimate. The statistic is at its minimum
there, so its relative error is the square of that share: 1%."""

_SCANS_PER_ROUGHNESS = 500
"""The points at which to look for a lower step of a rough statistic grow with the roughness at this
rate, from none at twice `INVISIBLE_ERROR`."""
_MOST_SCANS = 48
"""The cap on those points.

Both numbers are a compromise, since more scans go on helping. In small samples an end's error is
0.091 with "no scans", 0.040 with "at most 24 scans", 0.027 as it is, and 0.019 with "at most 96
scans". An interval then takes about 80, 600, 1,000 and 1,500 evaluations. The rate matters less:
halving or doubling it changes that error by a tenth at most."""

_LEAST_DIRECT_DISTANCE = 6
"""Within this distance the nuisance parameters are solved directly, however rough U is."""
_DIRECT_DISTANCE_SCALE = 6e-4
"""For a smoother U the distance is this over roughness^4. The two are equal at `LARGE_STEPS`."""


class NuisanceSearch(NamedTuple):
    """The limits of `Descent`, which minimises a statistic over the nuisance parameters.

    It solves their own equations, which gives the minimum to first order. It then spends
    ``n_evaluations`` of the statistic on looking for a lower value nearby.
    """

    roughness: float
    n_evaluations: int
    direct_distance: float
    """Farther from the estimate than this, the equations are solved at stops along the way."""
    tolerance: float
    max_steps: int
    far: float


def _smooth_evaluations(rows: int, size: int, n_nuisance: int) -> int:
    """Count the evaluations for the exact minimum of a smooth statistic: all that are spare.

    Each of ``size`` coefficients takes its share. One gradient needs two for each direction.
    Without this search, an end's error is 0.12 in small samples ("no smooth search").
    """
    n_evaluations = spare_likelihoods(rows, size) // size
    if n_nuisance == 0 or n_evaluations <= 2 * n_nuisance:
        return 0
    return n_evaluations


def _rough_evaluations(rows: int, size: int, n_nuisance: int, roughness: float) -> int:
    """Count the evaluations to spend on the lowest step of a rough statistic.

    A lower step lengthens the interval, by more the larger the steps are. The count is divided by
    the square of the number of directions, which leaves none for three or more.

    That buys speed at a cost in accuracy. With four or five covariates and 80 or 160 rows, an end's
    error is 0.13. Scanning would cut it to 0.02, for 27 times the evaluations ("12 scans for each
    direction").
    """
    if n_nuisance == 0:
        return 0
    wanted = min(_SCANS_PER_ROUGHNESS * (roughness - 2 * INVISIBLE_ERROR), _MOST_SCANS)
    affordable = spare_evaluations(rows, size) // max(size, 2) ** 2
    n_evaluations = min(int(wanted / n_nuisance**2), affordable)
    if n_evaluations < 2 * n_nuisance:  # not even one to each side along each direction
        return 0
    return n_evaluations


def _direct_distance(roughness: float) -> float:
    """Return how far from the estimate the nuisance parameters can be solved in one go.

    Far from its root a rough U is nearly flat, so a search that starts there gets lost. Stops on
    the way keep it near the root, which changes the distant test in a quarter of small samples ("no
    stops on the way"). A smoother U has more events, and is straight for longer. Sparing it the
    stops saves 8% of that test's evaluations in medium samples ("stops beyond 6 at any roughness").
    """
    return max(_LEAST_DIRECT_DISTANCE, _DIRECT_DISTANCE_SCALE / roughness**4)


def _nuisance_search(rows: int, size: int, n_nuisance: int, roughness: float) -> NuisanceSearch:
    if roughness == 0:
        n_evaluations = _smooth_evaluations(rows, size, n_nuisance)
        direct_distance = math.inf
    else:
        n_evaluations = _rough_evaluations(rows, size, n_nuisance, roughness)
        direct_distance = _direct_distance(roughness)
    return NuisanceSearch(
        roughness=roughness,
        n_evaluations=n_evaluations,
        direct_distance=direct_distance,
        tolerance=_NUISANCE_TOLERANCE,
        max_steps=_NUISANCE_STEPS,
        far=FAR,
    )


# ---- Finding an interval's end

_EXACT_END = 1e-5
"""A smooth statistic's end is found to this tolerance, if that is cheap. It buys only digits, so
that the end matches other software's: it moves by under 0.001, for 60% more evaluations ("no exact
smooth ends")."""
_SPARE_FOR_EXACT_END = 8
"""It is cheap if each coefficient has so many evaluations to spare."""
_TOLERANCE_PER_ROUGHNESS = 2
"""A rough statistic's crossing is blurred by about its roughness to each side."""
_COARSEST_END = 0.15
"""The secant search never stops at a longer step than this, however rough the statistic is. Without
that, one hard or small sample in a hundred ends at another crossing, a standard error or more away
("no cap on the secant tolerance")."""

_MOST_REFINEMENTS = 5
"""Each makes the lattice four times finer, so five fix an end to under 1e-4 standard errors."""
_LATTICE_OVERHEAD = 16
"""What a point of the lattice costs before any scan of the nuisance parameters, in evaluations."""

_MARGIN_PER_ROUGHNESS = 2
"""`ProfileEffort.margin` grows with the roughness at this rate. It finds a farther crossing in 7%
of small samples, for 45% more evaluations ("no margin")."""
_MOST_MARGIN = 0.5
"""The cap on that margin."""


class ProfileEffort(NamedTuple):
    """The work to spend on one profiled statistic and its interval."""

    roughness: float
    n_nuisance: int
    search: NuisanceSearch
    end_tolerance: float
    """The secant search for an end stops at so short a step."""
    n_refinements: int
    """How often the lattice around an end is refined. If zero, no lattice is searched."""
    margin: float
    """A step function can cross its cut-off several times. The search for the outermost crossing
    stops once the statistic's square root is this far above the cut-off's."""

    @property
    def is_visibly_rough(self) -> bool:
        """Whether U's steps could visibly move an interval's end."""
        return self.roughness > INVISIBLE_ERROR


def _end_tolerance(rows: int, size: int, roughness: float) -> float:
    """Return the secant's tolerance. Steps much shorter than U's own would only chase noise.

    Letting it grow with the roughness saves a tenth of the evaluations, and changes about one
    interval in a hundred ("secant tolerance always 0.02").
    """
    if roughness == 0 and spare_evaluations(rows, size) >= _SPARE_FOR_EXACT_END * size:
        return _EXACT_END
    return min(max(INVISIBLE_ERROR, _TOLERANCE_PER_ROUGHNESS * roughness), _COARSEST_END)


def _refinements(rows: int, size: int, roughness: float, n_evaluations: int) -> int:
    """Count the lattice's refinements: none if the steps are invisible, and more as they grow.

    With large steps an end sits on one particular jump, which can be located exactly. The count is
    cut to what the spare evaluations pay for, so a large sample has none. In small samples the
    lattice cuts an end's error from 0.066 to 0.027, for eight times the evaluations ("no lattice").
    """
    if roughness <= INVISIBLE_ERROR:
        return 0
    wanted = 1 + math.ceil(math.log2(roughness / INVISIBLE_ERROR))
    price = size * (_LATTICE_OVERHEAD + n_evaluations)
    n_rounds = 2 * spare_evaluations(rows, size) // price  # each side has its own budget
    affordable = max(n_rounds - 1, 0)  # the first round finds the lattice point to refine
    return min(wanted, affordable, _MOST_REFINEMENTS)


def profile_effort(*, rows: int, size: int, n_nuisance: int, roughness: float) -> ProfileEffort:
    """Apply the rules for nuisance parameters and for ends to one profile."""
    search = _nuisance_search(rows, size, n_nuisance, roughness)
    return ProfileEffort(
        roughness=roughness,
        n_nuisance=n_nuisance,
        search=search,
        end_tolerance=_end_tolerance(rows, size, roughness),
        n_refinements=_refinements(rows, size, roughness, search.n_evaluations),
        margin=min(_MARGIN_PER_ROUGHNESS * roughness, _MOST_MARGIN),
    )
