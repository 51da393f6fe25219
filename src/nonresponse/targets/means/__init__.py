"""Means and proportions."""
