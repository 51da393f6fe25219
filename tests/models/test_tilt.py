"""Tilts under every assumption, and the tilted pattern model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.registry import assumption_of
from support.finite import FinitePopulation, subsets
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative

FORMULA = "y ~ x + z + g"
EVERY = [
    (kind, method)
    for kind in (nr.MAR, nr.CCMV, nr.DiscreteChoice, nr.NoSelfCensoring)
    for method in assumption_of(kind()).method_names
    if (kind, method) != (nr.MAR, "regression")
]
pytestmark = pytest.mark.filterwarnings("ignore:The basis is too large", "ignore:Poor overlap")


@pytest.mark.parametrize(("kind", "method"), EVERY)
def test_zero_is_the_untilted_fit_and_the_fit_moves_smoothly_from_it(kind, method):
    def fit(size):
        return nr.glm(FORMULA, study(), assume=kind(tilt={"y": size}), method=method)

    plain, slight = nr.glm(FORMULA, study(), assume=kind(), method=method), fit(1e-7)
    assert fit(0).tidy().equals(plain.tidy())
    assert_allclose([slight.params, slight.bse], [plain.params, plain.bse], atol=1e-5)
    assert fit(0.3).params["Intercept"] > plain.params["Intercept"]


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_the_tilted_pattern_model_recovers_a_finite_distribution(method):
    population, tilt = FinitePopulation("abc", seed=2), {"a": 0.7, "c": -0.5}
    probabilities = {
        s: expit(population.function_of_all_but(s) - 3 + population.tilt(s, tilt))
        for s in subsets("abc")
    }
    for missing, probability in probabilities.items():
        population.add(missing, np.log(probability / (1 - sum(probabilities.values()))))
    assume = nr.MAR(propensity="saturated", tilt=tilt)
    fit = nr.proportions("a + b + c", population.data, weights="p", assume=assume, method=method)
    assert_allclose(fit.params, population.full, atol=1e-9)


@pytest.mark.parametrize("min_rows", [None, 40])
def test_the_tilted_pattern_models_influence_is_the_derivative(min_rows):
    assume = nr.MAR(tilt={"y": 0.3, "g": {"c": 0.4}}, min_rows=min_rows)
    assert_influence_is_the_derivative(
        nr.glm(FORMULA, study(), assume=assume, method="ipw", weights="w")
    )


def test_a_tilt_on_a_two_level_variable_is_for_its_second_level():
    data = study()
    labelled = data.assign(event=data["event"].map({0: "no", 1: "yes"}))
    fits = [
        nr.mean("event", frame, auxiliary="x + z", assume=nr.CCMV(tilt={"event": tilt}))
        for frame, tilt in [
            (data, 0.5),
            (data, {1: 0.5}),
            (labelled, 0.5),
            (labelled, {"no": -0.5}),
        ]
    ]
    assert_allclose([fit.params.item() for fit in fits], fits[0].params.item(), rtol=1e-9)
    assert "event = yes adds 0.5" in " ".join(fits[2].summary().split())


@pytest.mark.parametrize(
    ("tilt", "message"),
    [
        ({"z": 1}, "not among the variables of this call that have missing values"),
        ({"g": 1}, "must name some of them"),
        ({"g": {"d": 1}}, "does not have"),
        ({"y": np.nan}, "finite number"),
        ({"y": 50}, "per unit of the variable"),
        (0.5, "must be a dict"),
    ],
)
def test_bad_tilts_are_explained(tilt, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm(FORMULA, study(), assume=nr.MAR(tilt=tilt))
