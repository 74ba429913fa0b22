"""Plots that take and return a matplotlib Axes. matplotlib is imported when one is drawn.

The results of a fit's calls are drawn by their own ``plot`` methods.
"""

from censel.plots._forest import forest
from censel.plots._survival import survival

__all__ = ["forest", "survival"]
