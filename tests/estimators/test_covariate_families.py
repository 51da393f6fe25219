"""Covariates missing not at random, in every family and with every link."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

import nonresponse as nr
from support.gateaux import assert_influence_is_the_derivative

pytestmark = pytest.mark.filterwarnings("ignore:The (data contradict|.* link function does not)")

LINKS = sm.families.links
MODELS = {
    ("gaussian", "log"): (LINKS.Log, 1, 0.5),
    ("gaussian", "inverse"): (LINKS.InversePower, 0.3, 0.2),
    ("binomial", "probit"): (LINKS.Probit, -0.5, 0.6),
    ("binomial", "cloglog"): (LINKS.CLogLog, -1, 0.6),
    ("binomial", "cauchit"): (LINKS.Cauchy, -0.5, 0.6),
    ("binomial", "log"): (LINKS.Log, -1.6, 0.5),
    ("binomial", "identity"): (LINKS.Identity, 0.2, 0.25),
    ("poisson", "identity"): (LINKS.Identity, 1, 2),
    ("poisson", "sqrt"): (LINKS.Sqrt, 1, 0.5),
    ("gamma", "inverse"): (LINKS.InversePower, 0.5, 0.6),
    ("gamma", "log"): (LINKS.Log, 0, 0.5),
    ("gamma", "identity"): (LINKS.Identity, 1, 2),
}


def study(family, link, is_binary, n=800):
    rng, (kind, level, slope) = np.random.default_rng(0), MODELS[family, link]
    x, z = rng.random((2, n))
    x = np.round(x) if is_binary else x
    mu = kind().inverse(level + slope * (x + z))
    draws = {
        "gaussian": lambda: rng.normal(mu),
        "binomial": lambda: rng.binomial(1, mu),
        "poisson": lambda: rng.poisson(mu),
        "gamma": lambda: rng.gamma(4, mu / 4),
    }
    observed = rng.random(n) < expit(x - z + 0.3)
    return pd.DataFrame({"y": draws[family](), "x": np.where(observed, x, np.nan), "z": z})


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_acc_solves_the_papers_equation(family, link):
    data = study(family, link, is_binary=True)
    model = getattr(sm.families, family.capitalize())(MODELS[family, link][0]())
    r, given = data["x"].notna().to_numpy(), sm.add_constant(data[["y", "z"]].to_numpy())
    pi = sm.Logit(r, given).fit(disp=0).predict()
    p = sm.Logit(data["x"][r], given[r]).fit(disp=0).predict(given)

    def u(beta, x):
        d = np.array([given[:, 0], x * given[:, 0], given[:, 2]])
        mu = model.link.inverse(beta @ d)
        return d * (given[:, 1] - mu) / model.link.deriv(mu) / model.variance(mu)

    def equations(beta):
        m = p * u(beta, 1) + (1 - p) * u(beta, 0)
        return u(beta, data["x"].fillna(0).to_numpy()) @ r - m @ (r - pi)

    fit = nr.glm("y ~ x + z", data, family, link, assume="covariate-mnar", method="acc")
    assert_allclose(fit.params, optimize.fsolve(equations, fit.params + fit.bse / 2), atol=1e-7)
    assert_influence_is_the_derivative(fit, 1e-4, step=1e-2)


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "log"), ("poisson", "identity"), ("gamma", "inverse")]
)
def test_a_normal_covariate_may_reach_means_that_the_family_does_not_allow(family, link):
    data, (_, level, slope) = study(family, link, is_binary=False), MODELS[family, link]
    cases = nr.glm("y ~ x + z", data, family, link, method="cc")
    for method in "acc2", "xz2", "el-marginal":
        fit = cases.refit(assume=nr.CovariateMNAR(), method=method)
        assert np.abs((fit.params - [level, slope, slope]) / fit.bse).max() < 3.5
        assert fit.bse["z"] < (1.05 if method == "el-marginal" else 0.95) * cases.bse["z"]
    assert_influence_is_the_derivative(fit.refit(method="acc"), 1e-2, step=1e-2)
