"""How the estimates move as missingness comes to depend on the missing value."""
