import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nonresponse as nr
from support.cohort import cohort, least_squares
from support.properties import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def predictors(rows):
    return np.c_[np.ones(len(rows)), rows["x"], pd.get_dummies(rows["g"], drop_first=True)]


def logistic(theta, rows):
    x = predictors(rows).astype(float)
    return x * (rows["event"].to_numpy() - expit(x @ theta))[:, None]


def logistic_derivative(theta, rows):
    x = predictors(rows).astype(float)
    mean = expit(x @ theta)
    return -np.einsum("i,ia,ib->iab", mean * (1 - mean), x, x)


@pytest.mark.parametrize("derivative", [None, logistic_derivative])
@pytest.mark.parametrize("assume", ["mar", "ccmv", "probit", "no-self-censoring"])
def test_a_logistic_score_gives_the_logistic_regression(assume, derivative):
    data, options = cohort(), {"assume": assume, "method": "ipw"}
    fit = nr.solve(
        logistic,
        data,
        variables=["event", "x", "g"],
        start=[0] * 4,
        derivative=derivative,
        **options,
    )
    assert_same(fit, nr.glm("event ~ x + g", data, "binomial", **options))


def test_one_named_parameter_is_the_doubly_robust_mean():
    data, options = cohort(dropout=True), {"auxiliary": "aux", "variance": "sandwich"}
    options["assume"] = nr.MAR(imputation="aux")
    fit = nr.solve(
        lambda t, rows: rows.y - t["mu"], data, variables="y", start={"mu": 0}, **options
    )
    assert_same(fit, nr.mean("y", data, **options))
    assert fit.params.index.tolist() == ["mu"]


def test_a_function_with_corners_is_smooth_enough():
    data = cohort().dropna()
    fit = nr.solve(
        lambda t, rows: np.clip(rows.y - t[0], -2, 2),
        data,
        variables="y",
        start=1,
        variance="sandwich",
    )
    u = np.clip(data.y - fit.params.iloc[0], -2, 2)
    assert fit.bse.iloc[0] == pytest.approx(np.sqrt(u @ u) / (abs(u) < 2).sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("function", "derivative", "message"),
    [
        (lambda t, rows: least_squares(t, rows).T, None, "returned shape .* Transpose it"),
        (lambda t, rows: least_squares(t, rows).sum(axis=0), None, r"returned shape \(3,\)"),
        (lambda t, rows: rows["aux"], None, "KeyError: 'aux'.* has only y, x"),
        (lambda t, rows: least_squares(t, rows) / t[0], None, "not finite"),
        (lambda t, rows: least_squares(t, rows - rows.mean()), None, "depends on the other rows"),
        (lambda t, rows: np.exp(t) + 0 * rows.to_numpy(), None, "No root"),
        (lambda t, rows: (rows.to_numpy() < t) - 0.5, None, "smooth"),
        (least_squares, lambda t, rows: np.ones((len(rows), 3, 3)), "disagrees with the function"),
        (least_squares, lambda t, rows: np.ones((3, 3)), "derivative= returned shape"),
        ("y - theta", None, "takes a function"),
    ],
)
def test_solve_refuses(function, derivative, message):
    with pytest.raises(nr.NonresponseError, match=message):
        nr.solve(
            function, cohort(), variables=["y", "x", "z"], start=[0] * 3, derivative=derivative
        )
