"""A long logistic fit starts from some of its rows. That must not change where it ends."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.numerics.families import LOGISTIC
from nonresponse.numerics.glm import GLMProblem, Run

N = 140_000
RARE = slice(5000, 5040)  # between two of the pilot's stretches


@pytest.mark.parametrize("kind", ["plain", "sorted", "rare level", "weightless pilot"])
def test_the_pilot_does_not_change_the_solution(kind):
    rng = np.random.default_rng(1)
    x = np.vstack([np.ones(N), rng.normal(size=N), rng.random(N) < 0.3])
    offset, weight = rng.uniform(-1, 1, N), rng.uniform(0, 2, N)
    if kind == "rare level":
        x[2] = 0
        x[2, RARE] = x[2, 0] = 1  # the pilot sees one of its rows, and so is separated
    y = 1.0 * (rng.random(N) < expit([-1, 1, 0.5] @ x + offset))
    if kind == "sorted":
        order = np.lexsort([x[1], y])
        x, y, offset = np.ascontiguousarray(x[:, order]), y[order], offset[order]
    if kind == "weightless pilot":
        weight[:3000] = weight[30_000:] = 0
    problem = GLMProblem(x, np.arange(3), [Run(0, y, weight, offset)], LOGISTIC)
    assert (problem._pilot() is None) == (kind == "weightless pilot")
    outcome = problem.solve()
    assert outcome.converged
    assert_allclose(outcome.point, problem.solve(np.zeros(3)).point, atol=1e-8)


def test_separation_is_still_found_in_a_long_fit():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"y": rng.random(N) < 0.4, "rare": 0})
    data.iloc[RARE] = True, 1
    with pytest.raises(nr.NonresponseError, match="rare"):
        nr.glm("y ~ rare", data, "binomial")
