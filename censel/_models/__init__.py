"""A solved method, in the user's coordinates.

`Model` is all that the results know of a fit. Usually it is a `RegularModel`. If some coefficients
are infinite, it is a `SeparatedModel`, which is made of regular ones.
"""
