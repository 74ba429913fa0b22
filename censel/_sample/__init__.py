"""From a checked data set to the `Sample`, the numbers that every method works on.

======================  ==================================================================
``preparation.py``      The steps on that way, in order. Start here
``records.py``          `Records`: covariates, times, events and design; merging equal rows
``continuation.py``     Joins rows between which nothing changes
``rounding``            Everything about rounded times
``tie_order.py``        Orders tied records so that the names of groups do not matter
``sample.py``           `Sample`: records that are transformed and standardised
``checks.py``           Refuses data that do not identify the slopes
``separation.py``       Finds coefficients that are infinite
``layout.py``           The design in the form that the kernels take
``episodes.py``         The same for subjects with several rows
``thinning.py``         Systematic subsamples, for pilot estimates
``description.py``      The summary's line on the design
======================  ==================================================================
"""
