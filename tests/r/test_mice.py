"""nr.r.mice against mice, run in a session of R by itself."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import nonresponse as nr
from nonresponse.cli import main
from support.rscript import run_r

pytestmark = pytest.mark.usefixtures("embedded")

# Our arguments; and in R the columns, the analysis, and further arguments of mice.
CASES = {
    "linear": (
        {"formula": "y ~ x * treated + g", "auxiliary": "z"},
        "z x g y treated; lm(y ~ x + treated + g + x:treated);",
    ),
    "mean": ({"formula": "y", "auxiliary": "z + x"}, "z x y; lm(y ~ 1);"),
    "poisson": (
        {"formula": "copies ~ x + offset(log(size))", "family": "poisson", "method": "norm"},
        "x size copies; glm(copies ~ x + offset(log(size)), poisson); method = 'norm'",
    ),
    "probit": (
        {"formula": "I(y > 0) ~ x", "family": "binomial", "link": "probit", "maxit": 2},
        "x y; glm(I(y > 0) ~ x, binomial('probit')); maxit = 2",
    ),
    "formulas": (
        {"formula": "y ~ x + z", "formulas": ["y ~ x * z", "x ~ y"], "method": {"y": "norm"}},
        "z x y; lm(y ~ x + z); formulas = list(y ~ x * z, x ~ y), method = c('norm', 'pmm')",
    ),
    "cox": (
        {"formula": "Surv(time, dead) ~ x + g + strata(treated, area) + offset(z / 3)"},
        "z x g treated time dead area; "
        "coxph(Surv(time, dead) ~ x + g + strata(treated, area) + offset(z / 3));",
    ),
    "delayed entry": (
        {"formula": "Surv(time / size / 2, time, dead) ~ x", "ties": "breslow"},
        "x time dead size; coxph(Surv(time / size / 2, time, dead) ~ x, ties = 'breslow');",
    ),
}


def test_it_equals_mice_in_r_with_the_same_seed(people):
    runs = []
    for _, in_r in CASES.values():
        columns, analysis, options = in_r.split(";")
        runs.append(
            f"pooled(with(mice(data[scan(text = '{columns}', what = '')], m = 3, seed = 7, "
            f"printFlag = FALSE {',' if options else ''} {options}), {analysis}))"
        )
    code = f"""
    pooled <- function(fits) {{
      table <- summary(pool(fits), type = "all", conf.int = TRUE)
      unname(as.matrix(table[c("estimate", "std.error", "p.value", "2.5 %", "df", "fmi")]))
    }}
    list({", ".join(runs)})
    """
    found = run_r(code, people, ["mice", "survival"])
    for (name, (arguments, _)), expected in zip(CASES.items(), found, strict=True):
        result = nr.r.mice(data=people, m=3, seed=7, **arguments)
        table = result.tidy()[["estimate", "std_error", "p_value", "conf_low"]]
        ours = np.column_stack([table, result.df, result.fmi])
        np.testing.assert_allclose(ours, expected, 1e-9, 1e-12, err_msg=name)


def test_an_unseeded_run_reports_the_seed_that_repeats_it(people):
    first = nr.r.mice("y ~ x", people, m=2)
    assert first.params.equals(nr.r.mice("y ~ x", people, m=2, seed=first.seed).params)
    assert f"seed {first.seed}" in " ".join(first.summary().split())


def test_logged_events_are_shown_under_the_columns_own_names(people):
    data = people.assign(**{"z again": people.z})
    with pytest.warns(nr.NonresponseWarning, match=r"z again \(collinear\)"):
        result = nr.r.mice("y ~ x", data, auxiliary=["z", "z again"], m=2, seed=1)
    assert result.logged_events["out"].tolist() == ["z again"]
    assert "collinear" in result.summary()


def test_values_that_mice_leaves_missing_are_an_error_and_not_dropped_rows(people):
    data = people.assign(twice=2 * people.x)
    with pytest.raises(nr.EstimationError, match="unfilled.*collinear"):
        nr.r.mice("y ~ twice", data, auxiliary="x", m=2)


def test_names_and_levels_that_look_like_code_stay_text(people, tmp_path):
    code = f"file.create('{tmp_path / 'made'}')"
    data = people.rename(columns={"z": code, "x": "if"})
    data["g"] = data.g.cat.rename_categories({"east": code})
    result = nr.r.mice("y ~ `if` + g", data, auxiliary=[code], m=2, seed=1)
    expected = nr.r.mice("y ~ x + g", people, auxiliary="z", m=2, seed=1)
    np.testing.assert_array_equal(result.params, expected.params)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m": 1}, "at least 2"),
        ({"seed": 2**31}, "too large for R"),
        ({"maxiter": 3}, "not passed on to mice.*maxit"),
        ({"method": {"w": "norm"}}, "not among the variables"),
        ({"method": "nrom"}, "R stopped with.*nrom"),
        ({"ties": "efron"}, "takes no ties="),
        ({"formula": "y"}, "second variable"),
        ({"formula": "y ~ sise"}, "Did you mean 'size'"),
    ],
)
def test_bad_input_is_explained(people, arguments, message):
    with pytest.raises(nr.NonresponseError, match=message):
        nr.r.mice(**{"formula": "y ~ x", "data": people, **arguments})


def test_the_comparison_has_mice_on_the_fits_own_variables(people):
    fit = nr.glm("y ~ x", people, assume=nr.MAR(propensity="z"))
    expected = nr.r.mice("y ~ x", people, auxiliary="z", seed=1)
    pd.testing.assert_frame_equal(nr.compare(fit).fits["mice"].tidy(), expected.tidy())


def test_counts_are_repeated_rows(people):
    repeated = people.loc[people.index.repeat(people.copies)]
    fits = nr.glm("y0 ~ x", people, counts="copies"), nr.glm("y0 ~ x", repeated)
    first, second = (nr.compare(fit, ["mice"]).tidy() for fit in fits)
    assert first["reason"].isna().all()
    pd.testing.assert_frame_equal(first, second)


def test_a_survey_design_is_refused_and_not_ignored(people):
    table = nr.compare(nr.glm("y ~ x", people, weights="size"), ["mice"]).tidy()
    assert table["estimate"].isna().all()
    assert "ignore weights=" in table["reason"][0]


@pytest.mark.parametrize(
    "make",
    [
        lambda data: nr.quantile("y0", data, auxiliary="x"),
        lambda data: nr.effect("y0 ~ treated * z", data, treatment="treated", auxiliary="x"),
        lambda data: nr.aalen("Surv(time, dead) ~ z", data, auxiliary="x"),
    ],
)
def test_other_targets_pool_to_the_ordinary_fit_if_only_an_auxiliary_is_incomplete(people, make):
    fit = make(people)
    pooled = nr.compare(fit, ["mice"]).fits["mice"]
    pd.testing.assert_series_equal(pooled.params, fit.params)
    errors = fit.refit(variance="sandwich").bse * np.sqrt(500 / 499)
    pd.testing.assert_series_equal(pooled.bse, errors)


def test_the_command_line_and_the_report_have_mice(people, tmp_path):
    people.to_csv(path := tmp_path / "people.csv", index=False)
    given = [str(path), "y0 ~ x"]
    printed = CliRunner().invoke(main, ["compare", *given, "--format", "json"]).stdout
    rows = [row["estimate"] for row in json.loads(printed) if row["analysis"] == "mice"]
    np.testing.assert_allclose(rows, nr.r.mice("y0 ~ x", people, seed=1).params)
    CliRunner().invoke(main, ["report", *given, "--output", str(page := tmp_path / "out.html")])
    assert ">mice<" in page.read_text(encoding="utf-8")
