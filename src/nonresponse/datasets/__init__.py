"""Real data with missing values, for examples."""

from nonresponse.datasets._load import load

__all__ = ["load"]
