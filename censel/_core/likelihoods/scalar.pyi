"""The empirical likelihood ratio of one equation. Only other kernels call this module."""
