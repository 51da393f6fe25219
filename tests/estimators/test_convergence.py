"""A search that has not converged is an error, never an estimate."""

from dataclasses import replace

import pytest

import nonresponse as nr
from nonresponse.estimators import augmented, restricted
from nonresponse.models.joint import pattern_mixture
from nonresponse.numerics.glm import GLMProblem
from support.frames import study


def fail(monkeypatch, owner, name):
    search = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: replace(search(*given), converged=False))


@pytest.mark.parametrize(
    ("owner", "name", "options", "message"),
    [
        (augmented, "find_root", {"assume": "ccmv"}, "no solution"),
        (pattern_mixture, "maximize", {"assume": "ccmv", "method": "mle"}, "no maximum"),
        (GLMProblem, "solve", {"assume": "ccmv", "method": "ipw"}, "odds model.*did not converge"),
        (GLMProblem, "solve", {"method": "cc"}, "logit link did not converge"),
    ],
    ids=["augmented", "likelihood", "working-model", "target"],
)
def test_a_failed_search(monkeypatch, owner, name, options, message):
    fail(monkeypatch, owner, name)
    with pytest.raises(nr.EstimationError, match=message):
        nr.glm("event ~ x + z", study(300), "binomial", **options)


def test_the_restricted_estimator_runs_out_of_iterations(monkeypatch):
    monkeypatch.setattr(restricted, "MAX_ITERATIONS", 1)
    with pytest.raises(nr.EstimationError, match="did not converge"):
        nr.glm("y ~ x + z", study(), method="restricted", assume=nr.MAR(iterate=True))
