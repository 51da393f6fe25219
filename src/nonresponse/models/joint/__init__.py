"""Joint distributions of pattern and data, for maximum likelihood."""
