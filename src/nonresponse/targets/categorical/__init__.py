"""Regressions of an outcome that has several levels."""
