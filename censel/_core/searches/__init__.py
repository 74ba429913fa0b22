"""Searches over the parameters, for any estimating function."""
