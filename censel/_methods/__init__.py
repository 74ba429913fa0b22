"""The estimating functions. A new method is one subclass of `Method`, listed here."""

from censel._methods.base import Method, Options, Solution
from censel._methods.buckley_james import BuckleyJames
from censel._methods.median import Median
from censel._methods.rank import Gehan, Kendall, LogRank
from censel._methods.synthetic import Koul, Leurgans, Stute

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Gehan, Kendall, LogRank, BuckleyJames, Koul, Leurgans, Stute, Median)
}

__all__ = ["METHODS", "Method", "Options", "Solution"]
