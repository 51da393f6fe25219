"""Marginal models for repeated measures."""
