"""How much work each search gets: the rules that trade time for accuracy.

Two quantities decide nearly everything here.

*Roughness* is how far the estimating function U strays from a plane within a standard error of
the estimate, in its own standard deviations. Most methods' U is a step function, whose steps
shrink as events accrue. A search goes on until its error is small beside a standard error, so a
rougher U needs more work, and a smooth one (roughness zero) the least.

*Spare evaluations* are the evaluations of U that fit in about two milliseconds. A small sample
has thousands and a large one none. Accuracy that statistics does not need, but that lets a small
example match a textbook's digits, is bought with these alone.

Distances are in standard errors. ``size`` is the number of parameters, and a *misfit* is the
length of U in standard deviations. A number that shapes one algorithm, such as how fast a step
grows, stands beside that algorithm instead. So do the statistical choices of the bootstrap.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from censel._types import Floats

# ---- The price of an evaluation

SPARE_WORK = 2e6
"""The nanoseconds that a search may spend on accuracy alone, which is too little to notice."""

WORK_FOR_THREADS = 1e6
"""Tasks share threads only if they take so many nanoseconds in all. Starting one takes time too."""

_SORT_COST = 12.0
_CALL_COST = 400
"""Rough nanoseconds to sort one residual and to call a kernel. A covariate adds one a row."""


def evaluation_cost(rows: int, size: int) -> float:
    """Estimate the nanoseconds that one evaluation of U takes.

    A formula stands in for a clock, so that no result depends on the machine or on its load.
    """
    return rows * (_SORT_COST + size) + _CALL_COST


def spare_evaluations(rows: int, size: int) -> int:
    """Count the evaluations of U that fit in `SPARE_WORK`."""
    return int(SPARE_WORK / evaluation_cost(rows, size))


def _spare_likelihoods(rows: int, size: int) -> int:
    """Count likewise the evaluations that also form U's variance, which has size^2 entries."""
    return spare_evaluations(rows, size**2)


# ---- Measuring U's slope, which gives the standard errors

LARGE_STEPS = 0.1
"""Above this roughness one step of U can dominate a difference, so one difference is not enough."""

_WIDTH_PER_ROOT_EVENT = 0.12
"""U bends over a fixed range of the parameters, while standard errors shrink as events^(-1/2). So
the stretch on which it is straight, counted in standard errors, grows as events^(1/2)."""
_NARROWEST_DIFFERENCE = 1.0
_WIDEST_DIFFERENCE = 8.0
"""The bounds on a difference's width. By the upper one, U's steps have long been averaged out."""

_EVENTS_FOR_ONE_SIDE = 20_000
_ONE_SIDED_WIDTH = 3.0
"""With so many events along every axis, U is straight enough to be differenced on one side only,
over this width. That halves the evaluations where they cost most."""

_SPARE_TO_CHECK_STD_ERR = 16
"""The evaluations that checking one standard error takes: about eight to each side."""


class Differences(NamedTuple):
    """Where U is evaluated to measure its slope."""

    widths: Floats
    """The distance from the point along each axis."""
    one_sided: bool = False


def plan_differences(informative_events: Floats) -> Differences:
    """Choose differences as wide as U is straight, since a wide one averages over more steps."""
    if informative_events.min() >= _EVENTS_FOR_ONE_SIDE:
        return Differences(np.full(len(informative_events), _ONE_SIDED_WIDTH), one_sided=True)
    widths = _WIDTH_PER_ROOT_EVENT * np.sqrt(informative_events)
    return Differences(np.clip(widths, _NARROWEST_DIFFERENCE, _WIDEST_DIFFERENCE))


def needs_diagonal_differences(roughness: float, *, spare: int, size: int) -> bool:
    """Say whether to average the slope over 2 size^2 further differences, twice as wide."""
    return roughness > LARGE_STEPS and spare >= 2 * size**2


def needs_std_err_check(roughness: float, *, rows: int, size: int) -> bool:
    """Say whether to check the standard errors against U itself, and correct any far too small."""
    if roughness <= LARGE_STEPS:
        return False
    return _spare_likelihoods(rows, size) >= _SPARE_TO_CHECK_STD_ERR * size


# ---- Solving U = 0

ROOT_TOLERANCE = 2e-3
"""Newton's method stops at so short a step, which leaves the estimate good to two decimals of a
standard error."""

NEGLIGIBLE_MISFIT = 0.01
"""No search tries to improve on this misfit. It is worth a hundredth of a standard error."""

ROOT_MISFIT = 0.1
"""A step function seldom equals zero, so a point with this misfit counts as a root."""
_EQUATIONS_AT_ROOT_MISFIT = 8
"""That limit applies to so many equations. See `root_misfit` for more."""

_SPARE_TO_POLISH = 40
"""With more spare evaluations than this for each parameter, a root is improved further."""

_FINEST_BISECTION = 1e-11
"""Bisection stops at this width, below which rounding decides the order of the residuals."""
_SPARE_TO_BISECT = 4
"""Bracketing a sign change takes about so many evaluations, so fewer would gain nothing."""


def root_misfit(size: int) -> float:
    """Return the largest misfit that counts as a root, and so as convergence.

    U's steps add up over its equations, while each coefficient feels only its own share. So with
    many equations the limit grows, until it allows `ROOT_MISFIT` for each of them.
    """
    growth = min(size / _EQUATIONS_AT_ROOT_MISFIT, size**0.5)
    return ROOT_MISFIT * max(1.0, growth)


def target_misfit(rows: int, size: int) -> float:
    """Return the misfit at which the search for a root stops trying.

    A large sample stops at the first point that counts as a root. A small one spends its spare
    evaluations on a better one, so that the estimate depends less on the path that led to it.
    """
    share = _SPARE_TO_POLISH * size / (spare_evaluations(rows, size) + 1)
    return max(root_misfit(size) * min(share, 1.0), NEGLIGIBLE_MISFIT)


def needs_bisection(misfit: float, *, rows: int) -> bool:
    """Say whether to find a single parameter by bisection, after Newton's method left this misfit.

    That is necessary where U jumps across zero. It is also done if it is cheap, since it gives
    the exact point at which U changes sign, which is the textbook's estimate.
    """
    return misfit > NEGLIGIBLE_MISFIT or spare_evaluations(rows, 1) > _SPARE_TO_BISECT


def bisection_tolerance(rows: int) -> float:
    """Return the width at which bisection stops. Each spare evaluation halves it once more."""
    return max(NEGLIGIBLE_MISFIT * 0.5 ** spare_evaluations(rows, 1), _FINEST_BISECTION)


# ---- Minimising a convex loss, as Gehan's method does

MINIMUM_TOLERANCE = 2e-4
"""Newton's method stops at so short a step. The loss is then right to about eleven digits."""

_CUTTING_WORK = 5
"""Cutting planes may take so many times `SPARE_WORK`, since they alone give the exact estimate."""
_PIVOT_COST = 5
"""Rough nanoseconds for the linear programme of one cutting plane, over size^3."""
_LEAST_CUTS = 4
"""A vertex is fixed by size + 1 planes, and most planes miss it. So a budget of no more than this
many for each parameter is not worth starting on."""
_ROWS_WITH_CLOSE_VERTICES = 2000
"""Beyond about so many rows the vertices lie so close together that which one is lowest matters
less and less."""


class CuttingBudget(NamedTuple):
    """The work to spend on the minimum of a piecewise linear loss, which lies at a vertex."""

    n_cuts: int
    """The cutting planes to spend on finding that very vertex. It can be zero."""
    tolerance: float
    """The distance from the minimum that is accepted once they are spent."""


def cutting_budget(rows: int, size: int) -> CuttingBudget:
    """Give a small sample its exact minimum, and a large one a point too near it to tell apart."""
    relative_rows = rows / _ROWS_WITH_CLOSE_VERTICES
    price = evaluation_cost(rows, size) * (1 + relative_rows) + _PIVOT_COST * size**3
    n_cuts = int(_CUTTING_WORK * SPARE_WORK / price)
    if n_cuts <= _LEAST_CUTS * size:
        n_cuts = 0

    # Planes close in more slowly in more dimensions, so there they are asked for less.
    for_size = MINIMUM_TOLERANCE * max(2.0, size**1.5 / 2)
    # The loss grows with the rows, so the same number of its digits allows a longer distance.
    for_rows = min(MINIMUM_TOLERANCE * math.sqrt(relative_rows), NEGLIGIBLE_MISFIT)
    return CuttingBudget(n_cuts, tolerance=max(for_size, for_rows))


# ---- The bootstrap

LEAST_CENSORED_KEPT = 400
"""Resamples and pilot estimates thin the censored subjects, who carry less information, to about
the number of events. They keep at least this many, since fewer would save little time."""

EQUATIONS_PER_BATCH = 26
"""Hypotheses share each resample in batches of under so many equations, to stay in the cache."""

RESAMPLE_TOLERANCE = 5e-3
"""The relative error allowed in a resample's statistic. A cut-off from 999 resamples has about ten
times that from chance alone."""

MOST_ROWS_RECOMPUTED = 20_000
"""With more rows than this in clusters, a resample draws the clusters' terms as they are. It then
costs a pass over the clusters, where recomputing the terms costs a pass over the rows."""


# ---- Profiling out the nuisance parameters

INVISIBLE_ERROR = 0.02
"""An error in an interval's end that nobody would see: half a percent of a 95% interval's width."""

FAR = 30.0
"""So far from the estimate, a p-value is nil however well the nuisance parameters are found. The
steps towards them fade out from here, and a search that has come this far may have gone astray."""

_NUISANCE_STEPS = 6
"""The most Gauss-Newton steps on the nuisance parameters' own equations."""
_NUISANCE_TOLERANCE = 0.1
"""They stop within this share of the distance from the estimate. The statistic is at its minimum
there, so its relative error is the square of that share: 1%."""

_SCANS_PER_ROUGHNESS = 500
_MOST_SCANS = 48
"""The points at which to look for a lower step of a rough statistic. They grow with the roughness
at this rate, from none at twice `INVISIBLE_ERROR` up to this cap."""

_LEAST_DIRECT_DISTANCE = 6
_DIRECT_DISTANCE_SCALE = 6e-4
"""The nuisance parameters are solved directly within the larger of the first number and the second
over roughness^4. The two are equal at `LARGE_STEPS`."""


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
    """
    n_evaluations = _spare_likelihoods(rows, size) // size
    if n_nuisance == 0 or n_evaluations <= 2 * n_nuisance:
        return 0
    return n_evaluations


def _rough_evaluations(rows: int, size: int, n_nuisance: int, roughness: float) -> int:
    """Count the evaluations to spend on the lowest step of a rough statistic.

    A lower step lengthens the interval, by more the larger the steps are. The count is divided by
    the square of the number of directions, which leaves none for three or more. No affordable scan
    gets much below the first-order minimum there.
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
    the way keep it near the root. A smoother U has more events, and is straight for longer.
    """
    return max(_LEAST_DIRECT_DISTANCE, _DIRECT_DISTANCE_SCALE / roughness**4)


def _nuisance_search(rows: int, size: int, n_nuisance: int, roughness: float) -> NuisanceSearch:
    if roughness:
        n_evaluations = _rough_evaluations(rows, size, n_nuisance, roughness)
        direct_distance = _direct_distance(roughness)
    else:
        n_evaluations = _smooth_evaluations(rows, size, n_nuisance)
        direct_distance = math.inf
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
_SPARE_FOR_EXACT_END = 8
"""A smooth statistic's end is found to the first number, if each coefficient has the second number
of evaluations to spare. It then matches other software to the digits that are printed."""
_COARSEST_END = 0.15
"""The secant search never stops at a longer step than this, however rough the statistic is."""

_MOST_REFINEMENTS = 5
"""Each makes the lattice four times finer, so five fix an end to under 1e-4 standard errors."""
_LATTICE_OVERHEAD = 16
"""What a point of the lattice costs before any scan of the nuisance parameters, in evaluations."""

_LEAST_MARGIN = 0.1
_MOST_MARGIN = 0.5
"""The bounds on `ProfileEffort.margin`, which is otherwise twice the roughness."""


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
    """Return the secant's tolerance. Steps much shorter than U's own would only chase noise."""
    if not roughness and spare_evaluations(rows, size) >= _SPARE_FOR_EXACT_END * size:
        return _EXACT_END
    return min(max(INVISIBLE_ERROR, 2 * roughness), _COARSEST_END)


def _refinements(rows: int, size: int, roughness: float, n_evaluations: int) -> int:
    """Count the lattice's refinements: none if the steps are invisible, and more as they grow.

    With large steps an end sits on one particular jump, which can be located exactly. The count is
    cut to what the spare evaluations pay for, so a large sample has none.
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
        margin=min(max(2 * roughness, _LEAST_MARGIN), _MOST_MARGIN),
    )
