"""Plots of fitted models, each of which takes and returns a matplotlib Axes.

Results such as a `Comparison` or a `ProfileCurve` are drawn by their own ``plot`` methods.
matplotlib is imported when the first plot is drawn.
"""

# What each file is for. Both draw with the parts in censel._results.drawing.
#
# _forest     forest(), the coefficients of one or more fits with their intervals.
# _survival   survival(), predicted survival curves with their bands.

from censel.plots._forest import forest
from censel.plots._survival import survival

__all__ = ["forest", "survival"]
