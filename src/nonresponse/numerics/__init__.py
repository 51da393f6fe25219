"""Solvers and linear algebra that know nothing of missing data."""
