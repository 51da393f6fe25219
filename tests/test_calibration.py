"""A slice of simulations/sim_calibration.py: enough to catch a bias, or errors off by a third."""

from functools import partial

import numpy as np
import pytest
from cohorts import cohort, estimator

import nonresponse as nr

REPLICATES = 80


@pytest.mark.parametrize(
    ("target", "assumption"),
    [
        ("logistic", "mar"),
        ("cox", "mar"),
        ("quantile", "mar"),
        ("effect", "survey"),
        ("gee", "dropout"),
        ("aalen", "ccmv"),
        ("linear", "no-self-censoring"),
    ],
)
def test_the_default_is_unbiased_and_knows_its_spread(target, assumption):
    """Each limit is 3.5 Monte Carlo errors."""
    design = partial(cohort, 1000, target=target, assumption=assumption)
    table = nr.simulate.study(design, {"": estimator(target, assumption, None)}, REPLICATES, 2024)
    assert (table["failed"] == 0).all()
    assert (table["bias"].abs() < 3.5 * table["bias_error"]).all()
    assert (np.log(table["mean_se"] / table["sd"]).abs() < 3.5 / np.sqrt(2 * REPLICATES)).all()
