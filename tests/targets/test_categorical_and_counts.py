"""Ordinal, multinomial and negative binomial regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import CALLS, cohort
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

DATA = cohort()
FULL = DATA.dropna()
MODELS = ["ordinal", "multinomial", "negative-binomial"]


def model_based(fit):
    """The standard errors from the inverse of the observed information."""
    result = fit._result
    information = result.target.equations(result.theta, result.sample.frequency)[1]
    return np.sqrt(np.diag(result.jacobian @ np.linalg.solve(information, result.jacobian.T)))


@pytest.fixture(scope="module")
def in_r():
    code = """
    data$grade <- factor(data$grade)
    tight <- list(reltol = 1e-16, maxit = 5000, ndeps = rep(1e-5, 6))
    ordered <- lapply(c("logistic", "probit", "cloglog"), function(method) {
      fit <- polr(grade ~ x + z + g + offset(w), data, copies, method = method, control = tight,
                  Hess = TRUE)
      list(unname(c(coef(fit), fit$zeta)), unname(sqrt(diag(vcov(fit)))))
    })
    logits <- multinom(relevel(grade, "1") ~ x + g, data, copies, reltol = 1e-16, maxit = 5000,
                       trace = FALSE)
    counts <- glm.nb(falls ~ x + g + offset(log(w)), data, copies, control = list(epsilon = 1e-13,
                     maxit = 100, trace = FALSE))
    list(ordinal = ordered, counts = unname(c(coef(counts), 1 / counts$theta)),
         count_errors = unname(c(sqrt(diag(vcov(counts))), counts$SE.theta / counts$theta^2)),
         multinomial = list(c(t(coef(logits))), unname(sqrt(diag(vcov(logits)))),
                            unname(predict(logits, data[1:3, ], "probs"))))
    """
    return run_r(code, FULL, ["MASS", "nnet"])


@pytest.mark.filterwarnings("ignore:One or two rows")
def test_ordinal_agrees_with_polr(in_r):
    for link, expected in zip(["logit", "probit", "cloglog"], in_r["ordinal"], strict=True):
        fit = nr.ordinal("grade ~ x + z + g + offset(w)", FULL, link, counts="copies")
        assert_allclose([fit.params, model_based(fit)], expected, atol=1e-6)
    assert list(fit.params.index[-3:]) == ["g[T.c]", "0|1", "1|2"]


def test_multinomial_agrees_with_multinom(in_r):
    fit = nr.multinomial("grade ~ x + g", FULL, baseline=1, counts="copies")
    estimates, errors, fitted = in_r["multinomial"]
    assert_allclose([fit.params, model_based(fit)], [estimates, errors], atol=1e-6)
    assert_allclose(fit.predict(FULL.head(3))[["1", "0", "2"]], fitted, atol=1e-6)
    assert list(fit.params.index[3:5]) == ["0:g[T.c]", "2:Intercept"]


def test_the_negative_binomial_agrees_with_glm_nb(in_r):
    """Its errors use the slopes' expected information, and alpha's own observed information."""
    fit = nr.glm("falls ~ x + g + offset(log(w))", FULL, "negative-binomial", counts="copies")
    assert_allclose(fit.params, in_r["counts"], atol=1e-7)
    result, copies = fit._result, fit._result.sample.frequency
    scores = result.target.typical_scores(result.theta, copies)
    information = scores * copies @ scores.T
    information[-1, -1] = result.target.equations(result.theta, copies)[1][-1, -1]
    covariance = result.jacobian @ np.linalg.solve(information, result.jacobian.T)
    assert_allclose(np.sqrt(np.diag(covariance)), in_r["count_errors"], atol=1e-6)


def test_sandwich_errors_agree_with_statsmodels():
    for ours, theirs in [
        (CALLS["negative-binomial"], smf.negativebinomial("falls ~ x + z", FULL)),
        (CALLS["multinomial"], smf.mnlogit("grade ~ x + z", FULL)),
    ]:
        fit, start = ours(FULL, variance="sandwich"), None
        if "alpha" in fit.params:
            start = fit.params.to_numpy() * 1.1
        other = theirs.fit(start, method="newton", cov_type="HC0", disp=False)
        assert_allclose(fit.params, np.ravel(other.params, "F"), rtol=1e-6)
        assert_allclose(fit.bse, np.ravel(other.bse, "F"), rtol=1e-6)


@pytest.mark.parametrize("assume", ["mar", "ccmv"])
def test_two_levels_give_logistic_regression(assume):
    data, options = DATA.fillna({"x": 0}), {"assume": assume, "variance": "sandwich"}
    options["method"] = "ipw" if assume == "mar" else "aipw"
    logistic = nr.glm("event ~ x + g", data, "binomial", **options)
    assert_same(nr.multinomial("event ~ x + g", data, **options), logistic, 1e-5)
    ordinal = nr.ordinal("event ~ x + g", data, **options)
    assert_allclose(np.roll(ordinal.params, 1) * [-1, 1, 1, 1], logistic.params, rtol=1e-5)


@pytest.mark.parametrize("method", ["aipw", "regression", "mle"])
@pytest.mark.parametrize("model", [nr.ordinal, nr.multinomial])
def test_with_discrete_gaps_the_imputation_model_is_used_in_full(model, method):
    fit = model("grade ~ z + g", DATA, assume="ccmv", method=method)
    assert_influence_is_the_derivative(fit, 1e-5 if method != "mle" else 0.02)
    assert method != "aipw" or "Doubly robust" in fit.summary()


def test_reversing_the_order_changes_the_signs():
    first = nr.ordinal("grade ~ x + z", DATA)
    second = nr.ordinal("grade ~ x + z", DATA.assign(grade=-DATA["grade"]), method="aipw")
    assert_allclose(-second.params.iloc[[0, 1, 3, 2]], first.params, atol=0.02)
    assert_allclose(
        -second.refit(method="cc").params.iloc[[0, 1, 3, 2]], first.refit(method="cc").params
    )


@pytest.mark.parametrize("model", ["ordinal", "multinomial"])
def test_predictions_are_probabilities_with_delta_method_errors(model):
    fit, row = CALLS[model](DATA), pd.DataFrame({"x": [0.5], "z": [0.0], "g": ["a"]})
    assert_allclose(fit.predict().dropna().sum(axis=1), 1)
    assert fit.predict()["0"].isna().sum() >= DATA["x"].isna().sum()
    table = fit.predict(row, interval=True).set_index("level")
    written = {
        "ordinal": "expit(1|2 - 0.5 * x) - expit(0|1 - 0.5 * x)",
        "multinomial": "exp(1:Intercept + 0.5 * 1:x) / "
        "(1 + exp(1:Intercept + 0.5 * 1:x) + exp(2:Intercept + 0.5 * 2:x))",
    }
    expected = fit.contrast(written[model]).tidy()[["estimate", "std_error"]]
    assert_allclose(table.loc[["1"], ["estimate", "std_error"]], expected)
    link = fit.predict(row, scale="link")
    assert_allclose(
        np.ravel(link)[0],
        0.5 * fit.params["x"] if model == "ordinal" else fit.params.iloc[:2] @ [1, 0.5],
    )


@pytest.mark.parametrize("model", MODELS)
def test_separation_is_named(model):
    data = FULL.assign(z=1.0 * (FULL["grade"] == 2), falls=FULL["falls"] * (FULL["grade"] < 2))
    with pytest.raises(nr.EstimationError, match=r"Separation.*z"):
        CALLS[model](data)


@pytest.mark.parametrize("model", [nr.ordinal, nr.multinomial])
def test_an_empty_level_is_dropped_and_one_without_complete_rows_is_refused(model):
    grade = pd.Categorical(DATA["grade"], [0, 0.5, 1, 2], ordered=True)
    assert_same(model("grade ~ z", DATA.assign(grade=grade)), model("grade ~ z", DATA), 0.05)
    data = DATA.assign(x=DATA["x"].mask(DATA["grade"] == 2))
    with pytest.raises(nr.InputError, match="No complete row has grade = 2"):
        model("grade ~ x", data)
    with pytest.raises(nr.InputError, match="from 2 to 50 levels"):
        model("y ~ z", DATA)


def test_an_alphabetical_order_draws_a_warning_unless_it_was_declared():
    grade = FULL["grade"].map({0: "low", 1: "medium", 2: "high"})
    with pytest.warns(nr.NonresponseWarning, match="high < low < medium"):
        nr.ordinal("grade ~ x", FULL.assign(grade=grade))
    nr.ordinal("grade ~ x", FULL.assign(grade=pd.Categorical(grade, ordered=True)))
    right = FULL.assign(grade=pd.Categorical(grade, ["low", "medium", "high"]))
    assert_same(nr.ordinal("grade ~ x", right), nr.ordinal("grade ~ x", FULL))


@pytest.mark.parametrize("options", [{"method": "cc"}, {"method": "ipw"}, {"assume": "ccmv"}])
def test_without_overdispersion_the_fit_is_poissons(options):
    with pytest.warns(nr.NonresponseWarning, match="not overdispersed"):
        fit = nr.glm("grade ~ x + z", DATA, "negative-binomial", variance="sandwich", **options)
    assert fit.params["alpha"] == fit.bse["alpha"] == 0
    poisson = fit.refit(family="poisson")
    tolerance = 0.02 if "assume" in options else 1e-6
    assert_allclose(fit.params[:-1], poisson.params, atol=tolerance)
    assert_allclose(fit.bse[:-1], poisson.bse, atol=tolerance)


@pytest.mark.parametrize("alpha", [-0.1, 1e-7, 1e-3, 0.5, 20])
def test_the_negative_binomial_information_is_the_derivative(alpha):
    result = CALLS["negative-binomial"](FULL)._result
    target, weight = result.target, FULL["w"].to_numpy()
    theta, step = np.append(result.theta[:-1] + 0.1, alpha), 1e-8 * np.eye(4)
    slopes = [
        (target.equations(theta - h, weight)[0] - target.equations(theta + h, weight)[0]) @ weight
        for h in step
    ]
    information = target.equations(theta, weight)[1]
    assert_allclose(np.transpose(slopes) / 2e-8, information, atol=1e-5 * abs(information).max())


def test_counts_must_be_whole_and_the_family_belongs_to_glm():
    with pytest.raises(nr.InputError, match="whole counts"):
        nr.glm("w ~ x", DATA, "negative-binomial")
    with pytest.raises(nr.InputError, match=r"Only glm\(\)"):
        nr.effect("falls ~ arm", DATA, treatment="arm", family="negative-binomial")
