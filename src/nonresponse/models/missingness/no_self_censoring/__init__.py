"""The odds under no self-censoring."""
