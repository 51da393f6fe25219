import numpy as np
import pytest
from numpy.testing import assert_allclose

from nonresponse._kernels.empirical import empirical_pass
from nonresponse._kernels.nodes import node_sums, normalize

ROWS = [1, 7, 256, 700]


@pytest.mark.parametrize("rows", [0, *ROWS])
@pytest.mark.parametrize("size", [0.05, 1.0], ids=["above the floor", "on both sides"])
def test_empirical_pass(rows, size):
    rng = np.random.default_rng(rows)
    g, weight = rng.normal(size=(5, rows)), rng.integers(0, 3, rows).astype(float)
    multiplier, floor, slope = size * rng.normal(size=5), 0.1, np.empty(rows)
    z = 1 + multiplier @ g
    low = z < floor
    quadratic = np.log(floor) - 1.5 + 2 * z / floor - z**2 / (2 * floor**2)
    first = weight * np.where(low, 2 / floor - z / floor**2, 1 / z)
    second = weight * np.where(low, 1 / floor**2, 1 / z**2)

    value, gradient, information = empirical_pass(g, weight, multiplier, floor, slope)
    assert_allclose(value, weight @ np.where(low, quadratic, np.log(np.abs(z))), rtol=1e-12)
    assert_allclose(slope, first, rtol=1e-11)
    assert_allclose(gradient, g @ first, rtol=1e-10)
    assert_allclose(information, g * second @ g.T, rtol=1e-10)


@pytest.mark.parametrize("rows", ROWS)
def test_normalize(rows):
    logarithm = np.random.default_rng(rows).normal(-5, 10, size=(9, rows))
    logarithm[0, 0] = -2000  # a node far out in a tail
    probability, total = normalize(logarithm)
    assert_allclose(total, np.exp(logarithm).sum(axis=0), rtol=1e-13)
    assert_allclose(probability, np.exp(logarithm) / total, rtol=1e-13, atol=1e-250)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("columns", [0, 3])
def test_node_sums(rows, columns):
    rng = np.random.default_rng(rows)
    values, (a, b) = rng.normal(size=(columns, 6, rows)), rng.normal(size=(2, 6, rows))
    assert_allclose(node_sums(values, a, b), (values * a * b).sum(axis=1), atol=1e-13)


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError):
        empirical_pass(np.ones((2, 5)), np.ones(4), np.ones(2), 0.1, np.empty(5))
    with pytest.raises(ValueError):
        node_sums(np.ones((1, 2, 5)), np.ones((2, 5)), np.ones((3, 5)))
