"""Sorting, and the order of the residuals with its risk sets."""
