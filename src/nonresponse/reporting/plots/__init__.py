"""Figures, drawn from tidy tables. matplotlib is imported when the first is drawn."""
