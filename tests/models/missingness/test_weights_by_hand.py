"""Sequential and trimmed weights, and the sequential criterion, worked out directly."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, log_expit

import nonresponse as nr
from nonresponse.faces.fit import result_of

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def skewed(n=200):
    rng = np.random.default_rng(0)
    z = rng.lognormal(size=n)
    y = np.where(rng.random(n) < expit(0.2 * z - 1.5), np.nan, np.log(z) + rng.normal(size=n))
    return pd.DataFrame({"y": y, "z": z})


def posterior_mode(z, missing):
    """Terms and log odds, under a standard normal prior on the standardised slope."""
    x = sm.add_constant(z / z[~missing].std())
    found = optimize.root(lambda b: x.T @ (missing - expit(x @ b)) - [0, b[1]], [0, 0], tol=1e-12)
    return x, x @ found.x


@pytest.mark.parametrize("propensity", [None, "z"])
def test_sequential_weights_come_from_the_posterior_mode_and_only_default_terms_are_clipped(
    propensity,
):
    data = skewed()
    missing, z = data["y"].isna().to_numpy(), data["z"].to_numpy()
    z = (z - z[~missing].mean()) / z[~missing].std()
    assert z.max() > 3
    odds = np.exp(posterior_mode(z if propensity else z.clip(-3, 3), missing)[1][~missing])
    assume = nr.MAR(model="sequential", propensity=propensity)
    fit = nr.mean("y", data, auxiliary="z", assume=assume, method="ipw")
    assert_allclose(fit.weights[~missing], 1 + odds * missing.sum() / odds.sum(), rtol=1e-6)


def test_the_gain_of_the_slopes_is_less_their_effective_number():
    data = skewed()
    missing = data["y"].isna().to_numpy()
    x, eta = posterior_mode(data["z"].to_numpy(), missing)
    information = x.T * expit(eta) * expit(-eta) @ x
    slopes = np.trace(np.linalg.solve(information + np.diag([0, 1]), information)) - 1
    gain = (
        log_expit(np.where(missing, eta, -eta)).sum() - sm.Logit(missing, x[:, 0]).fit(disp=0).llf
    )
    fit = nr.mean("y", data, assume=nr.MAR(model="sequential", propensity="z"), method="ipw")
    found = result_of(fit).require_analysis().solution.propensity.coefficients.gain()
    assert found == pytest.approx(gain - slopes, abs=1e-6)


def test_trimming_caps_the_weights_in_both_parts_of_the_doubly_robust_mean():
    data = skewed()
    observed, x = data["y"].notna(), sm.add_constant(data["z"])
    raw = 1 / sm.Logit(observed, x).fit(disp=0).predict()[observed]
    assert raw.max() > 1 / 0.7
    regression = sm.WLS(data["y"][observed], x[observed], np.minimum(raw, 1 / 0.7)).fit()
    fit = nr.mean("y", data, auxiliary="z", assume=nr.MAR(trim=0.7))
    assert fit.params["y"] == pytest.approx(regression.predict(x).mean())
