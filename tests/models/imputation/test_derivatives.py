"""Analytic influence values equal the derivative of the estimate, for every imputation model."""

import numpy as np
import pytest

import nonresponse as nr
from nonresponse.models.imputation import training
from support.augmented import AlwaysAugmented
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES, assert_same


def frame():
    data = study(400)
    return data.assign(cost=np.exp(data["y"] / 4), time=np.exp(data["x"] / 5), high=data["z"] > 0)


CALLS = {
    "means": (nr.mean, "y + x", {"auxiliary": "z"}),
    "binary and continuous means": (nr.mean, "event + x", {"auxiliary": "z", "by": "high"}),
    "means by an incomplete group": (nr.mean, "y", {"by": "g", "auxiliary": "z"}),
    "proportions": (nr.proportions, "g + event", {"auxiliary": "z"}),
    "only auxiliaries missing": (nr.glm, "y ~ z", {"auxiliary": "x"}),
    "linear": (nr.glm, "y ~ x + z", {"auxiliary": "aux"}),
    "linear, mixed": (nr.glm, "y ~ x * g + x:z + I(x^2)", {}),
    "linear, offset": (nr.glm, "y ~ z + offset(x)", {}),
    "logistic": (nr.glm, "event ~ x * z + g", {"family": "binomial"}),
    "probit": (nr.glm, "event ~ x + z", {"family": "binomial", "link": "probit"}),
    "cloglog": (nr.glm, "event ~ x + z", {"family": "binomial", "link": "cloglog"}),
    "poisson": (nr.glm, "visits ~ z + x:z + offset(log(time))", {"family": "poisson"}),
    "gamma": (nr.glm, "cost ~ x * z", {"family": "gamma", "link": "log"}),
    "gaussian, log link": (nr.glm, "cost ~ x + z", {"link": "log"}),
    "regression of U": (nr.glm, "cost ~ x + z", {"family": "gamma"}),
}


def run(name, method="aipw"):
    function, formula, options = CALLS[name]
    return function(formula, frame(), assume=AlwaysAugmented(), method=method, **options)


@pytest.mark.parametrize("method", ["aipw", "regression"])
@pytest.mark.parametrize("name", CALLS)
def test_influence_is_the_derivative(name, method):
    assert_influence_is_the_derivative(run(name, method))


@pytest.mark.parametrize("name", ["linear", "linear, mixed", "logistic", "regression of U"])
def test_the_size_of_chunks_is_irrelevant(name, monkeypatch):
    whole = run(name)
    monkeypatch.setattr(training, "CHUNK", 37)
    assert_same(run(name), whole, rtol=1e-8)


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("outcome, family", [("y", "gaussian"), ("event", "binomial")])
def test_properties(check, outcome, family):
    def fit(data, **options):
        return nr.glm(
            f"{outcome} ~ x + z + g", data, family=family, assume=AlwaysAugmented(), **options
        )

    check(fit, study(400))
