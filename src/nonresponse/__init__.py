"""Estimates with honest standard errors from data with missing values."""
