"""Reading ``terms``, ``contrast`` and ``value``: which coefficients a call is about."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.arguments import as_finite
from censel._frontend.choices import brief, choose, listing, suggestion
from censel._frontend.formula.encoder import Encoder
from censel._types import Floats

INTERCEPT = "Intercept"
Terms = str | int | Sequence[str | int] | None

_CODED_FACTOR = re.compile(r"\bC\((\w+)(?:,(?:[^()]|\([^()]*\))*)?\)")
"""Matches ``C(x)`` and ``C(x, contr.sum)``, and captures ``x``."""
_PADDED_LEVEL = re.compile(r"(\[(?:T\.)?)0*(\d+)(?:\.0+)?\]")
"""Matches ``[T.02]`` and ``[2.0]``, and captures the opening and the number without its zeros."""
_MATRIX_NDIM = 2


class Selection(NamedTuple):
    """The coefficients, or linear combinations of them, that a call is about."""

    combinations: Floats
    """Each row holds the weights of the intercept and then of the slopes."""
    labels: list[str]
    """A name for each row."""


def select(encoder: Encoder, terms: Terms, contrast: Any = None) -> Selection:
    """Read ``terms`` or ``contrast``. If neither is given, select every slope."""
    if contrast is not None:
        if terms is not None:
            raise ValueError("Pass terms or contrast, not both. A contrast has a column per slope.")
        return _select_contrast(contrast, encoder.names)

    identity = np.eye(1 + len(encoder.names))
    if terms is None:
        return Selection(identity[1:], list(encoder.names))

    positions = []
    for term in as_list(terms):
        positions += _positions_of(term, encoder)
    parameters = (INTERCEPT, *encoder.names)
    labels = [parameters[position] for position in positions]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"terms must name one or more coefficients, each once, not {labels}.")
    return Selection(identity[positions], labels)


def as_list(terms: Any) -> list[Any]:
    """Make a list of one term or of several."""
    if np.iterable(terms) and not isinstance(terms, str):
        return list(terms)
    return [terms]


def _positions_of(term: Any, encoder: Encoder) -> list[int]:
    """Find a term's coefficients, counting the intercept as 0 and the slopes from 1."""
    names = encoder.names
    if isinstance(term, numbers.Integral) and not isinstance(term, bool):
        if not -len(names) <= int(term) < len(names):
            raise ValueError(
                f"There is no term at position {term}. The positions are 0 to {len(names) - 1}, "
                f"for {', '.join(map(repr, names))}."
            )
        columns = [int(term) % len(names)]
    else:
        known = {INTERCEPT: [-1]} | named_columns(names, encoder.terms)
        columns = find_columns(known, term)
    return [column + 1 for column in columns]


def named_columns(names: Sequence[str], terms: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """Map the name of each term, and of each single column, to the columns that it stands for."""
    of_terms = {term: list(columns) for term, columns in terms.items()}
    of_columns = {name: [column] for column, name in enumerate(names)}
    return of_terms | of_columns


def find_columns(known: Mapping[str, list[int]], term: Any) -> list[int]:
    """Look up a name. It may be written in another way, provided that it matches only one."""
    if isinstance(term, str) and term not in known:
        matches = [name for name in known if _normal_form(name) == _normal_form(term)]
        if len(matches) == 1:
            (term,) = matches
    return known[choose(term, list(known), "term")]


def without_coding(name: str) -> str:
    """Replace each factor in a name by its variable, so that ``C(x, contr.sum)`` becomes ``x``."""
    return _CODED_FACTOR.sub(r"\1", name)


def _normal_form(name: str) -> list[str]:
    """Ignore spaces, coding, the zeros that pad a factor level, and the order of an interaction."""
    name = name.replace(" ", "")
    name = _PADDED_LEVEL.sub(r"\1\2]", name)
    return sorted(without_coding(name).split(":"))


def _select_contrast(contrast: Any, names: Sequence[str]) -> Selection:
    named = _entries_by_name(contrast)
    if named:
        matrix = _matrix_by_name(named, contrast, names)
    else:
        matrix = np.atleast_2d(_as_weights(contrast, contrast, names))

    if matrix.ndim != _MATRIX_NDIM or matrix.shape[1] != len(names) or not matrix.size:
        raise ValueError(
            f"contrast has shape {matrix.shape}, but needs one row for each combination and "
            f"{len(names)} column(s), for {listing(names)}."
        )
    if not matrix.any(axis=1).all():
        raise ValueError("A row of contrast is all zero, so it says nothing. Remove it.")

    labels = [f"contrast {row}" for row in range(len(matrix))]
    on_intercept = np.zeros((len(matrix), 1))
    return Selection(np.hstack([on_intercept, matrix]), labels)


def _matrix_by_name(named: Mapping[str, Any], contrast: Any, names: Sequence[str]) -> Floats:
    """Put labelled weights in the order of the slopes, with zero for those that are left out."""
    for name in named:
        if name not in names:
            raise ValueError(
                f"Unknown coefficient {name!r} in contrast.{suggestion(name, names)} "
                f"{_what_a_contrast_is(names)}"
            )

    weights = _as_weights(list(named.values()), contrast, names)
    weights = weights.reshape(len(named), -1).T
    matrix = np.zeros((len(weights), len(names)))
    matrix[:, [names.index(name) for name in named]] = weights
    return matrix


def _as_weights(values: Any, contrast: Any, names: Sequence[str]) -> Floats:
    """Read the numbers in a contrast. An error quotes the contrast as it was passed."""
    try:
        return as_finite(values, "contrast")
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"contrast must be finite numbers of moderate size, not {brief(contrast)}. "
            f"{_what_a_contrast_is(names)}"
        ) from None


def _what_a_contrast_is(names: Sequence[str]) -> str:
    return (
        f"A contrast holds a weight for each of the slopes {listing(names)}, and not rows of "
        "covariates, which go to predict."
    )


def null_values(value: Any, labels: Sequence[str], *, by_name: bool) -> Floats:
    """Read the value under a null hypothesis, as one number for each label."""
    named = _entries_by_name(value) if by_name else None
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


def _entries_by_name(value: Any) -> Mapping[str, Any] | None:
    """Return the entries of a dict or pandas object whose labels are text, and otherwise None."""
    if not hasattr(value, "items"):
        return None
    entries = dict(value.items())
    if all(isinstance(name, str) for name in entries):
        return entries
    return None
