import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import trial
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
FORMULA = "y ~ arm * visit + age"


def gee(data, formula=FORMULA, **options):
    return nr.gee(formula, data, id="id", time="visit", **options)


def geeglm(data, formula, arguments):
    code = f"""
    fit <- geeglm({formula}, data = data, id = id, {arguments},
                  control = geese.control(epsilon = 1e-12, maxit = 200))
    list(unname(coef(fit)), unname(sqrt(diag(vcov(fit)))))
    """
    return run_r(code, data, ["geepack"])


@pytest.mark.parametrize("correlation", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("high", "binomial")])
def test_available_cases_agree_with_geepack(outcome, family, correlation):
    data, formula = trial(intermittent=True), f"{outcome} ~ arm * visit + dose"
    fit = gee(
        data, formula, family=family, correlation=correlation, method="cc", variance="sandwich"
    )
    arguments = f'family = {family}, corstr = "{correlation}", waves = visit + 1'
    assert_allclose([fit.params, fit.bse], geeglm(data.dropna(), formula, arguments), rtol=1e-6)
    assert fit.nobs == 300


@pytest.mark.parametrize("intermittent", [False, True])
def test_weighted_visits_agree_with_geepack(intermittent):
    data = trial(intermittent=intermittent)
    fit = gee(data, method="ipw", variance="known-weights")
    table = data.assign(ipw=fit.weights).query("ipw > 0")
    assert_allclose([fit.params, fit.bse], geeglm(table, FORMULA, "weights = ipw"), rtol=1e-6)
    assert (len(table) == len(data.dropna())) != intermittent


def test_dropout_weights_and_the_correlated_equation_by_hand():
    data = trial()
    fit = gee(data, method="ipw", correlation="exchangeable")
    wide = data.pivot(index="id", columns="visit", values="y").add_prefix("y")
    wide = wide.join(data.groupby("id")[["arm", "age"]].first())
    weights = [pd.Series(1.0, wide.index)]
    for t in (1, 2, 3):
        there = wide.dropna(subset=f"y{t - 1}").assign(stays=wide[f"y{t}"].notna() * 1)
        past = " + ".join(f"y{s}" for s in range(t))
        probability = smf.logit(f"stays ~ arm + age + {past}", there).fit(disp=0).predict()
        weights.append((weights[-1] * (there["stays"] / probability)).fillna(0))
    weights = np.array(weights).T
    assert_allclose(fit.weights, weights.ravel(), rtol=1e-6)

    x = np.c_[np.ones(len(data)), data[["arm", "visit", "age"]], data.arm * data.visit]
    x, y = x.reshape(300, 4, 5), data["y"].fillna(0).to_numpy().reshape(300, 4)
    left = np.einsum("isp,st,it->itp", x, np.linalg.inv(fit._analysis.target._matrix), weights)
    expected = np.linalg.solve(np.einsum("itp,itq->pq", left, x), np.einsum("itp,it->p", left, y))
    assert_allclose(fit.params, expected, rtol=1e-6)


def test_means_by_visit_are_the_doubly_robust_means_of_the_wide_data():
    data = trial()
    fit = gee(data, "y ~ 0 + C(visit)", auxiliary="age", variance="sandwich")
    wide = (
        data.pivot(index=["id", "age"], columns="visit", values="y").add_prefix("y").reset_index()
    )
    assert "Doubly robust" in str(fit.summary())
    assert_same(fit, nr.mean("y0 + y1 + y2 + y3", wide, auxiliary="age", variance="sandwich"))


@pytest.mark.parametrize("intermittent", [False, True])
def test_an_absent_row_is_an_empty_cell(intermittent):
    data = trial(intermittent=intermittent)
    blank = data.assign(age=data["age"].where(data["y"].notna()))
    fit = gee(data, correlation="ar1")
    assert_same(gee(data.dropna(), correlation="ar1"), fit)
    assert_same(gee(blank, correlation="ar1"), fit)
    assert fit.weights.index.equals(data.index)
    assert fit.influence.index.tolist() == list(range(300))


@pytest.mark.parametrize("correlation", ["independence", "exchangeable"])
@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_a_covariate_that_is_lost_with_the_visit(method, correlation):
    fit = gee(trial().dropna(), "y ~ arm * visit + dose", method=method, correlation=correlation)
    assert_influence_is_the_derivative(fit)
    assert "oubly robust" not in str(fit.summary())


def test_a_binary_outcome_has_exact_derivatives_under_independence():
    assert_influence_is_the_derivative(gee(trial(), "high ~ arm * visit", family="binomial"), 1e-5)


def test_a_column_stands_for_all_its_visits_in_working_models():
    data = trial()
    by_name = nr.MAR(propensity="I(y^2) + arm", tilt={"y": 0.2})
    spelt = nr.MAR(
        propensity="I(`y[0]`^2) + I(`y[1]`^2) + I(`y[2]`^2) + arm",
        tilt={f"y[{t}]": 0.2 for t in (1, 2, 3)},
    )
    assert_same(gee(data, assume=by_name), gee(data, assume=spelt))
    models = gee(data, assume=nr.MAR(shared="y"), method="ipw").models
    last_observed = [models[f"dropout at y[{t + 1}]"].loc[f"y[{t}]", "estimate"] for t in range(3)]
    assert np.ptp(last_observed) < 1e-12
    assert "dose[1]" in gee(data, auxiliary="dose").models["dropout at y[2]"].index


def test_predictions_are_for_visits():
    fit = gee(trial())
    expected = fit.params @ [1, 1, 3, 0.5, 3]
    assert_allclose(fit.predict({"arm": [1], "visit": [3], "age": [0.5]}), expected)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"visit": lambda d: d.visit.clip(upper=2)}, {}, "repeat a visit, such as id = 0 at visit"),
        ({"id": lambda d: d.id.where(d.index > 0)}, {}, "id='id' is missing on 1 row"),
        ({"w": lambda d: d.w + d.visit}, {"weights": "w"}, "w changes between"),
        ({"school": lambda d: d.school + d.visit}, {"cluster": "school"}, "school changes between"),
        ({"w": lambda d: d.w.where(d.id > 0)}, {"weights": "w"}, "weights='w' is missing"),
        ({}, {"correlation": "ar2"}, "ar1"),
        ({}, {"assume": "ccmv", "method": "mle"}, "not available for this target"),
    ],
)
def test_gee_refuses(changes, options, message):
    with pytest.raises(nr.InputError, match=message):
        gee(trial().assign(**changes), **options)


def test_a_working_correlation_that_has_not_converged_is_an_error(monkeypatch):
    monkeypatch.setattr("nonresponse.targets.gee.target.MAX_ROUNDS", 1)
    with pytest.raises(nr.EstimationError, match="ar1 working correlation did not converge"):
        gee(trial(), correlation="ar1")
