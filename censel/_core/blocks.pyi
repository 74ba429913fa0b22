"""Sums over many terms, a block at a time. Only other kernels call this module."""
