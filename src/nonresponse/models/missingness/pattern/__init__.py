"""A logistic term for each pattern."""
