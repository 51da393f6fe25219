"""The sequential missingness model, and the choice between it and the others."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from populations import trial
from scipy.special import expit

import nonresponse as nr
from support.finite import FinitePopulation
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES, assert_same

FORMULA = "y ~ x + z + g"
sequential = partial(nr.MAR, model="sequential")


def is_sequential(fit):
    return "Sequential missingness model" in " ".join(fit.summary().split())


def exact(tilt=0.0):
    """A population in which b is missing given a, and then c given a and what is known of b."""
    population = FinitePopulation("abc", seed=3)
    a, b, c = population.cells.to_numpy().T
    full, first = population.joint[()], expit(-1.5 + 0.8 * a)
    with_b, without_b = expit(-0.5 - 0.6 * a + b), expit(0.3 - 0.6 * a)
    population.joint = {
        (): full * (1 - first) * (1 - with_b),
        ("c",): full * (1 - first) * with_b,
        ("b",): full * first * (1 - without_b),
        ("b", "c"): full * first * without_b,
    }
    for missing in ("c",), ("b", "c"):
        # Tilt the distribution of c given the observed values, which keep their own.
        table = population.cells.assign(
            p=population.joint[missing], q=population.joint[missing] * np.exp(tilt * c)
        )
        totals = table.groupby([name for name in "ab" if name not in missing]).transform("sum")
        population.joint[missing] = (table["q"] * totals["p"] / totals["q"]).to_numpy()
    return population, population.data.assign(n=lambda data: (data["p"] * 1e10).round())


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_it_is_exact_on_a_population_that_follows_it(method):
    population, data = exact()
    fit = nr.glm("c ~ a + b", data, "binomial", counts="n", assume=sequential(), method=method)
    assert_allclose(fit.params, population.logistic("c", ["a", "b"]), atol=1e-6)
    assert_allclose(fit.models["missing b"]["estimate"], [-1.5, 0.8], atol=1e-5)
    found = fit.models["missing c"]["estimate"][["Intercept", "a", "missing b", "b"]]
    filled = np.average(data.dropna()["b"], weights=data.dropna()["n"])  # a missing b counts so
    assert_allclose(found, [-0.5, -0.6, 0.8 - filled, 1], atol=1e-5)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_a_tilt_moves_only_the_missing_values(method):
    population, data = exact(tilt=0.7)
    assume = sequential(tilt={"c": 0.7}, propensity="a * b + c")
    fit = nr.mean("c", data, auxiliary="a + b", counts="n", assume=assume, method=method)
    assert fit.params["c"] == pytest.approx(population.full @ population.cells["c"], abs=1e-5)


def test_a_stage_is_a_logistic_regression():
    data = study(40_000)
    table = nr.glm(FORMULA, data, assume=sequential(propensity="z")).models["missing g"]
    expected = sm.Logit(data["g"].isna(), sm.add_constant(data["z"])).fit(disp=0, cov_type="HC0")
    assert_allclose(table["estimate"], expected.params, atol=1e-4)
    assert_allclose(table["std_error"], expected.bse, rtol=2e-3)


def test_on_monotone_data_the_weights_are_nearly_the_hazard_models():
    data = study(40_000)
    data.loc[data["x"].isna(), "y"] = np.nan
    fit = nr.glm("y ~ x + z", data, method="ipw")
    unclipped = fit.refit(assume=sequential(propensity="x + z"))
    assert_allclose(unclipped.params, fit.params, atol=1 / len(data))  # the prior's order


@pytest.mark.parametrize("tilt", [None, {"y": 0.3, "g": {"b": -0.5}}])
@pytest.mark.parametrize("trim", [None, 0.6])
@pytest.mark.parametrize("design", [{}, {"weights": "w", "counts": "copies"}])
def test_influence_is_the_derivative_of_the_estimate(tilt, trim, design):
    assume = sequential(tilt=tilt, trim=trim)
    fit = nr.glm(FORMULA, study(), assume=assume, method="ipw", **design)
    assert_influence_is_the_derivative(fit, 1e-5)


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_properties(check, method):
    check(partial(nr.glm, FORMULA, assume=sequential(), method=method), study())


def test_a_sensitivity_curve_passes_through_the_fit_and_the_tilted_fit():
    fit = nr.glm(FORMULA, study())
    assert is_sequential(fit)
    curve = fit.sensitivity("y", [0, 1e-7, 0.4], terms="x").tidy()
    tilted = fit.refit(assume=nr.MAR(tilt={"y": 0.4}))
    assert is_sequential(tilted)
    for found, expected in zip(curve.itertuples(), [fit, fit, tilted], strict=True):
        assert_allclose(
            [found.estimate, found.std_error, found.df],
            [expected.params["x"], expected.bse["x"], expected.df["x"]],
            rtol=1e-4,
        )


def test_the_bootstrap_agrees_and_survives_a_pickle():
    fit = nr.glm(FORMULA, study())
    assert_allclose(pickle.loads(pickle.dumps(fit)).bootstrap(400, seed=1).bse, fit.bse, rtol=0.15)


def test_the_diagnostics_work():
    assert "Weights" in str(nr.glm(FORMULA, study(), assume=sequential()).diagnostics())


@pytest.mark.parametrize("seed", range(4))
def test_auto_takes_the_model_that_made_the_data(seed):
    paper = nr.simulate.nonmonotone(1000, seed=seed)
    assert not is_sequential(nr.glm(paper.formula, paper.data, paper.family))
    assert is_sequential(nr.glm(FORMULA, study(2000, seed)))

    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["y", "x", "z"])
    first, second = expit(-2.5 + data["x"].clip(-2, 2)), expit(-2.5 + data["y"].clip(-2, 2))
    draw = rng.random(2000)
    data.loc[draw < first, "y"], data.loc[1 - draw < second, "x"] = np.nan, np.nan
    fit = nr.glm("y ~ x + z", data)
    assert_same(fit, fit.refit(assume=nr.MAR(model="pattern")))


def test_two_blank_cells_hardly_move_a_trial():
    def last_visit(seed, blanks):
        data = trial(np.random.default_rng(seed), blanks)
        fit = nr.gee("y ~ 0 + C(visit) + C(visit):arm", data, id="id", time="visit")
        return fit.params["C(visit)[6]"], fit.bse["C(visit)[6]"]

    tidy, blank = (np.array([last_visit(seed, k) for seed in range(20)]) for k in (0, 2))
    assert abs(np.mean(blank[:, 0] - tidy[:, 0])) < 0.5 * tidy[:, 1].mean()


@pytest.mark.parametrize(
    ("assume", "method", "message"),
    [
        (sequential(), "restricted", "belongs to the pattern model"),
        (sequential(), "regression", "belongs to the dropout model"),
        (sequential(fit="bayes"), "ipw", "cannot be combined"),
        (sequential(min_rows=0), "ipw", "takes no min_rows="),
        (sequential(propensity={"x": "z"}), "ipw", "only one formula"),
    ],
)
def test_what_belongs_to_another_model_is_refused(assume, method, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm(FORMULA, study(), assume=assume, method=method)
