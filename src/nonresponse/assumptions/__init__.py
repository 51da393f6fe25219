"""Why values are missing: a file for each assumption, which joins models and estimators."""
