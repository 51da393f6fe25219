"""Warnings about estimates whose standard errors may not hold."""

from nonresponse.arrays import Floats
from nonresponse.inference.analysis import Analysis


def review_fit(analysis: Analysis, variance: str, df: Floats) -> None:
    pass
