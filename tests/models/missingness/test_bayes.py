import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from support.frames import study


@pytest.fixture(scope="module")
def fit():
    design = nr.simulate.nonmonotone(1000, seed=0)
    return nr.glm(design.formula, design.data, "binomial", assume=nr.MAR(fit="bayes"), method="ipw")


def test_posterior_equals_numerical_integration():
    """Two patterns with an intercept each, and few enough rows for the prior and skew to matter."""
    data = study(40)[["y", "x"]].dropna(how="all")
    first, second = data.isna().sum()
    a, b = np.meshgrid(*[np.linspace(-8, 2, 800)] * 2, indexing="ij")
    rest = np.maximum(1 - expit(a) - expit(b), 0)
    density = (
        expit(a) ** first
        * expit(b) ** second
        * rest ** len(data.dropna())
        * np.exp(-(a**2 + b**2) / 8)
    )
    bayes = nr.Bayes(prior_sd=2, draws=3000)
    tables = nr.mean("y + x", data, assume=nr.MAR(propensity="1", fit=bayes)).models
    for name, grid in ("missing y", a), ("missing x", b):
        row, mean = tables[name].iloc[0], np.average(grid, weights=density)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        assert row["estimate"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess"]))
        assert row["std_error"] == pytest.approx(sd, rel=4 / np.sqrt(row["ess"]))


def test_draws_suit_arviz_and_match_the_tables(fit):
    summary = arviz.summary(arviz.convert_to_dataset(fit.draws), round_to=10)
    table = fit.models["missing C2"]
    rows = summary.loc[[f"missing C2: {term}" for term in table.index]]
    assert_allclose(rows[["mean", "sd"]], table[["estimate", "std_error"]], atol=1e-9)
    # The two middle draws tie when folded about the median, and rounding decides their ranks.
    assert_allclose(rows["r_hat"], table["r_hat"], atol=1 / 4000)
    assert (table["conf_low"] < table["estimate"]).all()
    assert "R-hat" in fit.summary()


def test_the_mode_under_a_flat_prior_is_maximum_likelihood(fit):
    mode = fit.refit(assume=nr.MAR(fit=nr.Bayes(prior_sd=1e4, point="mode", draws=200)))
    expected = fit.refit(assume=nr.MAR())
    assert_allclose(mode.params, expected.params, atol=1e-7)
    assert_allclose(mode.bse, expected.bse, rtol=1e-6)


def test_influence_values_are_centred(fit):
    assert_allclose(fit.refit(variance="sandwich").influence.mean(), 0, atol=1e-7)


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
def test_the_seed_and_the_point_decide_the_result(fit):
    def params(**settings):
        return fit.refit(assume=nr.MAR(fit=nr.Bayes(chains=1, draws=400, **settings))).params

    assert params(seed=5).equals(params(seed=5))
    assert not params(seed=5).equals(params(seed=6))
    assert not params(seed=5).equals(params(seed=5, point="median"))


def test_poor_mixing_is_warned_of(fit):
    with pytest.warns(nr.NonresponseWarning, match="mixed poorly"):
        fit.refit(assume=nr.MAR(fit=nr.Bayes(draws=10)))
