"""CovariateMNAR for ordinal, multinomial and negative binomial regression."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from support.gateaux import assert_influence_is_the_derivative

MODELS = {
    "grade": nr.ordinal,
    "choice": nr.multinomial,
    "count": partial(nr.glm, family="negative-binomial"),
}


def study(n=600):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, n))
    latent = 0.5 * x + 0.5 * z + rng.logistic(size=n)
    columns = {
        "x": np.where(rng.random(n) < expit(0.5 + 0.5 * x + 0.3 * z), x, np.nan),
        "z": z,
        "event": 1 * (latent > 0),
        "grade": np.digitize(latent, [-0.7, 0.8]),
        "choice": (np.outer([0, 0.5, -0.4], x) + rng.gumbel(size=(3, n))).argmax(axis=0),
        "count": rng.poisson(np.exp(0.3 * x + 0.2 * z) * rng.gamma(2, 0.5, n)),
        "even": rng.binomial(4, expit(0.3 * x)),
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["acc", "acc2", "xz2", "el"])
def test_two_levels_give_logistic_regression(method):
    options = {"assume": "covariate-mnar", "method": method, "variance": "sandwich"}
    logistic = nr.glm("event ~ x + z", study(), "binomial", **options)
    multinomial = nr.multinomial("event ~ x + z", study(), **options)
    assert_allclose([multinomial.params, multinomial.bse], [logistic.params, logistic.bse], 1e-4)
    ordinal = nr.ordinal("event ~ x + z", study(), **options)
    assert_allclose(np.roll(ordinal.params, 1) * [-1, 1, 1], logistic.params, atol=1e-5)


@pytest.mark.parametrize("outcome", MODELS)
def test_influence_is_the_derivative_and_complete_terms_gain(outcome):
    fit = MODELS[outcome](f"{outcome} ~ x + z", study(), assume="covariate-mnar", method="acc")
    assert_influence_is_the_derivative(fit, 1e-4)
    gains = fit.refit(method="acc2").bse / fit.refit(method="cc").bse
    assert gains.filter(like="z").max() < 1


def test_without_overdispersion_the_fit_is_nearly_poissons():
    with pytest.warns(nr.NonresponseWarning, match="not overdispersed"):
        fit = MODELS["count"]("even ~ x + z", study(), assume="covariate-mnar", method="acc")
    poisson = fit.refit(family="poisson")
    assert_allclose([fit.params[:-1], fit.bse[:-1]], [poisson.params, poisson.bse], atol=1e-6)


def test_levels_have_no_marginal_mean():
    with pytest.raises(nr.InputError, match="this outcome has levels"):
        nr.ordinal("grade ~ x + z", study(), assume="covariate-mnar", method="el-marginal")
