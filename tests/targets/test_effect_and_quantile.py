import numpy as np
import pandas as pd
import pytest
from delicatessen import MEstimator
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import nonresponse as nr
from support.cohort import cohort
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


@pytest.mark.parametrize(
    ("scale", "transform"), [("difference", np.positive), ("ratio", np.log), ("odds-ratio", logit)]
)
def test_effect_agrees_with_stacked_equations(scale, transform):
    data = cohort(dropout=True)
    fit = nr.effect(
        "event ~ arm * z",
        data,
        treatment="arm",
        family="binomial",
        scale=scale,
        method="ipw",
        variance="sandwich",
    )
    observed, y = data["event"].notna().to_numpy(), data["event"].fillna(0).to_numpy()
    arm, z, one = (data["arm"] == "treated").to_numpy() * 1.0, data["z"].to_numpy(), np.ones(600)

    def equations(theta):
        h, x = np.array([one, arm, z]), [np.array([one, a, z, a * z]) for a in (arm, 0 * one, one)]
        probability, means = expit(theta[:3] @ h), [expit(theta[3:7] @ each) for each in x]
        u = np.vstack([x[0] * (y - means[0]), means[1] - theta[7], means[2] - theta[8]])
        effect = transform(theta[8]) - transform(theta[7]) - theta[9]
        return np.vstack([h * (observed - probability), u * observed / probability, effect * one])

    stacked = MEstimator(equations, [0] * 7 + [0.5, 0.5, 0])
    stacked.estimate(solver="lm", tolerance=1e-13, dx=1e-6, deriv_method="capprox")
    assert_allclose(fit.params.iloc[0], stacked.theta[9], rtol=1e-6)
    assert_allclose(fit.bse.iloc[0], np.sqrt(stacked.variance[9, 9]), rtol=1e-6)
    assert_allclose(fit.params.iloc[1:], transform(stacked.theta[7:9]), rtol=1e-6)


def test_without_interactions_a_linear_effect_is_the_coefficient():
    data = cohort(dropout=True)
    effect = nr.effect("y ~ arm + z", data, treatment="arm", auxiliary="aux")
    slope = nr.glm("y ~ arm + z", data, auxiliary="aux")
    assert_allclose(effect.params["difference"], slope.params["arm[T.treated]"])
    assert_allclose(effect.bse["difference"], slope.bse["arm[T.treated]"])
    assert_allclose(effect.predict(interval=True), slope.predict(interval=True))
    assert "Doubly robust" in str(effect.summary())


@pytest.mark.parametrize("right", ["propensity", "imputation"])
def test_an_effect_with_a_missing_treatment_is_doubly_robust(right):
    cells = pd.MultiIndex.from_product([[0, 1]] * 3, names=["a", "c", "y"]).to_frame(index=False)
    cells["n"] = 120 * np.array([5, 2, 3, 4, 1, 3, 2, 7])
    lost = cells["n"] / np.array([2, 3, 4, 6])[2 * cells["c"] + cells["y"]]
    data = pd.concat([cells.assign(n=cells["n"] - lost), cells.assign(n=lost, a=np.nan)])
    models = {"propensity": "1", "imputation": "1"} | {right: "c * y"}
    options = {"treatment": "a", "family": "binomial", "counts": "n"}
    fit = nr.effect("y ~ a * c", data, assume=nr.MAR(**models), **options)
    assert_allclose(fit.params, nr.effect("y ~ a * c", cells, **options).params, atol=1e-9)


@pytest.mark.parametrize("method", ["aipw", "regression", "mle"])
def test_a_missing_treatment_inside_expressions(method):
    data = cohort(dropout=True)
    data["a"] = ((data["arm"] == "treated") * 1.0).mask(data.index % 7 == 0)
    fit = nr.effect("y ~ a * z", data, treatment="a", assume="ccmv", method=method)
    assert_influence_is_the_derivative(fit, 1e-3 if method == "mle" else 1e-6)
    spelt = nr.effect("y ~ C(a) + z + I(a * z)", data, treatment="a", method="ipw")
    assert_same(spelt, fit.refit(assume="mar", method="ipw"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {"treatment": "arm"}, "must name a column on the right"),
        ("y ~ g", {"treatment": "g"}, "must take two values, and takes 3"),
        ("y ~ arm", {"treatment": "arm", "scale": "odds ratio"}, "needs a yes/no outcome"),
        ("I(y - 9) ~ arm", {"treatment": "arm", "scale": "ratio"}, "have no log ratio"),
        ("y ~ arm", {"treatment": "arm", "scale": "diff"}, "difference"),
    ],
)
def test_effect_refuses(formula, options, message):
    with pytest.raises(nr.NonresponseError, match=message):
        nr.effect(formula, cohort(), **options)


def test_quantiles_are_numpy_s():
    data, levels = cohort(), [0.5, 0.1, 0.75]
    ordinary = nr.quantile("z + aux", data, levels)
    expected = np.quantile(data[["z", "aux"]], levels, axis=0, method="averaged_inverted_cdf")
    assert_allclose(ordinary.params, expected.T.ravel())
    fit = nr.quantile("y", data, levels, auxiliary="aux", method="ipw")
    observed = fit.weights > 0
    expected = np.quantile(
        data.y[observed], levels, weights=fit.weights[observed], method="inverted_cdf"
    )
    assert_allclose(fit.params, expected)


def test_a_quantile_has_the_textbook_standard_error():
    """The density's window holds about 4,000 rows, so it is known to 2%."""
    fit = nr.quantile("y", {"y": np.random.default_rng(0).normal(size=100_000)})
    assert_allclose(fit.bse, np.sqrt(np.pi / 2 / 100_000), rtol=0.06)


@pytest.mark.parametrize("assume", ["mar", "ccmv", "no-self-censoring"])
def test_an_augmented_quantile_is_a_value_and_ignores_the_other_levels(assume):
    data = cohort()
    one, many = (
        nr.quantile("y", data, q, auxiliary="x + aux", assume=assume) for q in (0.5, [0.2, 0.5])
    )
    assert one.params.iloc[0] in set(data["y"])
    assert_allclose(many.tidy().iloc[1, 1:3].tolist(), one.tidy().iloc[0, 1:3].tolist())


def test_quantiles_warn_and_refuse():
    data = cohort().dropna()
    with pytest.warns(nr.NonresponseWarning, match="Many rows are tied at visits @ 0.5"):
        nr.quantile("visits", data)
    with pytest.warns(nr.NonresponseWarning, match="Fewer than 10 complete rows lie beyond"):
        nr.quantile("y", data, 0.999)
    for term, q, message in [("y", 50, "between 0 and 1"), ("g", 0.5, "has levels")]:
        with pytest.raises(nr.InputError, match=message):
            nr.quantile(term, data, q)
    with pytest.raises(nr.EstimationError, match="one value"):
        nr.quantile("y", data.assign(y=1.0))
