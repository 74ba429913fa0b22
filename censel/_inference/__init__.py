"""Estimates, tests and intervals for any estimating function U. No file here names a method.

Distances between parameter values are measured in standard errors, and values of U in its own
standard deviations. U on that scale is *whitened*: its components are uncorrelated, and each has a
variance of one. A point's *misfit* is the length of whitened U there. In this package a *slope* is
U's derivative, and never a regression coefficient.

Finding the estimate:

- ``linear`` holds the linear approximation of U, which defines those scales.
- ``slope`` measures that approximation by finite differences.
- ``newton`` takes Newton steps with it.
- ``roots`` solves U = 0 where U has jumps that defeat Newton's method.
- ``convex`` minimises a piecewise linear loss, for a U that is its gradient.

Tests and intervals:

- ``statistics`` describes a method's test statistic.
- ``profile`` removes the nuisance parameters from it.
- ``distributions`` holds the null distributions, and ``calibration`` chooses or resamples one.
- ``intervals`` finds where a profiled statistic crosses its cut-off.
- ``engine`` puts these together. It is where a fit's results come in.

For all of them:

- ``effort`` decides how much work each search gets, and ``interval_effort`` continues it for tests
  and intervals.
- ``tasks`` runs long work on threads, with a progress bar.
"""
