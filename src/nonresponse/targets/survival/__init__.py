"""Survival curves: by Kaplan and Meier's method, and from a Cox model."""
