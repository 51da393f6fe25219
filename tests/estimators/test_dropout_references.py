"""The dropout estimators against exact distributions, closed forms and other software."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from support.dropout import finite_population, trial

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

EVERY = "a + b + c + d"
TARGETS = {
    "means": (nr.mean, "c + d", {}),
    "means by group": (nr.mean, "d", {"by": "b"}),
    "proportions": (nr.proportions, "b + d", {}),
    "linear": (nr.glm, "d ~ a * c + b", {}),
    "logistic": (nr.glm, "d ~ a + b + c", {"family": "binomial"}),
    "poisson": (nr.glm, "c ~ a + d", {"family": "poisson"}),
}


def population_error(target, method, propensity, imputation, tilt=None):
    function, formula, options = TARGETS[target]
    full, observed = finite_population(tilt)
    assume = nr.MAR(propensity=propensity, imputation=imputation, min_rows=0, tilt=tilt)
    fit = function(
        formula, observed, weights="p", auxiliary=EVERY, assume=assume, method=method, **options
    )
    return (fit.params - function(formula, full, weights="p", **options).params).abs().max()


@pytest.mark.parametrize("tilt", [None, {"d": 0.7}, {"c": -0.4, "d": 0.5}])
@pytest.mark.parametrize("target", TARGETS)
def test_right_hazards_are_enough(target, tilt):
    assert population_error(target, "ipw", "saturated", "1", tilt) < 1e-10
    assert population_error(target, "aipw", "saturated", "1", tilt) < 1e-10


@pytest.mark.parametrize("target", TARGETS)
def test_right_imputation_models_are_enough(target):
    assert population_error(target, "regression", "1", "saturated") < 1e-10
    assert population_error(target, "aipw", "1", "saturated") < 1e-10
    assert population_error(target, "aipw", "1", "1") > 1e-3


def test_regression_is_exact_under_a_tilt_that_spans_stages():
    assert population_error("linear", "regression", *["saturated"] * 2, {"d": 0.7}) < 1e-10


def test_a_tilt_on_the_first_missing_variable_keeps_double_robustness():
    full, observed = finite_population({"c": 0.6}, stages=(2, 3))  # c is the first to be missing
    fits = [
        nr.mean("d", observed, weights="p", auxiliary="a + b + c", assume=assume)
        for assume in (
            nr.MAR(propensity="saturated", imputation="1", tilt={"c": 0.6}),
            nr.MAR(propensity="1", imputation="saturated", tilt={"c": 0.6}, min_rows=0),
        )
    ]
    for fit in fits:
        assert_allclose(fit.params, full["d"] @ full["p"], atol=1e-10)
        assert "Doubly robust" in str(fit.summary())


@pytest.mark.parametrize("method", ["ipw", "regression", "aipw"])
def test_the_toy_table(method):
    data = pd.DataFrame({"x": list("AAABBBCCC"), "y": [1, None, None, 2, 2, 2, 3, 3, None]})
    fit = nr.mean("y", data, auxiliary="x", method=method, variance="sandwich")
    assert_allclose(fit.params, 2, atol=1e-9)
    assert_allclose(fit.bse, np.sqrt(6) / 9, atol=1e-7)


def weights_of(data, variable, terms):
    observed = data.assign(observed=data[variable].notna() * 1.0)
    return 1 / smf.logit(f"observed ~ {terms}", observed).fit(disp=0, tol=1e-12).predict(data)


@pytest.mark.parametrize("trim", [None, 0.3])
def test_the_mean_is_the_average_of_a_weighted_regression(trim):
    data = nr.simulate.quadratic_outcome(300, seed=1).data
    w = np.minimum(weights_of(data, "Y", "X"), 1 / (trim or 1e-300))
    fit = nr.mean("Y", data, auxiliary="X", assume=nr.MAR(trim=trim))
    assert_allclose(fit.params, smf.wls("Y ~ X", data, weights=w).fit().predict(data).mean())
    fit = nr.mean("Y", data, auxiliary="X", method="regression")
    assert_allclose(fit.params, smf.ols("Y ~ X", data).fit().predict(data).mean())


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("event", "binomial"), ("visits", "poisson")]
)
def test_a_missing_outcome_is_replaced_by_its_weighted_regression(outcome, family):
    data = trial()
    kind, observed = getattr(sm.families, family.capitalize())(), data[outcome].notna()
    w = weights_of(data, outcome, "z + aux")[observed]
    imputation = smf.glm(f"{outcome} ~ aux + z", data[observed], family=kind, var_weights=w).fit(
        tol=1e-12
    )
    expected = smf.glm("m ~ z", data.assign(m=imputation.predict(data)), family=kind).fit(tol=1e-12)
    assume = nr.MAR(imputation="aux")  # z is added, as double robustness needs it
    fit = nr.glm(f"{outcome} ~ z", data, family=family, auxiliary="aux", assume=assume)
    assert_allclose(fit.params, expected.params, rtol=1e-7)


def test_missing_covariates_keep_their_residual_covariance():
    data = trial().assign(v=lambda d: d["x"] + d["w"])
    w, observed = weights_of(data, "x", "aux + z").to_numpy(), data["x"].notna().to_numpy()
    c, m, root = sm.add_constant(data[["z", "aux"]]).to_numpy(), data[["x", "v"]].to_numpy(), w**0.5
    h = c @ np.linalg.lstsq((c * root[:, None])[observed], (m * root[:, None])[observed])[0]
    d = np.column_stack([c[:, :2], h])
    moments = d.T @ d
    moments[2:, 2:] += len(d) * np.cov((m - h)[observed].T, aweights=w[observed], bias=True)
    fit = nr.glm("aux ~ z + x + v", data)
    assert_allclose(fit.params, np.linalg.solve(moments, d.T @ data["aux"]), rtol=1e-7)


def test_two_stages_match_the_equations_stacked_by_delicatessen():
    data = trial()
    r1, r2 = (data[name].notna().to_numpy() for name in ("x", "y"))
    z, x, y = data[["z", "x", "y"]].fillna(0).to_numpy().T
    b1, b2 = np.array([np.ones_like(z), z]), np.array([np.ones_like(z), z, x])

    def stacked(theta):
        t = np.asarray(theta)
        p1, p2, q1, q2 = expit(t[1:3] @ b1), expit(t[3:6] @ b2), t[6:8] @ b1, t[8:] @ b2
        return np.vstack(
            [
                q1 + r1 / p1 * (q2 - q1) + r2 / (p1 * p2) * (y - q2) - t[0],
                b1 * (r1 - p1),
                b2 * r1 * (r2 - p2),
                b1 * r1 / p1 * (np.where(r2, y, q2) - q1),
                b2 * r2 / (p1 * p2) * (y - q2),
            ]
        )

    reference = MEstimator(stacked, init=np.zeros(11))
    reference.estimate(solver="lm", tolerance=1e-12)
    fit = nr.mean("y", data, auxiliary="z + x", variance="sandwich")
    assert_allclose(fit.params, reference.theta[0], rtol=1e-7)
    assert_allclose(fit.bse, reference.variance[0, 0] ** 0.5, rtol=1e-5)


def test_sequential_regression_is_maximum_likelihood_for_normal_data():
    """The likelihood factors into the regressions of x on z, and of y on both."""
    data = trial()
    first, second = smf.ols("x ~ z", data).fit(), smf.ols("y ~ z + x", data).fit()
    x = first.predict(data)
    means = np.array([np.ones(len(x)), data["z"], x, second.predict(data.assign(x=x))])
    through = np.array([0, 0, 1, second.params["x"]])
    moments = means @ means.T / len(x) + first.ssr / first.nobs * np.outer(through, through)
    moments[3, 3] += second.ssr / second.nobs
    order = [0, 1, 3]
    expected = np.linalg.solve(moments[np.ix_(order, order)], moments[order, 2])
    assert_allclose(nr.glm("x ~ z + y", data, method="regression").params, expected, rtol=1e-8)


def test_shared_coefficients_are_those_of_a_pooled_logistic_regression():
    data = trial().assign(x=lambda d: 7 + 3 * d["x"])
    visits = pd.concat(
        [
            data.assign(stage="first", last=data["aux"], left=data["x"].isna() * 1.0),
            data.assign(stage="second", last=data["x"], left=data["y"].isna() * 1.0),
        ]
    ).dropna(subset="last")
    pooled = smf.logit("left ~ stage + z + last", visits).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": visits.index, "use_correction": False}
    )
    assume = nr.MAR(shared=["z", ["aux", "x"]])
    fit = nr.mean("y", data, auxiliary="z + aux + x", assume=assume, method="ipw")
    for name, last in [("dropout at x", "aux"), ("dropout at y", "x")]:
        table = fit.models[name]
        assert list(table.index) == ["Intercept", "z", last]
        assert_allclose(table["estimate"][1:], pooled.params[["z", "last"]], rtol=1e-7)
        assert_allclose(table["std_error"][1:], pooled.bse[["z", "last"]], rtol=1e-6)
    staying = (1 - pooled.predict(visits)).groupby(level=0).prod()
    assert_allclose(fit.weights, data["y"].notna() / staying, rtol=1e-7)
