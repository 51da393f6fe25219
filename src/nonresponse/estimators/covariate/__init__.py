"""Estimators for covariates that are missing not at random."""
