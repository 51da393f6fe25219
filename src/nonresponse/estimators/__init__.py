"""Estimating equations that join a target to working models."""
