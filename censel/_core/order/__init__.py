"""Sorting, and the order of the residuals with its risk sets.

Start with ``ordering``, whose ``Ordering`` every estimating function is built on.

``ordering``     Sorts the residuals within strata, and finds tie groups, masses and risk sets.
``groups``       One stratum's tie groups, as the loops of other kernels read them.
``sums``         Moves values between an ordering's rows, positions and units.
``episodes``     The residuals of subjects whose covariates change.
``keys``         The residuals and labels that an ordering hands to the sort.
``bucket_sort``  The sort itself, in linear time.
``sorting``      Sorts, ranks and groups the rows of the data, once before a fit.
``steps``        Kaplan-Meier curves as step functions, and look-ups in them.
``few_at_risk``  Corrections for the small early risk sets of delayed entry.
``martingales``  Sums of martingale residuals, for the model checks.
``concordance``  The pair counts of Harrell's concordance.
"""
