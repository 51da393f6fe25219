"""The release."""

__version__ = "0.1.0"

R_PROTOCOL = 1
"""Raise it, here and in r_wrapper/R/install.R, when one half would misread the other's messages."""
