"""What every estimator must satisfy. `fit` maps a frame from `study`, and options, to a Fit."""

import numpy as np
from numpy.testing import assert_allclose


def assert_same(first, second, rtol=1e-6):
    assert_allclose((first.params - second.params.to_numpy()) / first.bse, 0, atol=rtol)
    assert_allclose(first.bse, second.bse, rtol=rtol)


def assert_row_order_is_irrelevant(fit, data):
    shuffled = data.sample(frac=1, random_state=1)
    first, second = fit(data), fit(shuffled)
    assert_same(first, second)
    assert_allclose(second.weights.sort_index(), first.weights, rtol=1e-6)


def assert_units_are_irrelevant(fit, data):
    first, second = fit(data), fit(data.assign(z=2000 + 10 * data["z"], x=1e11 * data["x"]))
    factors = np.array([1e11, 10])
    assert_allclose(second.params[["x", "z"]] * factors, first.params[["x", "z"]], rtol=1e-6)
    assert_allclose(second.bse[["x", "z"]] * factors, first.bse[["x", "z"]], rtol=1e-6)


def assert_labels_are_irrelevant(fit, data):
    first, second = fit(data), fit(data.assign(g=data["g"].map({"a": "r", "b": "p", "c": "q"})))
    assert_allclose(
        second.params[["x", "z", "g[T.r]"]] * [1, 1, -1],
        first.params[["x", "z", "g[T.b]"]],
        rtol=1e-6,
    )
    assert_allclose(second.bse[["x", "z", "g[T.r]"]], first.bse[["x", "z", "g[T.b]"]], rtol=1e-6)


def assert_counts_are_repeated_rows(fit, data):
    repeated = data.loc[data.index.repeat(data["copies"])]
    assert_same(fit(data, counts="copies"), fit(repeated))
    design = {"weights": "w", "cluster": "school", "survey_strata": "region"}
    assert_same(fit(data, counts="copies", **design), fit(repeated, **design))


def assert_the_scale_of_weights_is_irrelevant(fit, data):
    assert_same(fit(data, weights="w"), fit(data.assign(w=1e6 * data["w"]), weights="w"))
    assert_same(fit(data), fit(data.assign(w=7.0), weights="w"))


PROPERTIES = [
    assert_row_order_is_irrelevant,
    assert_units_are_irrelevant,
    assert_labels_are_irrelevant,
    assert_counts_are_repeated_rows,
    assert_the_scale_of_weights_is_irrelevant,
]
