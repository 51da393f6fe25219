"""Frames, variables, patterns and survey designs."""
