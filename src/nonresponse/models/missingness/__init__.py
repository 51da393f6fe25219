"""Models for the probability of each pattern."""
