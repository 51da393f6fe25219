"""Distributions of the missing values given the observed ones."""
