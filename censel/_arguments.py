"""Checks on the small arguments of the public functions."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from censel._data import Design, choose
from censel._data.sample import Floats

INTERCEPT = "Intercept"
Terms = str | int | Sequence[str | int] | None


def as_fraction(value: Any, what: str, example: float) -> float:
    """A number strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number between 0 and 1, such as {example}: {value!r}.")
    number = float(value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise ValueError(
            f"{what} must lie strictly between 0 and 1, such as {example}, not {number:g}.{hint}"
        )
    return number


def as_count(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, not {value}.")
    return int(value)


def as_workers(workers: Any) -> int:
    """Each worker has a workspace the size of the data, so the default stops at two."""
    if workers is not None and workers != -1:
        return as_count(workers, "workers (or -1 for every core)", 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 2) if workers is None else cores or 1


def as_seed(rng: Any) -> int:
    """A whole number from what numpy accepts as ``rng``. None is a fixed seed."""
    if rng is None:
        return 20110801
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a whole number from 0, a SeedSequence or a Generator: {rng!r}."
        ) from None


def as_finite(value: Any, what: str) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        hint = " To name coefficients, pass terms=." if what == "value" else ""
        raise TypeError(f"{what} must be numbers, not {value!r}.{hint}") from None
    if not (np.abs(array) < 1e100).all():
        raise ValueError(f"{what} must be finite numbers of moderate size, not {value!r}.")
    return array


def _by_name(value: Any) -> Mapping[str, Any] | None:
    """The entries of a dict, or of a pandas object that is labelled by text; otherwise None."""
    if not hasattr(value, "items"):
        return None
    entries = dict(value.items())
    return entries if all(isinstance(name, str) for name in entries) else None


def as_values(value: Any, labels: Sequence[str], by_name: bool) -> Floats:
    """A hypothesis's value, with one number for each label."""
    named = _by_name(value) if by_name else None
    if named is not None:
        if set(named) != set(labels):
            raise ValueError(
                f"value is labelled {list(named)}, but the coefficients tested are {labels}. "
                "Pass terms= to match, or plain numbers in the order of the terms."
            )
        value = [named[label] for label in labels]
    values = as_finite(value, "value")
    if values.shape not in ((), (1,), (len(labels),)):
        raise ValueError(
            f"value has shape {values.shape}, but {len(labels)} coefficient(s) are tested: "
            f"{', '.join(labels)}. Pass one number for each, or one for all."
        )
    return values + np.zeros(len(labels))


def _contrast_matrix(contrast: Any, names: Sequence[str]) -> Floats:
    """A labelled contrast is read by name, and gives zero to the slopes that it leaves out."""
    named = _by_name(contrast)
    if not named:
        return np.atleast_2d(as_finite(contrast, "contrast"))
    weights = as_finite(list(named.values()), "contrast").reshape(len(named), -1)
    matrix = np.zeros((weights.shape[1], len(names)))
    matrix[:, [names.index(choose(name, names, "coefficient")) for name in named]] = weights.T
    return matrix


def select(design: Design, terms: Terms, contrast: Any = None) -> tuple[Floats, list[str]]:
    """The chosen combinations as rows over (intercept, slopes), and a label for each."""
    names = design.names
    if contrast is not None:
        if terms is not None:
            raise ValueError("Pass terms or contrast, not both. A contrast has a column per slope.")
        matrix = _contrast_matrix(contrast, names)
        if matrix.ndim != 2 or matrix.shape[1] != len(names) or not matrix.size:
            raise ValueError(
                f"contrast has shape {matrix.shape}, but needs one row for each combination and "
                f"{len(names)} column(s), for {', '.join(map(repr, names))}."
            )
        if not matrix.any(axis=1).all():
            raise ValueError("A row of contrast is all zero, so it says nothing. Remove it.")
        labels = [f"contrast {i}" for i in range(len(matrix))]
        return np.hstack([np.zeros((len(matrix), 1)), matrix]), labels
    if terms is None:
        return np.eye(len(names) + 1)[1:], list(names)
    listed = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    places = [place for term in listed for place in _places(design, term)]
    labels = [(INTERCEPT, *names)[place] for place in places]
    if not places or len(set(places)) < len(places):
        raise ValueError(f"terms must name one or more coefficients, each once, not {labels}.")
    return np.eye(len(names) + 1)[places], labels


def _places(design: Design, term: Any) -> list[int]:
    names = design.names
    if isinstance(term, numbers.Integral) and not isinstance(term, bool):
        if not -len(names) <= int(term) < len(names):
            raise ValueError(
                f"There is no term at position {term}. The positions are 0 to {len(names) - 1}, "
                f"for {', '.join(map(repr, names))}."
            )
        return [int(term) % len(names) + 1]
    known = {INTERCEPT: [-1]} | named_columns(names, design.terms)
    return [j + 1 for j in find_columns(known, term)]


def named_columns(names: Sequence[str], terms: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """The columns that each term's name and each column's name stand for."""
    known = {name: list(columns) for name, columns in terms.items()}
    return known | {name: [j] for j, name in enumerate(names)}


def find_columns(known: Mapping[str, list[int]], term: Any) -> list[int]:
    if isinstance(term, str) and term not in known:  # spacing in a formula's term is immaterial
        term = next(
            (name for name in known if name.replace(" ", "") == term.replace(" ", "")), term
        )
    return known[choose(term, list(known), "term")]
