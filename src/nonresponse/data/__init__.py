"""Files and frames to a Sample: gaps, patterns and formulas."""
