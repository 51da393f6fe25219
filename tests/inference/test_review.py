"""Warnings that depend on the shape of the data."""

import numpy as np
import pandas as pd
import pytest

import nonresponse as nr
from nonresponse.findings import collect


@pytest.mark.parametrize(
    ("term", "rate", "warns"), [("x", 0.75, True), ("log(x)", 0.75, False), ("x", 0.2, False)]
)
def test_a_long_tail_needs_enough_complete_rows(term, rate, warns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(0, 1.2, 1000), "y": rng.normal(size=1000)})
    data["z"] = np.where(rng.random(1000) < rate, np.nan, rng.normal(size=1000))
    with collect() as findings:
        nr.glm(f"y ~ {term} + z", data)
    assert any("long tail of x" in text for text in findings.warnings) is warns
