import numpy as np
import pytest
from numpy.testing import assert_allclose

from nonresponse._kernels import linear

INDEX = np.array([4, 0, 2])


@pytest.fixture(params=[0, 1, 7, 256, 700])
def case(request):
    """A run of rows that is empty, short, one block, or ends within a block."""
    rng = np.random.default_rng(request.param)
    values = rng.normal(size=(5, 720))
    values[1] = np.nan  # a column that is not picked must not be read
    rows = slice(3, 3 + request.param)
    return rng, values, rows, values[INDEX, rows], rng.normal(size=request.param)


def test_predictor(case):
    rng, values, rows, x, _ = case
    beta = rng.normal(size=3)
    assert_allclose(
        linear.predictor(values, INDEX, rows.start, rows.stop, beta), beta @ x, atol=1e-13
    )


def test_gram(case):
    _, values, rows, x, factor = case
    assert_allclose(linear.gram(values, INDEX, rows.start, factor), (x * factor) @ x.T, atol=1e-11)


def test_contract_takes_a_slice_of_a_wider_matrix(case):
    rng, values, rows, x, factor = case
    left = rng.normal(size=(2, 720))[:, rows]
    assert_allclose(
        linear.contract(values, INDEX, rows.start, factor, left), (left * factor) @ x.T, atol=1e-11
    )


def test_expand_touches_only_its_rows(case):
    rng, values, rows, x, factor = case
    multiplier, out = rng.normal(size=(2, 3)), rng.normal(size=(2, 720))
    expected = out.copy()
    expected[:, rows] += multiplier @ x * factor
    linear.expand(values, INDEX, rows.start, factor, multiplier, out)
    assert_allclose(out, expected, atol=1e-13)


def test_add_scaled(case):
    rng, _, _, x, factor = case
    out = rng.normal(size=(3, 720))
    expected = out.copy()
    expected[:, : len(factor)] += x * factor
    linear.add_scaled(out, x, factor)
    assert_allclose(out, expected, atol=1e-13)


def test_quadratic_form(case):
    rng, values, rows, x, _ = case
    matrix = rng.normal(size=(3, 3))
    expected = np.sum(x * (matrix @ x), axis=0)
    assert_allclose(
        linear.quadratic_form(values, INDEX, rows.start, rows.stop, matrix), expected, atol=1e-12
    )


@pytest.mark.parametrize(("index", "start"), [([5], 0), ([-1], 0), ([0], 8), ([0], -1)])
def test_reading_outside_the_matrix_is_refused(index, start):
    with pytest.raises(ValueError, match="do not fit"):
        linear.gram(np.ones((5, 10)), np.array(index), start, np.ones(3))


@pytest.mark.parametrize("columns", [8, 33, 70])
def test_products_of_many_tiles(columns):
    rng = np.random.default_rng(columns)
    values, index = rng.normal(size=(80, 720)), rng.permutation(80)[:columns]
    x, factor, left = values[index, 3:703], rng.normal(size=700), rng.normal(size=(5, 720))
    matrix = rng.normal(size=(columns, columns))
    assert_allclose(linear.gram(values, index, 3, factor), (x * factor) @ x.T, atol=1e-10)
    found = linear.contract(values, index, 3, factor, left[:, 3:703])
    assert_allclose(found, (left[:, 3:703] * factor) @ x.T, atol=1e-10)
    found = linear.quadratic_form(values, index, 3, 703, matrix)
    assert_allclose(found, np.sum(x * (matrix @ x), axis=0), atol=1e-10)
    expected = left.copy()
    expected[:, 3:703] += matrix[:5] @ x * factor
    linear.expand(values, index, 3, factor, matrix[:5], left)
    assert_allclose(left, expected, atol=1e-10)


def test_a_sum_of_products_broadcasts(case):
    rng, _, _, x, factor = case
    matrices = [x, rng.normal(size=(3, 1)), x[::-1], rng.normal(size=(3, 1))]
    factors = [factor, factor**2, *rng.normal(size=(2, 1))]
    expected = sum(matrix * each for matrix, each in zip(matrices, factors, strict=True))
    assert_allclose(linear.sum_of_products(matrices, factors), expected, atol=1e-13)
