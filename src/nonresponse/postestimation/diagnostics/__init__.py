"""Checks of everything in a result that the data can check."""
