"""Sums over the rows, positions and units of an ordering. Only other kernels call this module."""
