"""The estimators. Each is a subclass of `Method`, and is listed here.

========================  ==========================================================
``base.py``               What a method must provide, and what all methods share
``iterative.py``          The solver of the methods whose equations are step functions
``pilot.py``              The subsample on which that solver starts in a large sample
``rank.py``               Gehan, Kendall and log-rank
``buckley_james.py``      Buckley-James
``median.py``             Yang's median regression
``synthetic.py``          Koul, Leurgans and Stute
``assumptions.py``        Signs in the data that a method's assumptions fail
========================  ==========================================================

Throughout, U is the estimating function: the sum of one term for each subject, which is zero at
the estimate.
"""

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
