"""What to estimate: estimating functions that know nothing of missingness."""
