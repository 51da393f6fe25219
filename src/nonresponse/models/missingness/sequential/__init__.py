"""A logistic regression for each incomplete variable."""
