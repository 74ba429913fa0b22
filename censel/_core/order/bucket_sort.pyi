"""A stable sort of labelled doubles in linear time. Only other kernels call this module."""
