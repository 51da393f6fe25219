"""Parsing and model matrices. It is the only user of formulaic."""
