"""Design variances, degrees of freedom and the limits for proportions, from their formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import nonresponse as nr
from nonresponse.inference import variance
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


@pytest.mark.parametrize("cluster", [None, "school"])
def test_the_design_variance_of_a_mean_keeps_units_of_zero_weight(cluster):
    data = study(200)
    data.loc[data["school"] < 7, "w"] = 0
    design = {"weights": "w", "counts": "copies", "cluster": cluster, "survey_strata": "region"}
    fit = nr.mean("z", data, variance="sandwich", **design)
    rows = data.loc[data.index.repeat(data["copies"])].reset_index(drop=True)
    phi = rows["w"] * (rows["z"] - np.average(rows["z"], weights=rows["w"])) / rows["w"].sum()
    totals = phi.groupby([rows["region"], rows[cluster] if cluster else rows.index]).sum()
    strata = totals.groupby(level=0)
    assert fit.bse["z"] ** 2 == pytest.approx(strata.var() @ strata.size())


@pytest.mark.parametrize(("cluster", "units"), [(None, 40), ("pair", 20)])
def test_each_stratum_costs_a_degree_of_freedom(cluster, units):
    row = np.arange(40)
    data = pd.DataFrame({"y": (-1.0) ** (row // 2), "pair": row // 2, "region": row // 8})
    fit = nr.mean("y", data, cluster=cluster, survey_strata="region")
    assert fit.df["y"] == units - 5


def test_one_outlier_leaves_four_degrees_of_freedom():
    data = pd.DataFrame({"y": [1000, *np.sin(np.arange(99))]})
    assert nr.mean("y", data).df["y"] == 4


def test_a_logistic_regression_has_the_degrees_of_freedom_of_its_rows():
    data = study(100).dropna()
    assert_allclose(nr.glm("event ~ x + z", data, "binomial").df, len(data) - 1)


def test_the_joint_test_is_hotellings_with_matched_degrees_of_freedom():
    fit = nr.glm("y ~ x + z", study(200).dropna())
    phi, estimates = fit.influence[["x", "z"]].to_numpy() / fit.nobs, fit.params[["x", "z"]]
    inverse = np.linalg.inv(phi.T @ phi)
    df = 2 * 3 / np.sum(np.sum(phi @ inverse * phi, axis=1) ** 2)
    f = estimates @ inverse @ estimates * (df - 1) / (2 * df)
    assert_allclose(fit.contrast(["x", "z"]).pvalue, stats.f.sf(f, 2, df - 1), rtol=1e-6)


def test_a_long_table_takes_the_less_influential_rows_as_normal(monkeypatch):
    monkeypatch.setattr(variance, "MOST_PRODUCTS", 0)
    monkeypatch.setattr(variance, "HEAVIEST", 10)
    data = study(200)
    squares = np.sort((data["z"] - data["z"].mean()) ** 2) / (199 * data["z"].var())
    fourth = np.sum(squares[-10:] ** 2) + 3 * squares[:-10].sum() ** 2 / 190
    assert nr.mean("z", data).df["z"] == pytest.approx(2 / fourth)


def test_a_proportion_has_limits_on_the_logit_scale():
    fit = nr.mean("y", pd.DataFrame({"y": [1.0] * 30 + [0] * 70}))
    half = stats.t.ppf(0.975, fit.df["y"]) * np.sqrt(0.3 * 0.7 / 99) / (0.3 * 0.7)
    assert_allclose(fit.conf_int().iloc[0], expit(logit(0.3) + np.array([-half, half])))


def test_a_proportion_near_zero_reaches_at_most_twice_the_exact_limit():
    data = pd.DataFrame({"y": [1.0] + [0] * 19})
    high = nr.mean("y", data).conf_int().iloc[0, 1]
    assert high == pytest.approx(0.05 + 2 * stats.binomtest(0, 20).proportion_ci().high)


def test_a_proportion_of_zero_has_the_exact_limit_for_kishs_effective_size():
    data = study(300).assign(y=lambda data: 1.0 * (data["school"] < 10) + 0 * data["y"])
    fit = nr.mean("y", data.assign(g=data["school"] < 20), by="g", auxiliary="z", method="ipw")
    weights = fit.weights[data["school"] >= 20]
    size = weights.sum() ** 2 / (weights @ weights)
    assert_allclose(fit.conf_int().iloc[0], [0, stats.beta.ppf(0.975, 1, size)], atol=1e-9)
