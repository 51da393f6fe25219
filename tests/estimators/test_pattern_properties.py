import copy
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative, numerical_influence
from support.properties import PROPERTIES

pytestmark = pytest.mark.filterwarnings("ignore:The basis is too large")


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("method", ["aipw", "ipw", "restricted", "cc"])
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_properties(check, method, outcome, family):
    check(partial(nr.glm, f"{outcome} ~ x + z + g", family=family, method=method), study(1500))


@pytest.mark.parametrize("trim", [None, 0.55])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "counts": "copies"}])
def test_ipw_influence_is_the_derivative_of_the_estimate(trim, options):
    common = {"method": "ipw", "assume": nr.MAR(trim=trim), **options}
    assert_influence_is_the_derivative(
        nr.glm("event ~ x + g + z", study(), "binomial", "probit", **common)
    )
    assert_influence_is_the_derivative(nr.mean("y + x", study(), by="g", auxiliary="z", **common))


@pytest.mark.parametrize("trim", [None, 0.55])
@pytest.mark.parametrize("method", ["aipw", "restricted"])
def test_augmented_equations_are_differentiated_through_the_missingness_model(method, trim):
    """Hold the imputation model and the multiple fixed, as the variance does; refit the rest."""
    fit = nr.glm("y ~ x + z + g", study(), method=method, assume=nr.MAR(trim=trim), weights="w")
    analysis = fit._analysis
    solution, frequency = analysis.solution, analysis.sample.frequency
    analytic = solution.linearize()[0].run()
    direction = np.random.default_rng(0).normal(size=len(frequency))
    totals = []
    for step in 1e-5, -1e-5:
        moved = frequency + step * direction
        totals.append(equations_with(solution, analysis.estimator.model.fit(moved)) @ moved)
    assert_allclose((totals[0] - totals[1]) / 2e-5, analytic @ direction, rtol=1e-5)


def equations_with(solution, propensity):
    other = copy.copy(solution)
    other.propensity, other.weights = propensity, propensity.weights.values
    if hasattr(other, "_factors"):
        fit = other._fit
        other._factors = [
            -sum(propensity.odds(r).values for r in pool.members) * (1 - fit.probabilities[g])
            for g, pool in enumerate(fit.model.pools)
        ]
    return other.linearize()[0].influence


def test_what_the_default_holds_fixed_has_little_effect_in_a_large_sample():
    design = nr.simulate.nonmonotone(40_000, seed=0)
    fit = nr.glm(design.formula, design.data, "binomial")
    rows = np.linspace(0, 39_999, 12, dtype=int)
    analytic = fit._analysis.reported_influence("sandwich")
    error = (analytic[:, rows] - numerical_influence(fit, rows, 0.1)) / analytic.std(axis=1)[
        :, None
    ]
    assert np.sqrt(np.mean(error**2)) < 10 / np.sqrt(40_000)


def test_augmentation_lowers_the_estimated_variance():
    design = nr.simulate.nonmonotone(5000, seed=1)
    fit = nr.glm(design.formula, design.data, "binomial", method="ipw")
    for method in "aipw", "restricted":
        assert (fit.refit(method=method).bse < 0.95 * fit.bse).all()


def test_the_outcomes_units_do_not_change_the_one_step_estimators():
    data = study(1500)
    for method in "aipw", "restricted":
        fit = nr.glm("y ~ x + z", data, method=method)
        other = fit.refit(data=data.assign(y=1e-9 * data["y"]))
        assert_allclose(1e9 * other.params, fit.params, rtol=1e-6)
        assert_allclose(1e9 * other.bse, fit.bse, rtol=1e-6)
