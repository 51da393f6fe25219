"""The conditional model of chained equations, against its definition in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize
from scipy.special import log_softmax, softmax

from nonresponse._kernels.chained import Conditional, likelihood_by_bin

K, Q = 5, 3


class Case:
    """The last `missing` rows are alike, so that their draws have one distribution."""

    def __init__(self, d, has_likelihood, n=300, missing=1):
        rng = np.random.default_rng(d)
        alike = np.minimum(np.arange(n + missing), n)
        self.values = np.ascontiguousarray(rng.normal(size=(Q + 1, n + 1))[:, alike])
        self.index, self.size = np.array([3, 0, 2]), K + d * Q + 1
        self.codes = rng.normal(size=(K, d)).astype(np.float32)
        self.term = rng.normal(size=(K, n + 1))[:, alike].astype(np.float32, order="C")
        self.term *= has_likelihood
        self.bins = rng.integers(K, size=n + missing).astype(np.intc)
        self.weight = np.append(rng.uniform(0.5, 2, n), np.zeros(missing))
        self.mode = np.zeros(self.size)
        self.kernel = Conditional(
            self.values,
            self.index,
            self.term if has_likelihood else None,
            self.codes,
            self.bins,
            self.weight,
            np.arange(n, n + missing),
            np.arange(K + 1),
            np.zeros(K),
            np.eye(self.size),
            np.zeros(self.size),
            self.mode,
            np.zeros((self.size, self.size)),
            False,
        )

    def logits(self, theta):
        slopes = self.codes @ theta[K:-1].reshape(-1, Q)
        return theta[:K, None] + slopes @ self.values[self.index] + theta[-1] * self.term

    def value(self, theta):
        each = log_softmax(self.logits(theta), axis=0)
        return self.weight @ each[self.bins, np.arange(len(self.bins))]


CASES = pytest.mark.parametrize(("d", "has_likelihood"), [(1, 0), (1, 1), (2, 1), (K - 1, 0)])


@CASES
def test_the_score_and_information_are_the_derivatives(d, has_likelihood):
    case = Case(d, has_likelihood)
    theta = np.random.default_rng(0).normal(0, 0.3, case.size)
    value, score, information = case.kernel.evaluate(theta)

    def gradient(at):
        steps = 1e-4 * np.eye(case.size)
        return np.array([case.value(at + h) - case.value(at - h) for h in steps]) / 2e-4

    assert_allclose(value, case.value(theta), 1e-6)
    assert_allclose(score, gradient(theta), atol=1e-5 * np.abs(score).max())
    numerical = -approx_fprime(theta, gradient, 1e-5)
    assert_allclose(information, numerical, atol=1e-4 * np.abs(numerical).max())


@CASES
def test_fits_approach_the_posterior_mode(d, has_likelihood):
    case = Case(d, has_likelihood)
    assert all(case.kernel.fit(True) for _ in range(4))
    best = minimize(lambda theta: theta @ theta / 2 - case.value(theta), np.zeros(case.size))
    assert_allclose(case.mode, best.x, atol=1e-3)


@CASES
@pytest.mark.parametrize("is_tilted", [False, True])
def test_evenly_spread_uniforms_give_the_models_probabilities(d, has_likelihood, is_tilted):
    count = 2000
    case, donors = Case(d, has_likelihood, missing=count), np.zeros(count, dtype=np.intp)
    case.kernel.fit(True)
    tilt = np.linspace(-1, 1, K, dtype=np.float32) * is_tilted
    tilted = (tilt, np.ones(count, np.float32)) if is_tilted else (None, None)
    case.kernel.draw(np.zeros(case.size), (np.arange(count) + 0.5) / count, *tilted, donors)
    expected = softmax(case.logits(case.mode)[:, -1] + tilt)
    assert_allclose(np.bincount(donors, minlength=K) / count, expected, atol=1.01 / count)


@pytest.mark.parametrize(
    ("family", "log_likelihood"),
    [
        (0, lambda y, eta: -((y - eta) ** 2) / 2),
        (1, lambda y, eta: y * eta - np.logaddexp(0, eta)),
        (2, lambda y, eta: y * eta - np.exp(eta)),
        (3, lambda y, eta: -y * np.exp(-eta) - eta),
    ],
)
def test_the_outcomes_likelihood_in_each_bin(family, log_likelihood):
    rng, n = np.random.default_rng(0), 700
    values, y = rng.normal(size=(3, n)), rng.integers(0, 2, n).astype(float)
    numbers, extra = rng.normal(0, 0.4, 2 + 2 * K), rng.normal(0, 0.2, (K, n)).astype(np.float32)
    found = np.ones((K, n), np.float32)
    likelihood_by_bin(
        values, np.array([0, 1]), np.array([2]), numbers, y, family, 0.5, extra, found, True
    )
    base, (alone, times) = numbers[:2] @ values[:2], numbers[2:].reshape(2, K, 1)
    change = log_likelihood(y, base + alone + times * values[2] + extra) - log_likelihood(y, base)
    assert_allclose(found, 1 + 0.5 * change, 1e-4, 1e-4)
