import numpy as np
import pytest
from numpy.testing import assert_allclose

from nonresponse._kernels.normal import centred_moments, condition, conditional_mean, em_step

SIZE = 4


@pytest.mark.parametrize(
    ("observed", "missing"), [([0, 2, 5], [1, 3]), ([], [0, 1, 2, 3]), ([0, 1, 2, 3, 4], [])]
)
def test_the_conditional_distribution_is_least_squares(observed, missing):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(6, 6)) @ rng.normal(size=(6, 700)) * 10.0 ** np.arange(6)[:, None] + 3
    observed, missing = np.array(observed, np.intp), np.array(missing, np.intp)
    center, covariance = values.mean(axis=1), np.cov(values, bias=True)
    slopes, shift, residual = condition(center, covariance, 0.0, observed, missing, SIZE)

    x = np.vstack([np.ones(700), values[observed]])
    expected = np.linalg.lstsq(x.T, values[:SIZE].T, rcond=None)[0].T @ x
    found = conditional_mean(values, observed, missing, slopes, shift, SIZE, 5, 690)
    assert_allclose(found, expected[:, 5:690], atol=1e-7)
    assert_allclose(residual, np.cov(values[:SIZE] - expected, bias=True), rtol=1e-9, atol=1e-7)


def test_a_column_out_of_range_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        condition(np.zeros(3), np.eye(3), 0.0, np.array([0]), np.array([2]), 2)


def test_em_reaches_the_closed_form_for_one_incomplete_column():
    rng = np.random.default_rng(1)
    x = rng.normal(size=500)
    y = 2 + x + rng.normal(size=500)
    values, weight = np.array([x, np.where(np.arange(500) < 300, y, np.nan)]), np.ones(500)
    runs = [(0, 300), (300, 500)]
    sums = np.array([centred_moments(values, np.zeros(2), a, weight[a:b]) for a, b in runs])
    moments = sums[0]
    for _ in range(200):
        moments = em_step(moments / moments[-1, -1], sums, 0.0)
    line = np.polyfit(x[:300], y[:300], 1)
    filled = np.polyval(line, x)
    squares = np.mean(filled**2) + np.var(y[:300] - filled[:300])
    assert_allclose(moments[1] / 500, [np.mean(x * filled), squares, filled.mean()])
