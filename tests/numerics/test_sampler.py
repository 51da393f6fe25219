import arviz
import numpy as np
from numpy.testing import assert_allclose
from scipy import signal, stats

from nonresponse.numerics import mixing, nuts


def assert_moments(draws, mean, sd):
    """Within four Monte Carlo errors, for the first two moments."""
    for values, truth in (draws, mean), ((draws - mean) ** 2, sd**2):
        error = values.std(axis=(0, 1)) / np.sqrt(mixing.effective_size(values))
        assert np.all(np.abs(values.mean(axis=(0, 1)) - truth) < 4 * error)


def test_a_correlated_normal_in_a_hundred_dimensions_from_a_wrong_start():
    sd = np.geomspace(0.5, 2, 100)
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(100), np.arange(100))) * np.outer(sd, sd)
    precision = np.linalg.inv(covariance)
    draws = nuts.sample(
        lambda x: (-x @ precision @ x / 2, -precision @ x), np.zeros(100), np.eye(100), 2, 600, 0
    )
    assert_moments(draws, 0, sd)
    assert mixing.effective_size(draws).min() > 300


def test_a_density_with_a_wall():
    def density(x):
        return (-x @ x / 2 if x[0] > 0 else -np.inf), -x

    draws = nuts.sample(density, np.array([0.1, 0.0]), np.eye(2), 2, 3000, 0)
    assert draws[..., 0].min() > 0
    assert_moments(draws, np.array([stats.halfnorm.mean(), 0]), np.array([stats.halfnorm.std(), 1]))


def test_mixing_measures_agree_with_arviz():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4, 1000, 3))
    draws = np.stack(
        [signal.lfilter([1], [1, -rho], noise[..., j]) for j, rho in enumerate([0, 0.5, 0.9])], -1
    )
    draws[0, :, 2] += 1
    assert_allclose(mixing.r_hat(draws), [arviz.rhat(draws[..., j]) for j in range(3)], rtol=1e-6)
    # The two cut off the sum of autocorrelations half a pair apart.
    assert_allclose(
        mixing.effective_size(draws), [arviz.ess(draws[..., j]) for j in range(3)], rtol=0.03
    )
