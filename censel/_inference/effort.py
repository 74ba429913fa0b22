"""How much work each search gets: the rules that trade time for accuracy.

Two quantities decide nearly everything here.

*Roughness* is how far the estimating function U strays from a plane within a standard error of
the estimate, in its own standard deviations. Most methods' U is a step function, whose steps
shrink as events accrue. A search goes on until its error is small beside a standard error, so a
rougher U needs more work, and a smooth one (roughness zero) the least.

*Spare evaluations* are the evaluations of U that fit in about two milliseconds. A small sample
has thousands and a huge one none. Accuracy that statistics does not need, but that lets a small
example match a textbook's digits, is bought with these alone.

Distances are in standard errors. ``size`` is the number of parameters, and a *misfit* is the
length of U in standard deviations. A number that shapes one algorithm, such as how fast a step
grows, stands beside that algorithm instead. So do the statistical choices of the bootstrap.
The rules for tests and intervals continue in `interval_effort`.

``benchmarks/run_effort.py`` switches the rules off one at a time. A phrase in quotes, such as "no
polishing", names its rows in ``benchmarks/results/effort_*.csv``. *Hard* samples there have 6 to 49
rows and awkward covariates, *small* ones 40 to 160 rows, *medium* ones 400 or 1,200, and *large*
ones 5,000 or 20,000. *Wide* ones have 12 or 24 covariates. An *error* is the mean distance from the
result of a far more thorough search. A number with no measurement is a round one that suits its
reason, and a neighbouring value may do as well. Figures on *further* samples, or on unequal weights
or counts, come from separate trials of the same changes, which are not in the saved tables.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from censel._types import Floats

FAR = 30.0
"""So far from the estimate, a p-value is nil however well the nuisance parameters are found. The
steps towards them fade out from here, and a search that has come this far may have gone astray."""

# ---- The price of an evaluation

SPARE_WORK = 2e6
"""The nanoseconds that a search may spend on accuracy alone, which is too little to notice. In
small samples it cuts the error of an interval's end from 0.11 to 0.03, and that of an estimate from
0.01 to 0.001 ("no spare evaluations")."""

WORK_FOR_THREADS = 1e6
"""Tasks share threads only if they take so many nanoseconds in all. Starting one takes time too."""

_SORT_COST = 12.0
"""Rough nanoseconds to sort one residual. Each covariate adds about one more."""
_CALL_COST = 400
"""Rough nanoseconds to call a kernel, whatever the sample's size."""


def evaluation_cost(rows: int, size: int) -> float:
    """Estimate the nanoseconds that one evaluation of U takes.

    A formula stands in for a clock, so that no result depends on the machine or on its load.
    """
    return rows * (_SORT_COST + size) + _CALL_COST


def spare_evaluations(rows: int, size: int) -> int:
    """Count the evaluations of U that fit in `SPARE_WORK`."""
    return int(SPARE_WORK / evaluation_cost(rows, size))


def spare_likelihoods(rows: int, size: int) -> int:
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
"""With so many events along every axis, U is differenced on one side only. At 120,000 rows that
saves a sixth of a fit's evaluations, and moved a standard error by up to 8% ("differences always
two-sided")."""
_ONE_SIDED_WIDTH = 3.0
"""The width of such a difference."""

_SPARE_TO_CHECK_STD_ERR = 16
"""The evaluations that checking one standard error takes: about eight to each side."""


class Differences(NamedTuple):
    """Where U is evaluated to measure its slope."""

    widths: Floats
    """The distance from the point along each axis."""
    one_sided: bool = False


def plan_differences(informative_events: Floats) -> Differences:
    """Choose differences as wide as U is straight, so that each averages over more of its steps.

    The measured gain is slight. Standard errors are a little better for it in large samples, no
    better in medium ones, and worse in wide ones ("differences always 1 wide").
    """
    if informative_events.min() >= _EVENTS_FOR_ONE_SIDE:
        return Differences(np.full(len(informative_events), _ONE_SIDED_WIDTH), one_sided=True)
    widths = _WIDTH_PER_ROOT_EVENT * np.sqrt(informative_events)
    return Differences(np.clip(widths, _NARROWEST_DIFFERENCE, _WIDEST_DIFFERENCE))


def needs_diagonal_differences(roughness: float, *, spare: int, size: int) -> bool:
    """Say whether to average the slope over 2 size^2 further differences, twice as wide.

    They make the slope depend less on where single steps of U fall. That changes the results of
    half the small samples, but the gain is slight: a standard error is off by 15% on average in
    place of 16%, for a sixth more evaluations ("no diagonal differences").
    """
    return roughness > LARGE_STEPS and spare >= 2 * size**2


def needs_std_err_check(roughness: float, *, rows: int, size: int) -> bool:
    """Say whether to check the standard errors against U itself, and correct any far too small.

    The first coefficient's is corrected in a quarter of hard samples and a twelfth of small ones,
    for 7% more evaluations ("no check of standard errors").
    """
    if roughness <= LARGE_STEPS:
        return False
    return spare_likelihoods(rows, size) >= _SPARE_TO_CHECK_STD_ERR * size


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
"""Bisection stops at this width, below which roundoff decides the order of the residuals."""
_SPARE_TO_BISECT = 4
"""Bracketing a sign change takes about so many evaluations, so fewer would gain nothing."""


def root_misfit(size: int) -> float:
    """Return the largest misfit that counts as a root, and so as convergence.

    U's steps add up over its equations, while each coefficient feels only its own share. So with
    many equations the limit grows, until it allows `ROOT_MISFIT` for each of them. That seldom
    matters: it changed nothing in wide samples ("one root misfit for any size"), and one of eight
    further fits with 40 covariates.
    """
    growth = min(size / _EQUATIONS_AT_ROOT_MISFIT, size**0.5)
    return ROOT_MISFIT * max(1.0, growth)


def target_misfit(rows: int, size: int) -> float:
    """Return the misfit at which the search for a root stops trying.

    A large sample stops at the first point that counts as a root. A small one spends its spare
    evaluations on a better one, so that the estimate depends less on the path that led to it. That
    moves one small sample in twenty, by up to 0.4, for a tenth more evaluations ("no polishing").
    """
    # This is below 1 once the sample can afford to polish, and falls as it can afford more.
    share = _SPARE_TO_POLISH * size / (spare_evaluations(rows, size) + 1)
    return max(root_misfit(size) * min(share, 1.0), NEGLIGIBLE_MISFIT)


def needs_bisection(misfit: float, *, rows: int) -> bool:
    """Say whether to find a single parameter by bisection, after Newton's method left this misfit.

    That is necessary where U jumps across zero. It is also done if it is cheap, since it gives
    the exact point at which U changes sign, which is the textbook's estimate. Newton's method alone
    missed that point by up to 0.4 ("bisection only if needed").
    """
    return misfit > NEGLIGIBLE_MISFIT or spare_evaluations(rows, 1) > _SPARE_TO_BISECT


def bisection_tolerance(rows: int) -> float:
    """Return the width at which bisection stops. Each spare evaluation halves it once more."""
    return max(NEGLIGIBLE_MISFIT * 0.5 ** spare_evaluations(rows, 1), _FINEST_BISECTION)


# ---- Minimising a convex loss, as Gehan's method does

MINIMUM_TOLERANCE = 2e-4
"""Newton's method stops at so short a step. The loss is then right to about eleven digits."""

_CUTTING_WORK = 5
"""Cutting planes may take so many times `SPARE_WORK`, since they alone give the exact estimate.
Without this budget it is off by up to 0.3 in hard samples and 0.006 in small ones, and by under
0.001 in medium ones ("no cuts for exactness")."""
_PIVOT_COST = 5
"""Rough nanoseconds for the linear programme of one cutting plane, over size^3."""
_LEAST_CUTS = 4
"""A vertex is fixed by size + 1 planes, and most planes miss it. So a budget of no more than this
many for each parameter is not started on. That saves a few evaluations in wide and large samples,
and moves no estimate by 0.001 ("any budget of cuts is used")."""
_ROWS_WITH_CLOSE_VERTICES = 2000
"""Beyond about so many rows the vertices lie so close together that it hardly matters which is
lowest, so the budget shrinks and the tolerance grows. That too saves a few evaluations, and moves
no estimate by 0.001 ("cuts regardless of rows")."""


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

    # Planes close in more slowly in more dimensions, so there they are asked for less. The factor
    # is a rule of thumb: 2 for one or two parameters, 4 for four, and 16 for ten.
    for_size = MINIMUM_TOLERANCE * max(2.0, size**1.5 / 2)
    # The loss grows with the rows, so the same number of its digits allows a longer distance.
    for_rows = min(MINIMUM_TOLERANCE * math.sqrt(relative_rows), NEGLIGIBLE_MISFIT)
    return CuttingBudget(n_cuts, tolerance=max(for_size, for_rows))


# ---- The bootstrap

LEAST_CENSORED_KEPT = 400
"""Resamples and pilot estimates thin the censored subjects, who carry less information, to about
the number of events. They keep at least this many, since fewer would save little time. In 20
samples with 100 events in 2,000 rows, thinning left the intervals 3% wider on average ("no
thinning")."""

EQUATIONS_PER_BATCH = 26
"""Hypotheses share each resample in batches of under so many equations, to stay in the cache."""

RESAMPLE_TOLERANCE = 5e-3
"""The relative error allowed in a resample's statistic. A cut-off from 999 resamples has about ten
times that from chance alone. It moved one of 620 intervals by over 0.001, and that one by 0.003
("exact resamples")."""

MOST_ROWS_RECOMPUTED = 20_000
"""With more rows than this in clusters, a resample draws the clusters' terms as they are. It then
costs a pass over the clusters, where recomputing the terms costs a pass over the rows."""
