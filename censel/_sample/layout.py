"""A study's design in the form that the kernels take.

A kernel knows nothing of clusters, subjects or counts. It sees rows in strata, with weights, that
belong to independent units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.episodes import Episodes
from censel._sample.episodes import chain_episodes, first_visits
from censel._sample.records import Records
from censel._study_design import bounds_of, nested
from censel._types import Codes, Floats


class Layout(NamedTuple):
    """The keyword arguments of `Ordering`. None means that there is nothing of the kind."""

    copies: Floats | None
    """How many identical copies of each unit there are."""
    weight: Floats | None
    """Each row's weight within one copy of its unit."""
    bounds: NDArray[np.intp] | None
    """The first row of each stratum, and then the number of rows."""
    scale: Floats | None
    """For each stratum, the number of units in the sample over the mass of its own subjects."""
    unit: Codes | None
    """Each row's independent unit."""
    isolated: bool
    """Whether each stratum lies within one unit, so that no two units share a risk set."""
    entry: Floats | None
    episodes: Episodes | None

    @classmethod
    def of(cls, records: Records, *, transform: str, stratum_totals: Floats | None) -> Layout:
        """Lay out records that are grouped by stratum and whose times are transformed.

        ``stratum_totals`` is the mass of each stratum's subjects, if the rows do not show it.
        """
        design = records.design
        bounds = bounds_of(design.strata)
        episodes = None
        subject_mass = design.mass
        if design.subject is not None:
            episodes, order, continues = chain_episodes(records, transform)
            is_first = first_visits(design, order, continues)
            subject_mass = is_first if subject_mass is None else subject_mass * is_first
        if stratum_totals is None:
            stratum_totals = totals_by_stratum(subject_mass, bounds, n_rows=records.n)

        isolated = design.strata_are_units
        if not isolated and design.cluster is not None and design.strata is not None:
            isolated = nested(design.strata, design.cluster)
        return cls(
            copies=design.copies,
            weight=design.mass if design.pools_subjects else design.weights,
            bounds=bounds,
            scale=records.n_units / stratum_totals,
            unit=design.unit,
            isolated=isolated,
            entry=design.entry,
            episodes=episodes,
        )

    def with_strata(self, strata: Codes | None) -> Layout:
        """Return this layout with other strata, whose rows lie together, or with none."""
        return self._replace(bounds=bounds_of(strata), scale=None)


def totals_by_stratum(
    mass: Floats | None, bounds: NDArray[np.intp] | None, *, n_rows: int
) -> Floats:
    """Add up the rows' mass within each stratum. Without a mass, count the rows."""
    if bounds is None:
        return np.array([n_rows if mass is None else mass.sum()], float)
    if mass is None:
        return np.diff(bounds).astype(float)
    return np.add.reduceat(mass, bounds[:-1])
