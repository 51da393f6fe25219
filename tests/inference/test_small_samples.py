"""The adjusted variance, its degrees of freedom, and the warnings where it may not hold."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import nonresponse as nr
from nonresponse.findings import collect
from support.cohort import CALLS, data_for
from support.frames import study


def warnings_of(analysis, *arguments, **options):
    with collect() as findings:
        analysis(*arguments, **options)
    return " ".join(findings.warnings)


def rare_levels(seed, n=400):
    """Sixteen levels, of which the last have a handful of rows."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "y"])
    data["g"] = np.repeat([f"L{j:02}" for j in range(16)], [76] * 4 + [8] * 12)
    for name in "y", "x2":
        data.loc[rng.random(n) < 0.1, name] = np.nan
    return data


@pytest.mark.parametrize("method", [None, "cc"])
def test_least_squares_has_hc2_errors(method):
    data = study(60) if method else study(60).dropna()
    expected = smf.ols("y ~ x + z + g", data).fit(cov_type="HC2")
    fit = nr.glm("y ~ x + z + g", data, method=method)
    assert_allclose(fit.bse, expected.bse[fit.params.index], rtol=1e-9)


def test_a_small_group_has_its_own_t_interval():
    data = pd.DataFrame({"y": [1.0, 3, 2, 7, 3, *np.sin(np.arange(50))]})
    data["g"] = ["a"] * 2 + ["b"] * 3 + ["c"] * 50
    fit = nr.mean("y", data, by="g")
    for j, group in enumerate("ab"):
        expected = stats.ttest_1samp(data["y"][data["g"] == group], 0)
        assert_allclose(fit.conf_int().iloc[j], expected.confidence_interval())
        assert fit.pvalues.iloc[j] == pytest.approx(expected.pvalue)


def test_the_degrees_of_freedom_are_bell_and_mccaffreys_where_leverage_decides():
    data = pd.DataFrame({"x": [0.0, 1, 2, 3, 4, 5, 20], "y": [1.0, -1, 1, -1, 1, -1, 0]})
    x = np.column_stack([np.ones(7), data["x"]])
    spare = np.eye(7) - x @ np.linalg.pinv(x)
    sizes = np.linalg.eigvalsh(spare * (np.linalg.pinv(x)[1] ** 2 / spare.diagonal()) @ spare)
    with collect():
        fit = nr.glm("y ~ x", data)
    assert fit.df["x"] == pytest.approx(sizes.sum() ** 2 / (sizes @ sizes))


def test_otherwise_they_are_satterthwaites():
    fit = nr.glm("y ~ x + z", study(2000))
    phi = fit.influence
    assert_allclose(fit.df, 2 * (phi**2).sum() ** 2 / (phi**4).sum())
    assert np.isinf(fit.refit(variance="sandwich").df).all()


def test_they_reach_every_result():
    fit = nr.glm("y ~ z", study(80), auxiliary="x")
    row = fit.tidy().set_index("term").loc["Intercept", ["conf_low", "conf_high", "df"]]
    half = stats.t.ppf(0.975, row["df"]) * fit.bse["Intercept"]
    assert_allclose(row[:2] - fit.params["Intercept"], [-half, half])
    for table in (
        fit.predict({"z": [0.0]}, interval=True),
        fit.contrast("Intercept").tidy(),
        fit.sensitivity("y", [0, 0.1], terms="Intercept").tidy(),
        nr.compare(fit, ["mar"]).tidy(),
    ):
        assert_allclose(table[row.index].iloc[0], row, rtol=1e-6)


def test_only_the_clusters_that_an_estimate_uses_count():
    data = study().dropna()
    data["part"] = pd.cut(data["school"], [-1, 0, 3, 40], labels=["one", "three", "rest"])
    with pytest.warns(nr.NonresponseWarning, match="Only one cluster informs"):
        df = nr.mean("y", data, by="part", cluster="school").df.to_numpy()
    assert_allclose(df[:2], [np.nan, 2])


def test_one_missing_value_of_three_gives_the_complete_case_error():
    with collect():
        fit = nr.mean("y", pd.DataFrame({"y": [1, 3, np.nan]}))
    assert_allclose([fit.params["y"], fit.bse["y"], fit.df["y"]], [2, 1, 1], rtol=1e-6)


def test_intervals_for_proportions_stay_inside_0_to_1():
    data = pd.DataFrame({"y": [1.0] + [0] * 39, "g": ["a"] * 20 + ["b"] * 20})
    fit = nr.mean("y", data, by="g")
    low, high = fit.conf_int().to_numpy().T
    assert 0 < low[0] < 0.05 < high[0] < 1
    assert_allclose([low[1], high[1]], stats.binomtest(0, 20).proportion_ci())


@pytest.mark.parametrize("assume", ["mar", "ccmv", "no-self-censoring"])
def test_the_mean_of_a_fully_observed_variable_is_its_plain_mean(assume):
    data = study()
    fit = nr.mean("z + y", data, auxiliary="x", assume=assume)
    assert_allclose([fit.params["z"], fit.bse["z"]], [data["z"].mean(), data["z"].sem()])


def test_a_variance_survives_columns_of_very_different_sizes():
    rng = np.random.default_rng(0)
    size = np.repeat([1, 1e9], 100)
    data = pd.DataFrame({"y": size * rng.normal(size=200), "g": size > 1})
    assert nr.glm("y ~ g", data).bse["Intercept"] == pytest.approx(data["y"][:100].sem(), rel=1e-4)


def test_errors_for_rare_levels_match_the_spread_of_their_estimates():
    fits = [nr.glm("y ~ x1 + x2 + g", rare_levels(seed)) for seed in range(30)]
    estimates, errors = np.array([[fit.params[-12:], fit.bse[-12:]] for fit in fits]).swapaxes(0, 1)
    assert np.sqrt(np.mean(errors**2) / np.mean(estimates**2)) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("target", CALLS)
def test_an_ordinary_table_draws_no_warning(target):
    assert not warnings_of(CALLS[target], data_for(target))


def test_too_few_complete_rows_draw_a_warning():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1000, 30))).add_prefix("x")
    data = data.mask(rng.random(data.shape) < 0.1).assign(y=rng.normal(size=1000))
    assert "Too few rows are complete for weighting" in warnings_of(nr.glm, "y ~ .", data)


@pytest.mark.parametrize("model", ["pattern", "sequential"])
def test_rows_beyond_the_complete_ones_draw_a_warning(model):
    data = study(2000)
    data.loc[data["z"] > 0.3, "y"] = np.nan
    said = warnings_of(nr.glm, "y ~ x + z", data, assume=nr.MAR(model=model))
    assert "incomplete rows whose z lies outside" in said
    assert "eights add up to" in said


def test_a_level_observed_once_is_named_and_borrows_the_usual_residual():
    data = study().dropna().reset_index()
    data.loc[7, "g"] = "d"
    with pytest.warns(nr.NonresponseWarning, match=r"decide a coefficient \(row 7\)"):
        fit = nr.glm("y ~ g", data)
    expected = smf.ols("y ~ g", data).fit().bse["g[T.d]"]
    assert fit.bse["g[T.d]"] == pytest.approx(expected, rel=0.01)


def test_two_outlying_rows_draw_a_warning():
    data = study().dropna().reset_index()
    data.loc[[3, 5], "x"] = 200
    assert "(rows 3, 5)" in warnings_of(nr.glm, "y ~ x + z", data)


def test_an_exact_fit_draws_a_warning():
    data = study().assign(y=lambda data: data["x"] - 2 * data["z"])
    assert "exact function" in warnings_of(nr.glm, "y ~ x + z", data)


def test_the_step_does_not_overshoot_near_separation():
    """The level's only complete event is explained by an outlying x, so its information is tiny."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "z": rng.normal(size=600)})
    data["g"] = data.index < 60
    data["y"] = (rng.logistic(size=600) < data["x"] - 1).astype(float)
    data.loc[0, ["x", "y"]] = 14, 1
    full = nr.glm("y ~ x + z + g", data, "binomial")
    data.loc[(data["g"] & (data["y"] == 1) & (data.index > 0)) | (data.index % 10 == 5), "z"] = None
    data.loc[data.index % 10 == 7, "x"] = None
    with pytest.warns(nr.NonresponseWarning, match="say little about g"):
        weighted = nr.glm("y ~ x + z + g", data, "binomial", method="ipw")
    with pytest.warns(nr.NonresponseWarning, match="say little about g"):
        fit = weighted.refit(method="aipw")
    assert weighted.params.iloc[-1] < -5
    assert weighted.params.iloc[-1] < fit.params.iloc[-1] < full.params.iloc[-1]
