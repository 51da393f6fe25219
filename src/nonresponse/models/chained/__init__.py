"""Chained equations that agree with the analysis model."""
