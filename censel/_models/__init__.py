"""A solved method, in the user's coordinates.

`Model` is all that the results know of a fit. Usually it is a `RegularModel`. If some coefficients
are infinite, it is a `SeparatedModel`, which is made of regular ones.

================  ===================================================================
``base.py``       `Model`, and the residuals of the rows whose fitted times are finite
``regular.py``    `RegularModel`
``separated.py``  `SeparatedModel`, and `fit_model`, which chooses between the two
================  ===================================================================
"""
