import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from scipy.optimize import approx_fprime

from nonresponse._kernels.glm import glm_approximate, glm_expectations, glm_pass, glm_probabilities
from nonresponse.numerics.families import FAMILIES, LINKS, LOGISTIC, Family
from support.references import statsmodels_family

ALL = [Family(name, link) for name, links in FAMILIES.items() for link in links]
INDEX = np.arange(3)


def example(family, n=300):
    rng = np.random.default_rng(1)
    x = np.vstack([np.ones(n), rng.uniform(-1, 1, (2, n))])
    beta = np.array([LINKS[family.link](np.array([0.5]))[0], 0.1, -0.1])
    return x, rng.uniform(0.05, 0.95, n), rng.uniform(-0.1, 0.1, n), rng.uniform(0, 2, n), beta


def plain_curve(family, eta):
    reference = statsmodels_family(family.name, family.link)
    mu, slope = reference.link.inverse(eta), reference.link.inverse_deriv(eta)
    return mu, slope, slope / reference.variance(mu)


@pytest.mark.parametrize("family", ALL, ids=str)
def test_pass_equals_plain_numpy_and_its_own_numerical_derivatives(family):
    x, y, offset, weight, beta = example(family)

    def run(beta, observed=True):
        return glm_pass(x, INDEX, 0, y, offset, weight, beta, *family.codes, observed)

    mu, slope, gain = plain_curve(family, beta @ x + offset)
    _, score, information = run(beta)
    assert_allclose(score, x @ (weight * gain * (y - mu)), rtol=1e-10)
    assert_allclose(run(beta, False)[2], (x * weight * gain * slope) @ x.T, rtol=1e-10)
    assert_allclose(score, approx_fprime(beta, lambda b: run(b)[0]), atol=1e-4)
    assert_allclose(information, -approx_fprime(beta, lambda b: run(b)[1]), atol=1e-3)


@pytest.mark.parametrize("family", ALL, ids=str)
def test_row_values_and_their_derivatives(family):
    x, y, _, _, beta = example(family)
    eta, step = beta @ x, 1e-6
    curve = family.curve(eta)
    assert_allclose(curve[[0, 1, 3]], plain_curve(family, eta), rtol=1e-12)
    change = (family.curve(eta + step) - family.curve(eta - step)) / (2 * step)
    assert_allclose(curve[[2, 4]], change[[1, 3]], atol=1e-7)
    residual, curvature = family.residuals(eta, y)
    assert_allclose(residual, curve[3] * (y - curve[0]), atol=1e-13)
    fall = family.residuals(eta - step, y)[0] - family.residuals(eta + step, y)[0]
    assert_allclose(curvature, fall / (2 * step), atol=1e-7)


@pytest.mark.parametrize("fractions", [0, 1, 300])
def test_the_binomial_likelihood_of_events_and_of_proportions(fractions):
    x, y, _, weight, beta = example(LOGISTIC)
    y[fractions:] = y[fractions:].round()
    mu = special.expit(beta @ x)
    value = glm_pass(x, INDEX, 0, y, None, weight, beta, *LOGISTIC.codes, True)[0]
    assert value == pytest.approx(weight @ (y * np.log(mu) + (1 - y) * np.log1p(-mu)), rel=1e-13)


def test_exp_and_log_are_accurate_over_their_whole_range():
    eta = np.linspace(-700, 700, 20001)
    assert_allclose(Family("poisson", "log").curve(eta)[0], np.exp(eta), rtol=1e-15)
    assert_allclose(LOGISTIC.curve(eta)[0], sm.families.links.Logit().inverse(eta), rtol=1e-15)
    one, codes = np.ones(1), Family("gamma", "identity").codes
    for mu in [*np.exp(eta[::50]), *np.linspace(0.5, 2, 200)]:
        value = glm_pass(one[None], INDEX[:1], 0, 0 * one, None, one, mu * one, *codes, True)[0]
        assert value == pytest.approx(-np.log(mu), rel=1e-15, abs=0)


def test_a_missing_value_in_the_linear_predictor_stays_a_missing_value():
    for family in ALL:
        assert np.isnan(family.curve(np.array([np.nan]))[0, 0]), family


def test_an_impossible_mean_counts_only_on_rows_with_weight():
    x, codes = np.array([[0.5, 1.5]]), Family("binomial", "identity").codes
    y, beta = np.ones(2), np.ones(1)
    assert glm_pass(x, INDEX[:1], 0, y, None, np.ones(2), beta, *codes, True)[0] == -np.inf
    value, score, _ = glm_pass(x, INDEX[:1], 0, y, None, np.array([1.0, 0.0]), beta, *codes, True)
    assert_allclose([value, score[0]], [np.log(0.5), 1.0])


@pytest.mark.parametrize("family", ALL, ids=str)
def test_approximate_mean_equals_plain_numpy(family):
    x, y, offset, _, beta = example(family)
    with_y, with_eta = np.array([0.0, 0.2, -0.1]), np.array([0.0, 0.3, 0.1])
    low, high = beta[0] - 0.1, beta[0] + 0.1
    mu, slope, gain = plain_curve(family, np.clip(beta @ x + offset, low, high))
    expected = gain * (x * (y - mu) + with_y[:, None] - slope * with_eta[:, None])
    found = glm_approximate(x, INDEX, y, offset, beta, with_y, with_eta, low, high, *family.codes)
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("name", "link"), [("binomial", "logit"), ("gamma", "log")])
@pytest.mark.parametrize("sds", [1, 300])
def test_integrals_are_plain_sums_over_nodes(name, link, sds):
    rng, family = np.random.default_rng(0), Family(name, link)
    (center, y), sd = rng.random((2, 300)), 0.1 + rng.random(sds)
    nodes, rules = rng.normal(size=5), rng.normal(size=(5, 6))
    eta = (center + nodes[:, None] * sd).ravel()
    residual, curvature = family.residuals(eta, np.tile(y, 5)).reshape(2, 5, -1)
    gain, turn = family.curve(eta)[3:].reshape(2, 5, -1)
    n, parts = np.arange(3)[:, None], []
    for f, slope in (residual, -curvature), (gain, turn):
        value, by_mean, by_sd = (rules.T[:3] @ f, *np.split(rules.T @ slope, 2)) / sd**n
        parts.append([value, by_mean, (by_sd - n * value / sd) / (2 * sd)])
    for with_gain, expected in (True, parts), (False, parts[:1]):
        found = glm_expectations(center, sd, y, nodes, rules.T.copy(), *family.codes, with_gain)
        assert_allclose(found, expected, atol=1e-10)


def test_both_probabilities_are_accurate_in_the_tails():
    eta = np.linspace(-600, 600, 301)
    assert_allclose(glm_probabilities(eta), special.expit([-eta, eta]), rtol=1e-14)
