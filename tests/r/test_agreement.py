"""The R package, in a plain R session, against the same calls in Python."""

import inspect
import sys

import numpy as np
import pytest

import nonresponse as nr
from nonresponse.registry import ASSUMPTIONS
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

SETUP = """
data$time_of_visit <- seq_len(nrow(data)) %% 2
data$subject <- (seq_len(nrow(data)) - 1) %/% 2
data$arm <- data$subject %% 2
moments <- function(theta, rows) cbind(rows$y - theta["m"], rows$x * (rows$g == "east") - theta[2])
slopes <- function(theta, rows) outer(rep(1, nrow(rows)), -diag(2))
"""


def moments(theta, rows):
    return np.column_stack([rows.y - theta["m"], rows.x * (rows.g == "east") - theta["p"]])


def slopes(theta, rows):
    return np.broadcast_to(-np.eye(2), (len(rows), 2, 2))


def in_visits(data):
    rows = np.arange(len(data))
    return data.assign(time_of_visit=(rows + 1) % 2, subject=rows // 2, arm=rows // 2 % 2)


# The start of an R call, and the same in Python: the function, its first argument, and the others.
TARGETS = {
    "mean": ("nr_mean(~ y + x, by = ~ treated", nr.mean, "y + x", {"by": "treated"}),
    "proportions": ("nr_proportions(~ g + I(y > 0)", nr.proportions, "g + I(y > 0)", {}),
    "quantile": ("nr_quantile(~ y, q = c(0.25, 0.5)", nr.quantile, "y", {"q": [0.25, 0.5]}),
    "glm": ("nr_glm(y ~ x + g", nr.glm, "y ~ x + g", {}),
    "logistic": ("nr_glm(dead ~ x, family = binomial", nr.glm, "dead ~ x", {"family": "binomial"}),
    "curved": ("nr_glm(y0 ~ x + I(x^2) + log(size)", nr.glm, "y0 ~ x + I(x^2) + log(size)", {}),
    "ordinal": ("nr_ordinal(copies ~ x + g", nr.ordinal, "copies ~ x + g", {}),
    "multinomial": ("nr_multinomial(g ~ x", nr.multinomial, "g ~ x", {}),
    "survival": (
        "nr_survival(Surv(time, dead) ~ g, times = 0.5",
        nr.survival,
        "Surv(time, dead) ~ g",
        {"times": [0.5]},
    ),
    "cox": (
        "nr_cox(Surv(time, dead == 1) ~ x + g + strata(treated)",
        nr.cox,
        "Surv(time, dead == 1) ~ x + g + strata(treated)",
        {},
    ),
    "aalen": (
        "nr_aalen(Surv(time, dead) ~ x + g, times = c(0.5, 1)",
        nr.aalen,
        "Surv(time, dead) ~ x + g",
        {"times": [0.5, 1]},
    ),
    "gee": (
        "nr_gee(y ~ arm + factor(time_of_visit), id = subject, time = time_of_visit, "
        "correlation = 'exchangeable'",
        nr.gee,
        "y ~ arm + factor(time_of_visit)",
        {"id": "subject", "time": "time_of_visit", "correlation": "exchangeable"},
    ),
    "effect": (
        "nr_effect(y ~ x + factor(dead) + x:factor(dead), treatment = dead",
        nr.effect,
        "y ~ x + factor(dead) + x:factor(dead)",
        {"treatment": "dead"},
    ),
    "solve": (
        "nr_solve(moments, variables = ~ y + x + g, start = c(m = 0, p = 0), derivative = slopes",
        nr.solve,
        moments,
        {"variables": ["y", "x", "g"], "start": {"m": 0, "p": 0}, "derivative": slopes},
    ),
}
OPTIONS = {
    **{
        f"assume = '{name}'": {"assume": name}
        for name, spec in ASSUMPTIONS.items()
        if spec.target is None
    },
    "method = 'cc'": {"method": "cc"},
    "method = mi(3, seed = 1)": {"method": nr.MI(3, seed=1)},
}
FURTHER = {
    "subset = size > 2": {"subset": "size > 2"},
    "assume = mar(shift = c(y = 1), where = ~treated), method = mi(3)": {
        "assume": nr.MAR(shift={"y": 1}, where="treated"),
        "method": nr.MI(3),
    },
    "weights = size, cluster = unit, survey_strata = area": {
        "weights": "size",
        "cluster": "unit",
        "survey_strata": "area",
    },
    "counts = copies, variance = 'sandwich'": {"counts": "copies", "variance": "sandwich"},
    "assume = mar(propensity = list(x = ~ z + I(z^2)), trim = 0.5), method = 'ipw'": {
        "assume": nr.MAR(propensity={("x",): "z + I(z^2)"}, trim=0.5),
        "method": "ipw",
    },
    "assume = mar(model = 'sequential')": {"assume": nr.MAR(model="sequential")},
    "assume = mar(fit = bayes(chains = 1, draws = 100))": {
        "assume": nr.MAR(fit=nr.Bayes(chains=1, draws=100))
    },
    "assume = mar(basis = ~ z + y), method = 'restricted'": {
        "assume": nr.MAR(basis="z + y"),
        "method": "restricted",
    },
    "assume = ccmv(imputation = ~ z * y + x + g, tilt = list(y = 0.2, g = c(east = 1)))": {
        "assume": nr.CCMV(imputation="z * y + x + g", tilt={"y": 0.2, "g": {"east": 1}})
    },
    "assume = discrete_choice('gumbel', min_rows = 0)": {
        "assume": nr.DiscreteChoice(errors="gumbel", min_rows=0)
    },
    "assume = no_self_censoring(fit = 'logistic', max_order = 1)": {
        "assume": nr.NoSelfCensoring(fit="logistic", max_order=1)
    },
}
CASES = [
    *((target, options) for target in TARGETS for options in OPTIONS),
    *(("glm", options) for options in FURTHER),
]
CONSTRUCTORS = {
    "mar": nr.MAR,
    "ccmv": nr.CCMV,
    "discrete_choice": nr.DiscreteChoice,
    "no_self_censoring": nr.NoSelfCensoring,
    "covariate_mnar": nr.CovariateMNAR,
    "reference_based": nr.ReferenceBased,
    "bayes": nr.Bayes,
    "mi": nr.MI,
}


def in_python(target, options, data):
    _, function, first, arguments = TARGETS[target]
    return function(first, data, auxiliary="z", **arguments, **(OPTIONS | FURTHER)[options])


def test_every_target_under_every_assumption(people, r_library, monkeypatch):
    """One test, so that R starts once. What Python refuses, R must refuse too."""
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    calls = [f"record({TARGETS[t][0]}, data = data, auxiliary = ~ z, {o}))" for t, o in CASES]
    record = """
    record <- function(fit) tryCatch(
      list(names(coef(fit)), unname(coef(fit)), unname(vcov(fit)), unname(confint(fit)), nobs(fit)),
      nr_error = conditionMessage
    )
    """
    found = run_r(f"{SETUP}{record}list({', '.join(calls)})", people, ["nonresponse"])
    data, names = in_visits(people), {}
    for (target, options), from_r in zip(CASES, found, strict=True):
        if options == "assume = 'covariate-mnar'" and isinstance(from_r, str):
            with pytest.raises(nr.InputError, match="CovariateMNAR"):
                in_python(target, options, data)
            assert "covariate_mnar" in from_r
            continue
        assert not isinstance(from_r, str), f"{target}, {options}: {from_r}"
        fit = in_python(target, options, data)
        names[target] = from_r[0]
        expected = fit.params, fit.cov_params(), fit.conf_int(), fit.nobs
        for ours, theirs in zip(from_r[1:], expected, strict=True):
            np.testing.assert_allclose(ours, theirs, 1e-10, 1e-13, err_msg=f"{target}, {options}")

    assert names["mean"][0] == "y | treated=FALSE"
    assert names["proportions"][1] == "g=west, I(y > 0)=TRUE"
    assert names["cox"] == ["x", "geast", "gnorth"]
    assert names["aalen"][:1] + names["aalen"][-1:] == ["(Intercept) @ 0.5", "gnorth @ 1"]
    assert names["gee"] == ["(Intercept)", "arm", "factor(time_of_visit)1"]
    assert names["effect"][1:] == ["mean | dead=0", "mean | dead=1"]


def test_intervals_and_p_values_at_another_level(people, r_library, monkeypatch):
    """Few rows, so that t is far from the normal; and proportions at, near and far from 0 and 1."""
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    data = people[:90].assign(rare=lambda d: (d.index == d.dropna().index[0]) * 1, never=0, ever=1)
    code = """
    columns <- function(table, ...) unname(as.matrix(as.data.frame(table)[c(...)]))
    tidied <- function(x) {
      table <- tidy(x, conf.int = TRUE, conf.level = 0.8)
      columns(table, "conf.low", "conf.high", "p.value", "df")
    }
    means <- function(x) columns(summary(x, infer = TRUE, level = 0.8, adjust = "none"), 4:6, 8)
    record <- function(fit) {
      grid <- emmeans::emmeans(fit, "g", at = list(x = 1))
      list(
        tidy = tidied(fit), summary = unname(coef(summary(fit))[, 4]),
        predict = unname(predict(fit, data[1:9, ], interval = "confidence", level = 0.8)[, -1]),
        means = means(grid)[, 1:3], pairs = means(pairs(grid, reverse = TRUE)),
        compare = tidied(nr_compare(fit, c("cc", "ccmv"), level = 0.8)),
        sensitivity = tidied(nr_sensitivity(fit, "y", c(0, 0.3), level = 0.8)),
        normal = tidied(nr_bootstrap(fit, 40, "normal", 1)),
        bca = tidied(nr_bootstrap(fit, 40, "bca", 1))
      )
    }
    fit <- nr_glm(y ~ x + g, data, auxiliary = ~z)
    proportions <- nr_mean(~ dead + rare + never + ever + y, data, auxiliary = ~z)
    list(
      plain = record(fit), counts = record(update(fit, counts = copies)),
      survey = record(update(fit, weights = size, cluster = unit, survey_strata = area)),
      sandwich = record(update(fit, variance = "sandwich")),
      proportions = list(
        means = tidied(proportions), normal = tidied(nr_bootstrap(proportions, 40, "normal", 1)),
        bca = tidied(nr_bootstrap(proportions, 40, "bca", 1)),
        table = tidied(nr_proportions(~g, data, auxiliary = ~z))
      )
    )
    """

    def tidied(result, columns=("conf_low", "conf_high", "p_value", "df")):
        return result.tidy(alpha=0.2)[list(columns)]

    def record(fit):
        grid = {"x": [1] * 3, "g": ["west", "east", "north"]}
        pairs = fit.contrast([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 1]])
        path = fit.sensitivity("y", [0, 0.3], alpha=0.2).tidy()
        return {
            "tidy": tidied(fit),
            "summary": fit.pvalues,
            "predict": fit.predict(data[:9], interval=True, alpha=0.2)[["conf_low", "conf_high"]],
            "means": fit.predict(grid, interval=True, alpha=0.2)[["df", "conf_low", "conf_high"]],
            "pairs": tidied(pairs, ["df", "conf_low", "conf_high", "p_value"]),
            "compare": tidied(nr.compare(fit, ["cc", "ccmv"])),
            "sensitivity": path[["conf_low", "conf_high", "p_value", "df"]],
            **{kind: tidied(fit.bootstrap(40, kind, 1)) for kind in ("normal", "bca")},
        }

    fit = nr.glm("y ~ x + g", data, auxiliary="z")
    proportions = nr.mean("dead + rare + never + ever + y", data, auxiliary="z")
    expected = {
        "plain": record(fit),
        "counts": record(fit.refit(counts="copies")),
        "survey": record(fit.refit(weights="size", cluster="unit", survey_strata="area")),
        "sandwich": record(fit.refit(variance="sandwich")),
        "proportions": {
            "means": tidied(proportions),
            **{kind: tidied(proportions.bootstrap(40, kind, 1)) for kind in ("normal", "bca")},
            "table": tidied(nr.proportions("g", data, auxiliary="z")),
        },
    }
    found = run_r(code, data, ["nonresponse", "emmeans"])
    for case, tables in expected.items():
        for name, table in tables.items():
            ours = np.array(found[case][name], dtype=float)
            theirs = table.replace(np.inf, np.nan)  # JSON has null for both
            np.testing.assert_allclose(ours, theirs, 1e-10, 1e-13, err_msg=f"{case}, {name}")


def test_the_two_languages_have_the_same_arguments_and_defaults(r_library):
    targets = {f"nr_{name}": getattr(nr, name) for name in nr._TARGETS}
    functions = CONSTRUCTORS | targets
    code = f"""
    default <- function(x) tryCatch(if (is.atomic(v <- eval(x))) v, error = function(e) NULL)
    names <- c({", ".join(map(repr, functions))})
    sapply(names, function(name) lapply(formals(name), default), simplify = FALSE)
    """
    for name, found in run_r(code, packages=["nonresponse"]).items():
        parameters = inspect.signature(functions[name]).parameters
        expected = {key: p.default for key, p in parameters.items() if key != "link"}
        if name == "nr_ordinal":  # the others take the link in their family
            expected["link"] = "logit"
        if name == "nr_solve":
            expected["equations"] = expected.pop("function")
        assert set(found) == set(expected), name
        for key, value in found.items():
            is_given = expected[key] not in (None, inspect.Parameter.empty) and key != "family"
            assert value == pytest.approx(expected[key] if is_given else {}), f"{name}: {key}"
