import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import nonresponse as nr
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.postestimation.diagnostics.covariates import covariates
from nonresponse.postestimation.diagnostics.mcar import mcar_test
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def missing_with(probability, n=3000):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    y = z + rng.normal(size=n)
    return pd.DataFrame({"y": np.where(rng.random(n) < probability(z), np.nan, y), "z": z})


def warned(fit):
    findings = fit.diagnostics().findings
    return findings[findings["level"] == "warning"].set_index("topic")


def test_weights_balance_and_littles_test_by_hand():
    data = missing_with(lambda z: expit(z - 1))
    fit = nr.mean("y", data, auxiliary="z", method="ipw")
    checks, w, z, missing = fit.diagnostics(), fit.weights, data["z"], data["y"].isna()
    found = checks.weights.iloc[0]
    expected = [w.sum(), w.sum() ** 2 / (w @ w), w.max()]
    assert_allclose(found[["sum", "effective_size", "largest"]], expected)
    others = [z[~missing].mean(), np.average(z[~missing], weights=w[~missing] - 1)]
    row = checks.balance.set_index("term").loc["z", ["before", "after"]].astype(float)
    assert_allclose(row, (z[missing].mean() - np.array(others)) / z.std(ddof=0))
    # With one incomplete variable, Little's statistic is n times a squared correlation.
    statistic = len(data) * np.corrcoef(z, missing)[0, 1] ** 2
    assert_allclose(checks.tests[["statistic", "df"]][:1], [[statistic, 1]], rtol=1e-5)


@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "school"}])
def test_the_test_of_mcar_keeps_its_level(design):
    rng, replicates, rejected = np.random.default_rng(0), 100, 0
    for _ in range(replicates):
        school = np.repeat(np.arange(50), 6)
        shared = rng.normal(size=(50, 1))[school] if design else rng.normal(size=(300, 1))
        data = pd.DataFrame(rng.normal(size=(300, 3)) + shared, columns=list("abc"))
        data = data.mask(rng.random((300, 3)) < [0.2, 0.2, 0])
        data = data.assign(school=school, w=rng.uniform(0.5, 2, 300))
        sample = build_sample(Frame(data), list("abc"), **design)
        rejected += mcar_test(sample, covariates(sample)).p_value < 0.2
    assert stats.binomtest(int(rejected), replicates, 0.2).pvalue > 0.001


def test_a_missing_square_is_found_and_adding_it_mends_the_balance():
    data = missing_with(lambda z: expit(0.5 * z**2 - 2))
    fit = nr.mean("y", data, auxiliary="z")
    assert "z^2" in warned(fit).loc["Balance", "finding"]
    assert "propensity=" in warned(fit).loc["Balance", "advice"]
    assert "Balance" not in warned(fit.refit(assume=nr.MAR(propensity="z + I(z^2)"))).index


def test_poor_overlap_is_found():
    fit = nr.mean("y", missing_with(lambda z: np.where(z > 1, 1, 0.1)), auxiliary="z")
    assert fit.diagnostics().overlap["outside"].item() > 0.5
    assert "see z" in " ".join(warned(fit).loc[["Overlap"], "finding"])


def test_the_most_influential_row_moves_the_estimate_as_stated():
    data = study().rename(index="person {}".format)
    row = data.dropna().index[3]
    data.loc[row, "y"] += 25
    fit = nr.glm("y ~ x + z", data, method="cc")
    top = fit.diagnostics().influential.iloc[0]
    change = (fit.refit(data=data.drop(row)).params - fit.params)[top["term"]]
    assert top["row"] == row
    assert top["change"] == pytest.approx(change, rel=0.05)


def test_counts_stand_for_repeated_rows():
    data = study()
    counted = nr.glm("y ~ x + g", data, counts="copies").diagnostics()
    repeated = nr.glm("y ~ x + g", data.loc[data.index.repeat(data["copies"])]).diagnostics()
    for table in "weights", "balance", "overlap", "tests":
        pd.testing.assert_frame_equal(getattr(counted, table), getattr(repeated, table), atol=1e-6)


def test_the_methods_own_checks_are_shown():
    fit = nr.glm("aux ~ x + z", study(), assume="covariate-mnar")
    checks = fit.diagnostics()
    own = {check.name: check.p_value for check in fit._analysis.solution.checks()}
    assert len(own) > 2
    assert checks.tests.set_index("test")["p_value"].iloc[1:].to_dict() == own
    assert all(name in checks.summary() for name in own)


@pytest.mark.parametrize("kind", [nr.MAR, nr.CCMV, nr.DiscreteChoice, nr.NoSelfCensoring])
@pytest.mark.parametrize("trim", [None, 0.6])
def test_the_patterns_odds_add_up_to_the_weights(kind, trim):
    fit = nr.glm("y ~ x + z", study(), assume=kind(trim=trim))
    checks = fit.diagnostics()
    represented = checks.overlap["represented"] @ checks.overlap["rows"]
    assert represented + (fit.weights > 0).sum() == pytest.approx(fit.weights.sum())


def test_a_rare_level_absent_from_the_incomplete_rows_is_no_evidence():
    """25 incomplete rows avoid a level of 5% more than a quarter of the time."""
    row = np.arange(400)
    data = pd.DataFrame({"y": np.where(row < 25, np.nan, row % 7), "rare": row >= 380, "w": 1.0})
    fit = nr.mean("y + rare", data, method="cc", weights="w")
    assert fit.diagnostics().tests["p_value"].item() > 0.2


def test_one_odd_row_in_a_pattern_of_its_own_does_not_decide_littles_test():
    data = missing_with(lambda z: 0.2, 300).assign(x=np.arange(300) % 7)
    odd = pd.concat([data, pd.DataFrame({"y": [8.0], "z": [-8.0]})])
    plain, found = (nr.mean("y + x + z", d, method="cc").diagnostics().tests for d in (data, odd))
    pd.testing.assert_frame_equal(found, plain, rtol=1e-5)


def test_nothing_missing():
    checks = nr.glm("aux ~ z", study()).diagnostics()
    assert checks.balance.empty
    assert checks.tests.empty
    assert "no missing values" in checks.summary()
