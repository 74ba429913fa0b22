"""How the rows were collected: their counts, weights, strata, units and entry times."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.order.sorting import renumber, take_rows
from censel._types import Codes, Floats

# A subject in a stratum smaller than this depends too much on the others to be a unit.
_SMALL_STRATUM = 25
LABELS = ("stratum", "cluster", "subject", "censoring_stratum")


@dataclass(frozen=True)
class Study:
    """Each field has an entry for each row, or is None where it would change nothing."""

    counts: Floats | None = None
    weights: Floats | None = None
    entry: Floats | None = None
    """On the scale of the exit times; minus infinity for a row followed from the start."""
    stratum: Codes | None = None
    cluster: Codes | None = None
    subject: Codes | None = None
    censoring_stratum: Codes | None = None
    auxiliary: Floats | None = None

    def given(self) -> dict[str, NDArray[Any]]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}

    def take(self, index: NDArray[np.uint32]) -> Study:
        taken: dict[str, Any] = {
            name: take_rows(array, index) if array.ndim == 2 else array.take(index)
            for name, array in self.given().items()
        }
        return Study(**taken)

    def keys(self) -> Floats | None:
        """The columns in which two rows must agree, to be counted as one."""
        columns = [array for name, array in self.given().items() if name != "counts"]
        if not columns:
            return None
        keys = np.column_stack(columns).astype(float, copy=False)
        return keys if self.entry is None else np.maximum(keys, -1e300, out=keys)

    def simplified(self) -> Study:
        """Without what makes no difference, so that such a design is exactly the plain fit."""
        needless = [
            name
            for name in ("weights", "stratum", "censoring_stratum")
            if (array := getattr(self, name)) is not None and array.min() == array.max()
        ]
        single = self.counts is None or self.counts.min() == self.counts.max() == 1
        needless += ["counts"] if single else []
        if self.subject is not None and _distinct(self.subject) == len(self.subject):
            needless.append("subject")
        episodes = self.subject is not None and "subject" not in needless
        if self.entry is not None and self.entry.max() == -np.inf and not episodes:
            needless.append("entry")
        if self.cluster is not None and single:
            subjects = len(self.cluster) if self.subject is None else _distinct(self.subject)
            needless += ["cluster"] if _distinct(self.cluster) == subjects else []
        return replace(self, **dict.fromkeys(needless))

    @property
    def mass(self) -> Floats | None:
        """How many subjects each row stands for."""
        if self.counts is None or self.weights is None:
            return self.weights if self.counts is None else self.counts
        return self.counts * self.weights

    @cached_property
    def strata_are_units(self) -> bool:
        """Whether strata are small and many, as matched sets are, and no other unit spans two."""
        if self.stratum is None:
            return False
        sizes = np.bincount(self.stratum, self.counts).astype(float)
        if self.subject is not None:
            sizes = sizes * _distinct(self.subject) / len(self.subject)
        typical = float(sizes @ sizes / sizes.sum())
        inner = self.subject if self.cluster is None else self.cluster
        return bool(
            typical < _SMALL_STRATUM
            and np.count_nonzero(sizes) >= max(typical, 3)
            and (inner is None or nested(inner, self.stratum))
        )

    @property
    def pools_subjects(self) -> bool:
        """Whether a unit can hold several subjects."""
        return self.cluster is not None or self.strata_are_units

    @cached_property
    def unit(self) -> Codes | None:
        """Each row's independent unit, numbered from 0; None if each row is its own."""
        labels = self.stratum if self.strata_are_units else self.cluster
        labels = self.subject if labels is None else labels
        return None if labels is None else renumber(labels)

    @cached_property
    def copies(self) -> Floats | None:
        """How many of each unit there are. The counts within a cluster add to its weight."""
        if self.counts is None or self.pools_subjects:
            return None
        if self.unit is None:
            return self.counts
        copies = np.empty(self.unit.max() + 1)
        copies[self.unit] = self.counts
        return copies


def _distinct(codes: Codes) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def nested(inner: Codes, outer: Codes) -> bool:
    """Whether the rows of each inner group share one outer group."""
    home = np.empty(inner.max() + 1, outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


def bounds_of(codes: NDArray[Any] | None) -> NDArray[np.intp] | None:
    """Where each run of equal codes starts, and then their number."""
    if codes is None:
        return None
    return np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1, [len(codes)]])
