"""Joint tests of a regression's terms, and its means averaged over the population."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import CALLS, cohort, trial
from support.rscript import run_r

DATA = cohort()
FULL = DATA.dropna()
DESIGN = {"weights": "w", "cluster": "school", "survey_strata": "region", "variance": "sandwich"}
CROSSED = "event ~ g * x * arm + poly(z, 2)"


@pytest.fixture(scope="module")
def in_r():
    code = f"""
    data$g <- factor(data$g)
    design <- svydesign(ids = ~school, strata = ~region, weights = ~w, data = data)
    fit <- function(formula) svyglm(formula, design, family = quasibinomial(), epsilon = 1e-14)
    tests <- Anova(fit({CROSSED}))
    means <- svypredmeans(svyglm(event ~ x, design, family = quasibinomial(), epsilon = 1e-14), ~g)
    order <- c("a", "b", "c")
    list(terms = rownames(tests), tests = unname(as.matrix(tests)),
         means = unname(coef(means)[order]), errors = unname(SE(means)[order]))
    """
    return run_r(code, FULL, ["survey", "car"])


def test_anova_agrees_with_car(in_r):
    table = nr.glm(CROSSED, FULL, "binomial", **DESIGN).anova().set_index("term")
    found = table.loc[in_r["terms"], ["df", "statistic", "p_value"]]
    assert_allclose(found, in_r["tests"], rtol=1e-6)


@pytest.mark.parametrize("model", [nr.glm, nr.ordinal, nr.multinomial])
def test_anova_does_not_depend_on_the_coding(model):
    first = model("grade ~ g * z", DATA, method="ipw").anova()
    second = model("grade ~ C(g, Sum) * I(z + 5)", DATA, method="ipw").anova()
    assert_allclose(second.iloc[:, 1:], first.iloc[:, 1:], rtol=1e-6)
    assert first["df"].tolist() == [k * (1 + (model is nr.multinomial)) for k in (2, 1, 2)]


def test_anova_serves_every_regression():
    for name in ("cox", "negative-binomial"):
        fit = CALLS[name](DATA, subset="z > -1")
        assert fit.anova().set_index("term").loc["x", "p_value"] == pytest.approx(fit.pvalues["x"])
    mixed = nr.mmrm("y ~ C(visit) * arm", trial(), id="id", time="visit")
    last = mixed.contrast(list(mixed.params.index[-3:]))
    assert mixed.anova()["p_value"].iloc[-1] == pytest.approx(last.pvalue)
    with pytest.raises(nr.InputError, match="terms of a regression"):
        nr.mean("z", DATA).anova()


def test_margins_agree_with_svypredmeans(in_r):
    """It leaves out the covariance between the coefficients and the predictors' distribution."""
    fit = nr.glm("event ~ x + g", FULL, "binomial", **DESIGN)
    assert_allclose(fit.margins("g").means()["estimate"], in_r["means"], rtol=1e-8)
    fitted = fit.predict(FULL.assign(g="a"))
    slopes = np.array([fitted * 0 + 1, FULL["x"]]) @ (FULL["w"] * fitted * (1 - fitted))
    by_beta = fit.influence.iloc[:, :2] @ slopes / FULL["w"].sum() / FULL["w"] * FULL["w"].mean()
    parts = FULL.assign(fitted=fitted, by_beta=by_beta, both=fitted + by_beta)
    errors = nr.mean("fitted + by_beta + both", parts, **DESIGN).bse
    assert np.hypot(*errors[:2]) == pytest.approx(in_r["errors"][0], rel=1e-6)
    assert fit.margins("g").bse.iloc[0] == pytest.approx(errors["both"], rel=1e-6)


@pytest.mark.parametrize("assume", ["mar", "ccmv", "no-self-censoring"])
def test_margins_are_the_standardised_effect(assume):
    options = {"assume": assume, "method": "ipw", "family": "binomial", **DESIGN}
    margins = nr.glm("event ~ arm * z + x", DATA, **options).margins("arm").tidy()
    effect = nr.effect("event ~ arm * z + x", DATA, treatment="arm", **options).tidy()
    columns = ["estimate", "std_error"]
    assert_allclose(margins[columns], effect[columns].iloc[[1, 2, 0]], rtol=1e-6)


def test_complete_predictors_are_averaged_over_all_rows():
    fit = nr.glm("y ~ arm * z", DATA, method="cc")
    assert fit.margins("arm").params.iloc[0] == pytest.approx(
        fit.predict(DATA.assign(arm="control")).mean()
    )
    assert "over all rows." in fit.margins("arm").summary()


def test_the_average_slope_of_a_quadratic():
    fit = nr.glm("y ~ z + I(z**2) + g", DATA)
    expected = fit.params["z"] + 2 * fit.params["I(z ** 2)"] * DATA["z"].mean()
    assert fit.margins("z", by="g").params.to_numpy() == pytest.approx(expected, rel=1e-6)
    linear = nr.glm("y ~ x + z", DATA)
    assert_allclose(linear.margins("x").bse, linear.bse["x"], rtol=1e-6)
    with pytest.raises(nr.InputError, match="cuts into levels"):
        nr.glm("y ~ I(z > 0)", DATA).margins("z")


def _slopes_by_cluster(make, data):
    base, found = make(data), []
    for k in range(4):
        found.append(
            (make(data.assign(one=1 + 1e-6 * (data["k"] == k))).params - base.params) / 1e-6
        )
    return base, np.sqrt((np.array(found) ** 2).sum(axis=0) * 4 / 3)


@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
@pytest.mark.parametrize(
    ("model", "formula", "own", "variable"),
    [
        (nr.ordinal, "grade ~ x + g", {"subset": "z > -1"}, "g"),
        (nr.multinomial, "grade ~ x + g", {}, "x"),
        (nr.glm, "falls ~ x + g + offset(log(w))", {"family": "negative-binomial"}, "g"),
        (nr.cox, "Surv(time, died) ~ x + arm + strata(g)", {}, "arm"),
        (nr.aalen, "Surv(time, died) ~ x + arm", {"times": [3, 8]}, "arm"),
        (
            nr.gee,
            "high ~ arm * visit + dose",
            {"family": "binomial", "id": "id", "time": "visit"},
            "arm",
        ),
    ],
)
def test_errors_are_those_of_the_infinitesimal_jackknife(model, formula, own, variable):
    data = trial(intermittent=True) if model is nr.gee else DATA
    data = data.assign(k=data["school"] % 4, one=1.0)
    options = {"weights": "one", "cluster": "k", "assume": "ccmv", "method": "ipw", **own}
    if model is nr.gee:
        data["dose"] = data["dose"].mask(data["high"].isna())

    def make(data):
        return model(formula, data, variance="sandwich", **options).margins(variable)

    found, expected = _slopes_by_cluster(make, data)
    assert_allclose(found.bse, expected, rtol=2e-3)
    if model in (nr.ordinal, nr.multinomial):
        assert found.params.sum() == pytest.approx(3 * (variable == "g"), abs=1e-7)


@pytest.mark.parametrize("method", ["aipw", "regression", "mle"])
@pytest.mark.parametrize("subset", [None, "aux > 0"])
def test_methods_that_impute_give_the_margins_of_a_linear_model(method, subset):
    fit = nr.glm("y ~ x + arm", DATA, assume="ccmv", method=method, subset=subset)
    margins, mean = (
        fit.margins("arm"),
        nr.mean("x", DATA, auxiliary="y + arm", subset=subset, assume="ccmv", method=method),
    )
    assert_allclose(
        margins.tidy().iloc[2, 2:4].tolist(), fit.tidy().iloc[2, 1:3].tolist(), rtol=1e-6
    )
    expected = fit.params.iloc[:2] @ [1, mean.params["x"]]
    assert margins.params.iloc[0] == pytest.approx(expected, abs=0.02 if subset else 1e-4)


@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
def test_what_has_no_margins_says_so():
    data = DATA.assign(y=DATA["aux"])
    fit = nr.glm("y ~ x + arm", data, assume="covariate-mnar")
    with pytest.raises(nr.InputError, match="does not identify"):
        fit.margins("arm")
    with pytest.raises(nr.InputError, match="needs a regression"):
        nr.mean("z", DATA).margins("z")
    with pytest.raises(nr.InputError, match="Only the margins of mmrm"):
        _ = nr.glm("y ~ arm", data).margins("arm").coefficients


def test_the_joint_test_of_one_coefficient_is_its_t_test():
    """One row of high leverage limits the degrees of freedom, whatever its residual."""
    rng = np.random.default_rng(0)
    x = np.append(rng.standard_normal(39), 6)
    data = pd.DataFrame({"x": x, "y": 0.3 * x + np.append(rng.standard_normal(39), 0)})
    fit = nr.glm("y ~ x", data)
    assert fit.anova()["p_value"].item() == pytest.approx(fit.pvalues["x"])
    assert fit.contrast("x").pvalue == pytest.approx(fit.pvalues["x"])


def test_a_joint_test_has_few_degrees_of_freedom_if_a_level_is_rare():
    """The covariance's error is all in one direction, where it has 3 - 1 degrees of freedom, so
    the Wishart's are 2 * 3 / (2 / 2) = 6 and the F's one fewer."""
    g = np.repeat(list("abc"), [3, 2000, 2000])
    y = np.append([-0.1, 0, 0.1], np.random.default_rng(0).normal(size=4000))
    data = pd.DataFrame({"g": g, "y": y})
    for formula in "y ~ g", "y ~ relevel(g, 'c')":
        assert_allclose(nr.glm(formula, data).anova()["denominator_df"], 5, 0.01)
