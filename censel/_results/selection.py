"""Which coefficients, or combinations of them, a call asks about."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from censel._frontend.arguments import as_finite
from censel._frontend.choices import brief, choose, listing, suggestion
from censel._frontend.formula.encoder import Encoder
from censel._types import Floats

INTERCEPT = "Intercept"
_FACTOR = re.compile(r"\bC\((\w+)(?:,(?:[^()]|\([^()]*\))*)?\)")
Terms = str | int | Sequence[str | int] | None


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


def _not_rows(names: Sequence[str]) -> str:
    return (
        f"A contrast holds a weight for each of the slopes {listing(names)}, and not rows of "
        "covariates, which go to predict."
    )


def _contrast_matrix(contrast: Any, names: Sequence[str]) -> Floats:
    """A labelled contrast is read by name, and gives zero to the slopes that it leaves out."""
    named = _by_name(contrast)
    if named and not set(named) <= set(names):
        unknown = next(name for name in named if name not in names)
        raise ValueError(
            f"Unknown coefficient {unknown!r} in contrast.{suggestion(unknown, names)} "
            f"{_not_rows(names)}"
        )
    try:
        weights = as_finite(list(named.values()) if named else contrast, "contrast")
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"contrast must be finite numbers of moderate size, not {brief(contrast)}. "
            f"{_not_rows(names)}"
        ) from None
    if not named:
        return np.atleast_2d(weights)
    weights = weights.reshape(len(named), -1)
    matrix = np.zeros((weights.shape[1], len(names)))
    matrix[:, [names.index(name) for name in named]] = weights.T
    return matrix


def select(encoder: Encoder, terms: Terms, contrast: Any = None) -> tuple[Floats, list[str]]:
    """The chosen combinations as rows over (intercept, slopes), and a label for each."""
    names = encoder.names
    if contrast is not None:
        if terms is not None:
            raise ValueError("Pass terms or contrast, not both. A contrast has a column per slope.")
        matrix = _contrast_matrix(contrast, names)
        if matrix.ndim != 2 or matrix.shape[1] != len(names) or not matrix.size:
            raise ValueError(
                f"contrast has shape {matrix.shape}, but needs one row for each combination and "
                f"{len(names)} column(s), for {listing(names)}."
            )
        if not matrix.any(axis=1).all():
            raise ValueError("A row of contrast is all zero, so it says nothing. Remove it.")
        labels = [f"contrast {i}" for i in range(len(matrix))]
        return np.hstack([np.zeros((len(matrix), 1)), matrix]), labels
    if terms is None:
        return np.eye(len(names) + 1)[1:], list(names)
    listed = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    places = [place for term in listed for place in _places(encoder, term)]
    labels = [(INTERCEPT, *names)[place] for place in places]
    if not places or len(set(places)) < len(places):
        raise ValueError(f"terms must name one or more coefficients, each once, not {labels}.")
    return np.eye(len(names) + 1)[places], labels


def _places(encoder: Encoder, term: Any) -> list[int]:
    names = encoder.names
    if isinstance(term, numbers.Integral) and not isinstance(term, bool):
        if not -len(names) <= int(term) < len(names):
            raise ValueError(
                f"There is no term at position {term}. The positions are 0 to {len(names) - 1}, "
                f"for {', '.join(map(repr, names))}."
            )
        return [int(term) % len(names) + 1]
    known = {INTERCEPT: [-1]} | named_columns(names, encoder.terms)
    return [j + 1 for j in find_columns(known, term)]


def named_columns(names: Sequence[str], terms: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """The columns that each term's name and each column's name stand for."""
    known = {name: list(columns) for name, columns in terms.items()}
    return known | {name: [j] for j, name in enumerate(names)}


def uncoded(name: str) -> str:
    """A name with each factor as its variable alone: x for C(x) and C(x, contr.sum)."""
    return _FACTOR.sub(r"\1", name)


def _loosely(name: str) -> list[str]:
    """The parts of a name in any order, without their coding and spacing, or the zeros that pad a
    level such as [T.02] or [T.2.0]."""
    name = re.sub(r"(\[(?:T\.)?)0*(\d+)(?:\.0+)?\]", r"\1\2]", name.replace(" ", ""))
    return sorted(uncoded(name).split(":"))


def find_columns(known: Mapping[str, list[int]], term: Any) -> list[int]:
    if isinstance(term, str) and term not in known:
        alike = [name for name in known if _loosely(name) == _loosely(term)]
        term = alike[0] if len(alike) == 1 else term
    return known[choose(term, list(known), "term")]
