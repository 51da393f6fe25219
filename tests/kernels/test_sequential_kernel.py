import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import expit

from nonresponse._kernels.sequential import sequential_contract, sequential_probability

RNG = np.random.default_rng(0)
VALUES, GAMMA = RNG.normal(size=(6, 700)), RNG.normal(0, 0.5, 11)
INDEX, EDGES = np.array([0, 2, 1, 5, 5, 3], np.intp), np.array([0, 2, 5, 11], np.intp)
MISSING = np.array([1.0, 0.0, 1.0])


def probability(gamma):
    stages = [expit(g @ VALUES[INDEX[: len(g)], 3:690]) for g in np.split(gamma, EDGES[1:-1])]
    return stages[0] * (1 - stages[1]) * stages[2]


def test_the_probability_is_the_product_of_the_stages():
    found = sequential_probability(VALUES, INDEX, EDGES, GAMMA, MISSING, 3, 690)
    assert_allclose(found, probability(GAMMA), rtol=1e-12)


def test_the_contraction_is_the_derivative():
    factor, left = RNG.normal(size=687), RNG.normal(size=(2, 687))
    expected = approx_fprime(GAMMA, lambda gamma: left @ (factor * np.log(probability(gamma))))
    found = sequential_contract(VALUES, INDEX, EDGES, GAMMA, MISSING, 3, factor, left)
    assert_allclose(found, expected, atol=1e-4)


def test_a_stage_wider_than_the_columns_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        sequential_probability(VALUES, INDEX[:4], EDGES, GAMMA, MISSING, 0, 10)
