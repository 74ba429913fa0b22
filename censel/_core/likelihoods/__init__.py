"""Likelihood ratios and the other statistics, of the data and of resamples.

``statistic``            The interface that searches call, with the ratio and score statistics.
``likelihood``           The empirical likelihood ratio for a zero mean of several equations.
``scalar``               The same ratio for one equation, by a faster method.
``sketch``               A small stand-in for many terms, from which that solver can start.
``censored_likelihood``  The censored-data empirical likelihood ratio.
``bootstrap``            The ratios of bootstrap resamples, without sorting again.
"""
