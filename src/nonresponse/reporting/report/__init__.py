"""A result and all its checks as one HTML page."""
