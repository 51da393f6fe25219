"""Standardised treatment effects."""
