"""A small stand-in for many terms. Only other kernels call this module."""
