"""A target needs only `solve` and `equations`; each protocol is a separate addition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.formula.encode import encode_outcomes
from nonresponse.targets.base import Target
from nonresponse.targets.means.target import Means
from nonresponse.targets.protocols import Integrable

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
ASSUMPTIONS = ["mar", "ccmv", "no-self-censoring"]


class MinimalMeans(Target):
    title, names, size = "Means", ("x", "y"), 2

    def __init__(self, request, terms, sample):
        self.columns = encode_outcomes(sample, terms).columns

    def solve(self, weight, start=None):
        return self.columns.values[:, : len(weight)] @ weight / weight.sum()

    def equations(self, theta, weight):
        return self.columns.values[:, : len(weight)] - theta[:, None], weight.sum() * np.eye(2)


class IntegrableMeans(MinimalMeans, Integrable):
    def integrates(self, normal):
        return True

    def expectation(self, theta, mean, noise):
        ones, loads = np.ones((1, mean.shape[1])), np.pad(noise.loads, ((1, 0), (0, 0), (0, 0)))
        means = Means("", self.names, self.columns, 1)
        return means.expectation(
            theta, np.vstack([ones, mean]), type(noise)(loads, noise.covariance)
        )


@pytest.fixture(params=["monotone", "nonmonotone"])
def data(request):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    frame = pd.DataFrame({"x": x, "y": x + rng.normal(size=600)})
    frame.loc[:119, "y"] = np.nan
    if request.param == "nonmonotone":
        frame.loc[120:219, "x"] = np.nan
    return frame


def means(data, **options):
    return nr.solve(
        lambda theta, rows: rows.to_numpy() - theta,
        data,
        variables=["x", "y"],
        start=[0, 0],
        **options,
    )


@pytest.mark.parametrize(
    ("assume", "method"),
    [*((a, m) for a in ASSUMPTIONS for m in ("ipw", "aipw")), ("probit", "ipw")],
)
def test_the_minimal_target_agrees_with_solve(data, assume, method, monkeypatch):
    expected = means(data, assume=assume, method=method, variance="sandwich")
    monkeypatch.setattr("nonresponse.targets.custom.Custom", MinimalMeans)
    fit = means(data, assume=assume, method=method, variance="sandwich")
    assert list(fit.params.index) == ["x", "y"]
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-6)


@pytest.mark.parametrize("assume", ASSUMPTIONS)
def test_a_conditional_mean_needs_no_approximation(data, assume, monkeypatch):
    expected = nr.mean("x + y", data, assume=assume)
    monkeypatch.setattr("nonresponse.targets.custom.Custom", IntegrableMeans)
    fit = means(data, assume=assume)
    assert (np.abs(fit.params - expected.params) < expected.bse / 2).all()
