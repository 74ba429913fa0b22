"""Searches over the parameters, for any estimating function.

``descent``  Minimises a statistic over the nuisance parameters, for a profile.
``cuts``     Minimises the maximum of some planes, for the cutting-plane search of a convex loss.
"""
