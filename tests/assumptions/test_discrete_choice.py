from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import nonresponse as nr
from nonresponse.assumptions.discrete_choice import OTHER_POINTS, SMOOTH_POINTS
from nonresponse.numerics.choice import ChoiceRule
from support.finite import FinitePopulation, subsets
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES


def plain_odds(errors, utility):
    """By adaptive quadrature of the paper's own integral."""
    v = np.vstack([np.zeros(utility.shape[1]), utility])

    def integrand(x):
        return np.array(
            [errors.cdf(v[r] - np.delete(v, r, axis=0) + x).prod(axis=0) for r in range(len(v))]
        ) * errors.pdf(x)

    probabilities = integrate.quad_vec(integrand, -np.inf, np.inf, epsabs=1e-12, epsrel=1e-12)[0]
    return probabilities[1:] / probabilities[0]


@pytest.mark.parametrize(
    ("errors", "points"), [(stats.norm(), SMOOTH_POINTS), (stats.t(5, 3, 2), OTHER_POINTS)]
)
def test_kernel_equals_adaptive_quadrature_and_numerical_derivatives(errors, points):
    utility, rule = np.random.default_rng(0).normal(size=(4, 6)), ChoiceRule.of(errors, points)
    odds, slopes, totals = rule.odds(utility)
    assert_allclose(odds, plain_odds(errors, utility), rtol=1e-7)  # heavy tails limit the rule
    assert_allclose(totals, 1, atol=1e-8)
    for s, step in enumerate(1e-5 * np.eye(4)[:, :, None]):
        change = rule.odds(utility + step)[0] - rule.odds(utility - step)[0]
        assert_allclose(slopes[:, s], change / 2e-5, rtol=1e-5, atol=1e-7)


def test_gumbel_errors_give_the_softmax_among_fifty_patterns():
    utility = np.random.default_rng(1).normal(-2, 2, size=(50, 20))
    assert_allclose(
        ChoiceRule.of(stats.gumbel_r, SMOOTH_POINTS).odds(utility)[0], np.exp(utility), rtol=1e-6
    )


@pytest.mark.parametrize("method", ["ipw", "mle"])
@pytest.mark.parametrize("tilt", [None, {"a": 0.5}])
def test_saturated_utilities_recover_a_finite_distribution(tilt, method):
    population, patterns = FinitePopulation("abc", seed=1), subsets("abc")
    utility = np.array(
        [population.function_of_all_but(s) - 1 + population.tilt(s, tilt) for s in patterns]
    )
    for missing, odds in zip(patterns, plain_odds(stats.norm, utility), strict=True):
        population.add(missing, np.log(odds))
    assume = nr.DiscreteChoice(propensity="saturated", tilt=tilt)
    fit = nr.proportions("a + b + c", population.data, weights="p", assume=assume, method=method)
    assert_allclose(fit.params, population.full, atol=1e-8)


def test_maximum_likelihood_agrees_with_a_general_optimiser():
    """With Gumbel errors the probabilities have a closed form."""
    data = nr.simulate.probit(300, seed=0).data[["X", "Y"]]
    pattern, values = data.isna().to_numpy() @ [2, 1], data.to_numpy().T
    nodes = np.linspace(-6, 6, 25)

    def cost(p):
        normal = stats.multivariate_normal(
            p[:2], (root := [[p[2], 0], p[3:5]]) @ np.transpose(root)
        )
        total = 0
        for r in range(4):
            x, y = values[:, pattern == r, None, None]
            x, y = np.broadcast_arrays(nodes[:, None] if r > 1 else x, nodes if r % 2 else y)
            v = [0 * x, p[5] + p[6] * x + 0.3 * y, p[7] + p[8] * y, p[9] + 0.3 * y]
            density = normal.pdf(np.stack([x, y], axis=-1)).reshape(x.shape)
            mass = (density * special.softmax(v, axis=0)[r]).sum(axis=(-2, -1))
            total -= np.log(mass).sum() * ((pattern == 3).sum() if r == 3 else 1)
        return total

    best = optimize.minimize(cost, [0, 0, 1, 0.5, 1, 0, 0, 0, 0, 0]).x
    assume = nr.DiscreteChoice(errors="gumbel", tilt={"Y": 0.3})
    fit = nr.mean("X + Y", data, assume=assume, method="mle")
    assert_allclose(fit.params, best[:2], atol=1e-5)
    assert_allclose(fit.models["utility of missing X"]["estimate"], best[7:9], atol=1e-4)


def test_the_likelihoods_influence_is_the_derivative_of_its_estimate():
    assume = nr.DiscreteChoice(tilt={"y": 0.2}, min_rows=15)
    fit = nr.mean("y + x", study(150), auxiliary="g", assume=assume, method="mle", weights="w")
    assert_influence_is_the_derivative(fit, 1e-4, step=0.01)


def test_the_likelihood_ignores_the_order_of_rows_and_the_units():
    data, options = study(200), {"assume": "probit", "method": "mle"}
    fit = nr.mean("y + x", data, **options)
    other = nr.mean("y + x", data[::-1].assign(x=100 - 10 * data["x"]), **options)
    assert_allclose(
        [other.params, other.bse], [fit.params * [1, -10] + [0, 100], fit.bse * [1, 10]]
    )


def test_what_the_likelihood_cannot_do_is_refused():
    assume = nr.DiscreteChoice(propensity="log(p) + y")
    data = study(200).eval("p = exp(x)")
    with pytest.raises(nr.InputError, match="defined for all their values"):
        nr.mean("y + p", data, assume=assume, method="mle")


def test_gumbel_errors_calibrate_the_complete_rows_to_the_pattern():
    data = study()[["y", "z"]]
    fit = nr.mean("y", data, auxiliary="z", assume=nr.DiscreteChoice(errors="gumbel"))
    assert_allclose(
        [fit.weights.sum(), fit.weights @ data["z"]], [len(data), data["z"].sum()], rtol=1e-8
    )
    other = fit.refit(assume="no-self-censoring", method="ipw")
    assert_allclose([fit.params, fit.bse], [other.params, other.bse], rtol=1e-6)


@pytest.mark.parametrize(
    "arguments", [{}, {"errors": stats.logistic(), "tilt": {"y": 0.2}, "trim": 0.4}]
)
def test_influence_is_the_derivative_of_the_estimate(arguments):
    fit = nr.glm("y ~ x + z + g", study(), assume=nr.DiscreteChoice(**arguments), weights="w")
    assert_influence_is_the_derivative(fit, 1e-5)


@pytest.mark.parametrize("check", PROPERTIES)
def test_properties(check):
    check(partial(nr.glm, "y ~ x + z + g", assume=nr.DiscreteChoice(min_rows=30)), study())


@pytest.mark.filterwarnings("ignore:Some patterns lie beyond")
def test_an_unsolved_equation_is_an_error_that_names_the_pattern():
    data = study()
    data.loc[data["y"].isna() & data["x"].notna(), "z"] += 6
    with pytest.raises(nr.EstimationError, match=r"no solution.*rows missing y\."):
        nr.glm("y ~ x + z", data, assume="probit")


@pytest.mark.parametrize("errors", [stats.uniform(), stats.t, stats.poisson(2), 3, "logit"])
def test_unusable_errors_are_refused(errors):
    with pytest.raises(nr.InputError, match="'normal', 'gumbel'"):
        nr.DiscreteChoice(errors=errors)
