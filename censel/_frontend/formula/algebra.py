"""Expand the right side of a formula into terms, with formulaic's parser.

formulaic does the algebra. Its operators are wrapped for two reasons. It is
silent when an operation changes nothing, as in ``age**2`` or ``. - Age``, which is nearly always a
mistake. And it has no limit on the number of terms, so a long product would never finish.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from censel._frontend.limits import MAX_COLUMNS
from censel._optional import require

INTERCEPT = "1"
"""The intercept, as formulaic prints it."""

_MOST_TERMS = 4 * MAX_COLUMNS
"""The most terms that a product may give.

Terms can be subtracted again, so a valid formula may pass the limit on columns along the way.
"""

_MOST_PRODUCTS = 10 * _MOST_TERMS
"""The most pairs of terms that are multiplied before the result is counted.

It is above `_MOST_TERMS` because many pairs give the same term, as ``a:b`` and ``b:a`` do.
"""

_NOTES = "censel_notes"

Operation = Callable[..., Any]
"""A function from sets of formulaic's terms to such a set."""


@dataclass
class Notes:
    """The operations in an expansion that changed nothing."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    subtractions: list[tuple[str, list[str]]] = field(default_factory=list)
    """Each term that was subtracted from others that did not include it, and those others."""


def expand(source: str) -> tuple[Any, Notes]:
    """Return formulaic's terms for a right side, and the notes on its operations."""
    formulaic = require("formulaic", "formula")
    notes = Notes()
    return formulaic.Formula(source, _parser=_parser(), _context={_NOTES: notes}), notes


@functools.cache
def _parser() -> Any:
    """Build formulaic's default parser, with its operators wrapped."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            defaults = super().operators
            interact = next(operator for operator in defaults if operator.symbol == ":")
            return [_wrapped(operator, interact.to_terms) for operator in defaults]

    return DefaultFormulaParser(operator_resolver=Resolver())


def _wrapped(operator: Any, interact: Operation) -> Any:
    if operator.symbol == "-":
        wrapper = functools.partial(_subtract, operator.to_terms)
    elif operator.symbol in ("*", ":", "/", "in"):
        wrapper = functools.partial(_multiply, operator.to_terms)
    elif operator.symbol in ("**", "^"):
        wrapper = functools.partial(_power, operator.to_terms, interact)
    else:
        return operator

    return type(operator)(
        operator.symbol,
        arity=operator.arity,
        precedence=operator.precedence,
        associativity=operator.associativity,
        fixity=operator.fixity,
        to_terms=lambda *operands, context: wrapper(context[_NOTES], *operands),
    )


def _labels(terms: Any) -> list[str]:
    """Return the labels of the terms that are not constants."""
    return [str(term) for term in terms if term.degree]


def _subtract(default: Operation, notes: Notes, *operands: Any) -> Any:
    is_unary = len(operands) == 1
    present = () if is_unary else operands[0]
    for term in operands[-1]:
        if term not in present and str(term) != INTERCEPT:
            notes.subtractions.append((str(term), _labels(present)))
    return default(*operands)


def _multiply(default: Operation, notes: Notes, left: Any, right: Any) -> Any:
    if len(left) == len(right) == 1 and _labels(left) == _labels(right):
        notes.warnings += [
            f"In a formula, a term crossed with itself is just {name}. For its square, write "
            f"I({name} ** 2)."
            for name in _labels(left)
        ]

    if len(left) * len(right) <= _MOST_PRODUCTS:
        terms = default(left, right)
        if len(terms) <= _MOST_TERMS:
            return terms
    raise ValueError(
        f"The formula crosses its terms into more than {_MOST_TERMS:,}, and the limit is "
        f"{MAX_COLUMNS:,} columns. Join terms with +, or write (a + b + c) ** 2 for all pairs."
    )


def _power(default: Operation, interact: Operation, notes: Notes, base: Any, power: Any) -> Any:
    """Multiply by the base once at a time. formulaic lists every product before merging any."""
    exponent = " + ".join(map(str, power))
    labels = _labels(base)
    if len(labels) == 1 and exponent != "1":
        notes.errors.append(
            f"In a formula, a power crosses a term with itself, which leaves just {labels[0]}. "
            f"Write I({labels[0]} ** {exponent}), with any arithmetic inside the I()."
        )
        return base
    if not exponent.isdecimal():
        return default(base, power)  # formulaic says what is wrong.

    # A power above the number of terms adds no interaction.
    highest_order = min(int(exponent), len(base))
    terms = base
    for _ in range(highest_order - 1):
        terms = _multiply(interact, notes, terms, base)
    return terms
