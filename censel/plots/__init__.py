"""Plots of fitted models, each of which takes and returns a matplotlib Axes.

Results such as a `Comparison` or a `ProfileCurve` are drawn by their own ``plot`` methods.
matplotlib is imported when the first plot is drawn.
"""

# This docstring is part of the manual. Each function has a file of its own name, and draws with
# the parts in censel._results.drawing.

from censel.plots._forest import forest
from censel.plots._survival import survival

__all__ = ["forest", "survival"]
