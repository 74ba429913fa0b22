"""Regression for right-censored data, with empirical-likelihood inference."""
