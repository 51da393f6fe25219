import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.special import expit

from nonresponse._kernels.pattern import (
    Layout,
    pattern_contract,
    pattern_leverage,
    pattern_pass,
    pattern_probabilities,
    pattern_shortfalls,
    pattern_spread,
    pattern_subtract,
)

COMPLETE, ROWS = 600, 1000


class Example:
    """With 3 groups the kernel forms outer products itself; with 20 it calls the BLAS."""

    def __init__(self, groups):
        rng = np.random.default_rng(groups)
        self.values = np.vstack([np.ones(ROWS), rng.normal(size=(4, ROWS))])
        self.terms = [
            np.array([0, *rng.choice([1, 2, 3, 4], 1 + g % 3, replace=False)])
            for g in range(groups)
        ]
        self.edges = np.cumsum([0, *map(len, self.terms)])
        cuts = np.linspace(COMPLETE, ROWS, groups + 3).astype(int)
        self.runs = np.column_stack([cuts[:-1], cuts[1:], np.arange(groups + 2) % groups])
        self.layout = Layout(
            self.values, np.concatenate(self.terms), self.edges, self.runs, COMPLETE
        )
        self.gamma = 0.1 * rng.normal(size=self.edges[-1])
        self.gamma[self.edges[:-1]] = -np.log(2 * groups)
        self.weight = rng.integers(0, 3, ROWS).astype(float)

    def probabilities(self):
        each, rest = np.empty((len(self.terms), COMPLETE)), np.empty(COMPLETE)
        for start, stop in (0, 256), (256, COMPLETE):
            pattern_probabilities(self.layout, self.gamma, each, rest, start, stop)
        return each, rest

    def plain(self):
        """The log-likelihood, each row's score, the information and the probabilities."""
        bases = [self.values[terms] for terms in self.terms]
        p = np.array(
            [
                expit(g @ b)
                for g, b in zip(np.split(self.gamma, self.edges[1:-1]), bases, strict=True)
            ]
        )
        own = np.zeros_like(p)
        for start, stop, group in self.runs:
            own[group, start:stop] = 1
        complete, rest = np.arange(ROWS) < COMPLETE, 1 - p.sum(axis=0)
        value = self.weight @ np.log(np.where(complete, rest, (own * p).sum(axis=0)))
        v = complete * p * (1 - p) / rest
        scores = np.vstack([b * r for b, r in zip(bases, own * (1 - p) - v, strict=True)])
        curvature = self.weight * (own * p * (1 - p) + v * (1 - 2 * p))
        information = (scores * self.weight * complete) @ scores.T
        information += block_diag(*[(b * c) @ b.T for b, c in zip(bases, curvature, strict=True)])
        return value, scores, information, p[:, :COMPLETE].copy()


@pytest.fixture(params=[1, 3, 20])
def example(request):
    return Example(request.param)


def test_pass_equals_plain_numpy(example):
    value, scores, information, _ = example.plain()
    found = pattern_pass(example.layout, example.gamma, example.weight, 0.0, True)
    assert_allclose(found[0], value, rtol=1e-13)
    assert_allclose(found[1], scores @ example.weight, atol=1e-10)
    assert_allclose(found[2], information, atol=1e-10)
    without = pattern_pass(
        pickle.loads(pickle.dumps(example.layout)), example.gamma, example.weight, 0.0, False
    )
    assert_allclose(without[1], found[1], atol=1e-12)


def test_pieces_add_up(example):
    arguments = example.layout, example.gamma, example.weight, 0.0, True
    pieces = [pattern_pass(*arguments, *rows) for rows in [(0, 512), (512, 768), (768, ROWS)]]
    for whole, *parts in zip(pattern_pass(*arguments), *pieces, strict=True):
        assert_allclose(sum(parts), whole, atol=1e-10)


def test_derivatives_equal_numerical_ones(example):
    def run(gamma):
        return pattern_pass(example.layout, gamma, example.weight, 0.0, True)

    _, score, information = run(example.gamma)
    assert_allclose(score, approx_fprime(example.gamma, lambda g: run(g)[0], 1e-7), atol=1e-4)
    assert_allclose(
        information, -approx_fprime(example.gamma, lambda g: run(g)[1], 1e-7), atol=1e-4
    )


def test_probabilities_and_leverage(example):
    _, scores, information, p = example.plain()
    probabilities, rest = example.probabilities()
    assert_allclose(probabilities, p, rtol=1e-13)
    assert_allclose(rest, 1 - p.sum(axis=0), rtol=1e-13)
    root = np.tril(np.linalg.inv(np.linalg.cholesky(information)))
    expected = np.sum(scores * np.linalg.solve(information, scores), axis=0)[:COMPLETE]
    assert_allclose(pattern_leverage(example.layout, example.gamma, root), expected, rtol=1e-10)


def test_the_constraint_binds_only_rows_with_weight():
    example = Example(3)
    rest = example.probabilities()[1]
    floor, weight = np.sort(rest)[:2].mean(), np.ones(ROWS)
    assert pattern_pass(example.layout, example.gamma, weight, floor, False)[0] == -np.inf
    weight[rest.argmin()] = 0
    assert np.isfinite(pattern_pass(example.layout, example.gamma, weight, floor, False)[0])


def test_products_with_the_scores(example):
    rng, (_, scores, _, p) = np.random.default_rng(0), example.plain()
    weights, left = 1 / (1 - p.sum(axis=0)), rng.normal(size=(5, ROWS))
    factor, multiplier = rng.normal(size=COMPLETE), rng.normal(size=(5, len(scores)))
    found = sum(
        pattern_contract(example.layout, p, factor * weights, left, *rows)
        for rows in [(0, 77), (77, COMPLETE)]
    )
    assert_allclose(found, -(left[:, :COMPLETE] * factor) @ scores[:, :COMPLETE].T, atol=1e-11)
    out = left.copy()
    for rows in (0, 77), (77, 701), (701, ROWS):
        pattern_spread(example.layout, example.gamma, p, p, weights, multiplier, out, *rows)
    assert_allclose(out, left + multiplier @ scores, atol=1e-12)


def test_shortfalls_in_single_precision(example):
    p, out = example.plain()[3], np.empty((len(example.terms), COMPLETE), np.float32)
    expected = p * (1 - p) / np.where(example.weight[:COMPLETE] > 0, 1 - p.sum(axis=0), 1)
    bends = [
        pattern_shortfalls(example.layout, example.gamma, example.weight, out, *rows)
        for rows in [(0, 256), (256, COMPLETE)]
    ]
    assert_allclose(out, expected, rtol=2e-7)
    assert_allclose(np.hstack(bends), expected * (1 - 2 * p), rtol=2e-7)


def test_subtracting_odds_times_a_conditional_mean(example):
    rng, g, rows = np.random.default_rng(1), len(example.terms) - 1, slice(33, COMPLETE)
    p, weights = example.plain()[3][g, rows], 1 + rng.random(COMPLETE)
    mean, out = rng.normal(size=(4, len(p))), np.ones((4, ROWS))
    sums = pattern_subtract(example.layout, g, 0.3, p, weights, example.weight, mean, out, 33)
    change = -0.3 * p * weights[rows] * mean
    assert_allclose(out, 1 + np.pad(change, [(0, 0), (33, ROWS - COMPLETE)]), atol=1e-14)
    slopes = np.vstack([example.values[example.terms[g], rows] * (1 - p), np.ones(len(p))])
    assert_allclose(sums, (change * example.weight[rows]) @ slopes.T, atol=1e-11)
