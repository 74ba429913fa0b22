"""The estimating functions."""
