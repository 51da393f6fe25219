"""Compiled kernels, built from cext/."""
