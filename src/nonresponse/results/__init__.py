"""The result of an analysis, and the ways of showing it."""
