"""formulaic's algebra of terms, watched for operations that lose a term or never end."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from censel._frontend.limits import MAX_COLUMNS
from censel._optional import require

# Terms may be subtracted again, so a formula may pass the limit on columns along the way.
_MOST_TERMS = 4 * MAX_COLUMNS
_MOST_PRODUCTS = 40 * MAX_COLUMNS


@dataclass
class Slips:
    """Operations that changed nothing."""

    subtracted: list[tuple[str, list[str]]] = field(default_factory=list)  # And what was there.
    crossed: list[str] = field(default_factory=list)  # With itself.
    raised: list[tuple[str, str]] = field(default_factory=list)  # And the power.


_slips: ContextVar[Slips] = ContextVar("censel_slips")


def expand(source: str) -> tuple[Any, Slips]:
    """The right side of a formula as formulaic's terms, and the slips in it."""
    slips = Slips()
    token = _slips.set(slips)
    try:
        return require("formulaic", "formula").Formula(source, _parser=_parser()), slips
    finally:
        _slips.reset(token)


@functools.cache
def _parser() -> Any:
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            plain = super().operators
            cross = next(each.to_terms for each in plain if each.symbol == ":")
            power = functools.partial(_power, cross)
            watches: dict[str, Callable[..., Any]] = {"-": _subtract, "**": power, "^": power}
            watches |= dict.fromkeys(("*", ":", "/", "in"), _multiply)

            def watched(each: Any) -> Any:
                watch = watches[each.symbol]
                return Operator(
                    each.symbol,
                    arity=each.arity,
                    precedence=each.precedence,
                    associativity=each.associativity,
                    fixity=each.fixity,
                    to_terms=lambda *sides: watch(each.to_terms, *sides),
                )

            return [watched(each) if each.symbol in watches else each for each in plain]

    return DefaultFormulaParser(operator_resolver=Resolver())


def _variables(terms: Any) -> list[str]:
    return [str(term) for term in terms if term.degree]


def _subtract(plain: Callable[..., Any], *sides: Any) -> Any:
    there = sides[0] if len(sides) == 2 else ()
    absent = [str(term) for term in sides[-1] if term not in there and str(term) != "1"]
    _slips.get().subtracted += [(term, _variables(there)) for term in absent]
    return plain(*sides)


def _multiply(plain: Callable[..., Any], left: Any, right: Any) -> Any:
    if len(left) == len(right) == 1 and _variables(left) == _variables(right):
        _slips.get().crossed += _variables(left)
    if len(left) * len(right) > _MOST_PRODUCTS or len(terms := plain(left, right)) > _MOST_TERMS:
        raise ValueError(
            f"The formula crosses its terms into more than {_MOST_TERMS:,}, and the limit is "
            f"{MAX_COLUMNS:,} columns. Join terms with +, or write (a + b + c) ** 2 for all pairs."
        )
    return terms


def _power(cross: Callable[..., Any], plain: Callable[..., Any], base: Any, power: Any) -> Any:
    """Cross one factor at a time: formulaic would list every product before merging any."""
    exponent = " + ".join(map(str, power))
    if len(variables := _variables(base)) == 1 and exponent != "1":
        _slips.get().raised.append((variables[0], exponent))
        return base
    if not exponent.isdecimal():
        return plain(base, power)
    terms = base
    for _ in range(min(int(exponent), len(base)) - 1):
        terms = _multiply(cross, terms, base)
    return terms
