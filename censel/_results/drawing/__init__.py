"""The drawing behind the results' ``plot`` methods and `censel.plots`.

These functions take arrays and small records, and know nothing of the result classes. matplotlib is
imported only when something is drawn.

================  ========================================================================
``canvas.py``     Figures, labels and legends, which every plot needs
``intervals.py``  Estimates and their intervals, on a plain axis or an axis of time ratios
``contrasts.py``  Comparisons as a forest plot, and an effect as a curve with its band
``profiles.py``   A statistic along one coefficient
``regions.py``    The joint confidence region of two coefficients
``checks.py``     The observed process of a model check among simulated ones
``survival.py``   Survival curves, such as those of groups of residuals
================  ========================================================================
"""
