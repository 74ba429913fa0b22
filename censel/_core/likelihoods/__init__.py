"""Likelihood ratios and the other statistics, of the data and of resamples."""
