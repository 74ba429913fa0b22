"""The one record of how a study's rows were collected.

`DesignOptions` declares each option of `censel.fit` that has a value for every row. The front end
reads each by its declared kind, checks it in `design_checks.py`, and builds one `StudyDesign`. That
record then travels with the rows, under the same names, until `Layout` translates it for the
kernels.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.order.sorting import renumber, take_rows
from censel._types import Codes, Floats, Index

_SMALL_STRATUM = 25
"""In a stratum with fewer subjects than this, each subject's term depends too much on the others'
for it to count as independent. The stratum is then the unit, as a matched set is."""
_FEWEST_STRATA_AS_UNITS = 3
"""A variance between fewer strata than this would mean nothing."""
_EARLIEST_KEY = -1e300
"""Stands for an entry at minus infinity when rows are sorted, which needs finite numbers."""


class Kind(Enum):
    """How the front end reads an option."""

    NUMBERS = auto()
    """One column of numbers."""
    MATRIX = auto()
    """One or more columns of numbers."""
    LABELS = auto()
    """One or more columns that only say which rows belong together."""
    FACTORS = auto()
    """One or more columns that are read as the factors among the covariates are."""


Numbers = TypeVar("Numbers")
Groups = TypeVar("Groups")


@dataclass(frozen=True)
class DesignOptions(Generic[Numbers, Groups]):
    """The options that describe each row; `censel.fit` documents them. None means not given.

    Tied rows are sorted by these fields in turn, so a new field goes last.
    """

    counts: Numbers | None = field(default=None, metadata={"kind": Kind.NUMBERS})
    weights: Numbers | None = field(default=None, metadata={"kind": Kind.NUMBERS})
    entry: Numbers | None = field(default=None, metadata={"kind": Kind.NUMBERS})
    strata: Groups | None = field(default=None, metadata={"kind": Kind.LABELS})
    cluster: Groups | None = field(default=None, metadata={"kind": Kind.LABELS})
    subject: Groups | None = field(default=None, metadata={"kind": Kind.LABELS})
    censoring_strata: Groups | None = field(default=None, metadata={"kind": Kind.FACTORS})
    auxiliary: Numbers | None = field(default=None, metadata={"kind": Kind.MATRIX})

    def given(self) -> dict[str, Any]:
        """Return the options that have a value, by name."""
        return {name: value for name in KINDS if (value := getattr(self, name)) is not None}


KINDS: dict[str, Kind] = {option.name: option.metadata["kind"] for option in fields(DesignOptions)}
GROUPINGS = tuple(name for name, kind in KINDS.items() if kind in (Kind.LABELS, Kind.FACTORS))


@dataclass(frozen=True)
class StudyDesign(DesignOptions[Floats, Codes]):
    """The checked options, as arrays with an entry for each row.

    Counts and weights are positive. Groups are numbered from 0. ``entry`` is on the scale of the
    exit times; past the front end, it is minus infinity for a row followed from the start.
    """

    def take(self, index: Index) -> StudyDesign:
        """Return the design of some of the rows."""
        taken: dict[str, Any] = {
            name: take_rows(array, index) if KINDS[name] is Kind.MATRIX else array.take(index)
            for name, array in self.given().items()
        }
        return StudyDesign(**taken)

    def keys(self) -> Floats | None:
        """Return the columns in which two rows must agree to be merged into one record."""
        columns = [array for name, array in self.given().items() if name != "counts"]
        if not columns:
            return None
        keys = np.column_stack(columns).astype(float, copy=False)
        if self.entry is not None:
            np.maximum(keys, _EARLIEST_KEY, out=keys)
        return keys

    def simplified(self) -> StudyDesign:
        """Leave out the options that change nothing, so that they give exactly the plain fit."""
        needless = []
        for name in ("weights", "strata", "censoring_strata"):
            values = getattr(self, name)
            if values is not None and values.min() == values.max():
                needless.append(name)

        uncounted = self.counts is None or self.counts.min() == self.counts.max() == 1
        if uncounted:
            needless.append("counts")

        has_episodes = self.subject is not None and _n_groups(self.subject) < len(self.subject)
        if not has_episodes:
            needless.append("subject")
            if self.entry is not None and self.entry.max() == -np.inf:
                needless.append("entry")

        if self.cluster is not None and uncounted:
            n_subjects = len(self.cluster) if self.subject is None else _n_groups(self.subject)
            if _n_groups(self.cluster) == n_subjects:
                needless.append("cluster")
        return replace(self, **dict.fromkeys(needless))

    @property
    def mass(self) -> Floats | None:
        """Each row's count times its weight, or None if there are neither."""
        if self.counts is None:
            return self.weights
        if self.weights is None:
            return self.counts
        return self.counts * self.weights

    @cached_property
    def strata_are_units(self) -> bool:
        """Whether the strata are small and many, as matched sets are, and no unit spans two."""
        if self.strata is None:
            return False
        sizes = np.bincount(self.strata, self.counts).astype(float)
        if self.subject is not None:
            sizes = sizes * _n_groups(self.subject) / len(self.subject)
        typical_size = float(sizes @ sizes / sizes.sum())  # that of a random subject's stratum
        if typical_size >= _SMALL_STRATUM:
            return False
        if np.count_nonzero(sizes) < max(typical_size, _FEWEST_STRATA_AS_UNITS):
            return False
        smaller_units = self.subject if self.cluster is None else self.cluster
        return smaller_units is None or nested(smaller_units, self.strata)

    @property
    def pools_subjects(self) -> bool:
        """Whether an independent unit can hold several subjects."""
        return self.cluster is not None or self.strata_are_units

    @cached_property
    def unit(self) -> Codes | None:
        """Each row's independent unit, numbered from 0, or None if each row is a unit."""
        if self.strata_are_units:
            labels = self.strata
        elif self.cluster is not None:
            labels = self.cluster
        else:
            labels = self.subject
        return None if labels is None else renumber(labels)

    @cached_property
    def copies(self) -> Floats | None:
        """How many identical copies of each unit there are, or None for one of each.

        Counts within a cluster make no copies of it. They add to its rows' mass instead.
        """
        if self.counts is None or self.pools_subjects:
            return None
        if self.unit is None:
            return self.counts
        copies = np.empty(self.unit.max() + 1)
        copies[self.unit] = self.counts
        return copies


def _n_groups(codes: Codes) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def nested(inner: Codes, outer: Codes) -> bool:
    """Say whether the rows of each inner group all lie in one outer group."""
    outer_of_inner = np.empty(inner.max() + 1, outer.dtype)
    outer_of_inner[inner] = outer
    return bool((outer_of_inner[inner] == outer).all())


def bounds_of(codes: NDArray[Any] | None) -> NDArray[np.intp] | None:
    """Return the position at which each run of equal codes starts, and then the number of codes."""
    if codes is None:
        return None
    return np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1, [len(codes)]])


def crossed(first: Codes, second: Codes) -> NDArray[np.int64]:
    """Return one code for each combination of two groupings, in order of the first."""
    return first.astype(np.int64) << 32 | second
