"""Discrete hazards of dropout."""
