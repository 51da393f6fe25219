"""method="mi": against known answers, for every target, and away from missing at random."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sim_imputation import DESIGNS, curved, fit_of

import nonresponse as nr
from support.cohort import CALLS, cohort, data_for
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def within(fit, expected, errors):
    """Whether the named estimates are within so many standard errors of these values."""
    expected = pd.Series(expected)
    return ((fit.params - expected).abs() / fit.bse)[expected.index].max() < errors


@pytest.mark.parametrize("model", ["odds-ratio", "normal", "pmm"])
def test_a_missing_outcome_gives_the_complete_rows_regression(model):
    """Which is the maximum likelihood estimate, so only Monte Carlo error sets them apart."""
    data = study(800)
    fit = nr.glm("y ~ z", data, method=nr.MI(200, models=model))
    exact = nr.glm("y ~ z", data.dropna(subset="y"))
    assert within(fit, exact.params, 0.2)
    assert_allclose(fit.bse, exact.bse, 0.06)


def test_a_table_gives_the_closed_form():
    counts = pd.DataFrame(
        {"a": [0, 0, 0, 1, 1, 1], "b": [0, 1, np.nan] * 2, "n": [120, 30, 50, 40, 60, 150]}
    )
    fit = nr.mean("b", counts, auxiliary="a", counts="n", method=nr.MI(400))
    share, p, observed = np.array([200, 250]) / 450, np.array([0.2, 0.6]), np.array([150, 100])
    variance = share**2 @ (p * (1 - p) / observed) + share.prod() * 0.4**2 / 450
    assert within(fit, {"b": share @ p}, 0.15)
    assert_allclose(fit.bse, np.sqrt(variance), 0.06)


@pytest.mark.parametrize("term", ["interaction", "square", "none"])
@pytest.mark.parametrize("model", ["linear", "logistic", "cox"])
def test_interactions_and_squares_are_not_attenuated(model, term):
    """Imputing with main effects alone misses by over ten standard errors at this size."""
    data = curved(np.random.default_rng(0), model, term, 8000)[1]
    truth = {"I(x^2)": 0.3} if term == "square" else {"x:z": 0.8}
    assert within(fit_of(model, term, data, method=nr.MI(8)), truth, 3.5)


@pytest.mark.parametrize(
    ("formula", "family", "mean"),
    [
        ("y ~ log(x) + z + offset(log(t))", "poisson", lambda x, z, t: t * x**0.8 * np.exp(z / 2)),
        ("y ~ I(x / t) + z", "gaussian", lambda x, z, t: 0.8 * x / t + z / 2),
        ("y ~ bs(x, df=4) + z", "gaussian", lambda x, z, t: 2 * np.sin(x) + z / 2),
    ],
)
def test_transforms_offsets_and_splines(formula, family, mean):
    rng, n = np.random.default_rng(0), 5000
    z, t = rng.normal(size=n), rng.uniform(0.5, 3, n)
    x = 0.2 + 5 * expit(0.5 * z + rng.normal(size=n))
    y = rng.poisson(mean(x, z, t)) if family == "poisson" else rng.normal(mean(x, z, t))
    full = pd.DataFrame({"y": y, "x": x, "z": z, "t": t})
    hidden = rng.random(n) < expit(-0.7 + 0.5 * np.clip((y - y.mean()) / y.std(), -2, 2))
    fit = nr.glm(formula, full.assign(x=full["x"].mask(hidden)), family, method=nr.MI(8))
    new = full.iloc[:40]
    found = fit.predict(new, interval=True)
    error = found["estimate"] - nr.glm(formula, full, family).predict(new)
    assert (error.abs() < 3 * found["std_error"]).all()


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_and_departures_recover_the_truth(name):
    fit, truth = DESIGNS[name](np.random.default_rng(0))
    assert within(fit(method=nr.MI(12)), truth, 3.5)


@pytest.mark.parametrize("target", CALLS)
def test_every_target_agrees_with_weighting(target):
    data = data_for(target)
    for design in {}, {"weights": "w", "cluster": "school", "survey_strata": "region"}:
        fit = CALLS[target](data, method=nr.MI(8), **design)
        weighted = CALLS[target](data, **design)
        assert within(weighted, fit.params, 2)
        assert (fit.bse / weighted.bse).between(0.5, 1.4).all()
        assert fit.tidy()["fmi"].between(0, 1).all()


def test_nothing_missing_is_the_ordinary_fit():
    data = study().dropna()
    fit, plain = (nr.glm("y ~ x * g", data, method=method) for method in ("mi", None))
    assert_allclose([fit.params, fit.bse], [plain.params, plain.bse], 1e-12)


def test_units_change_nothing():
    data, method = study(), nr.MI(6)
    fit = nr.glm("y ~ x * z", data, method=method)
    scaled = nr.glm("y ~ x * z", data.assign(x=data["x"] * 1e6, y=data["y"] / 1e4), method=method)
    assert within(fit, scaled.params * [1e4, 1e10, 1e4, 1e10], 0.01)


def test_row_order_and_labels_change_only_the_random_numbers():
    data, method = study(), nr.MI(60)
    fit = nr.glm("y ~ x + z + g", data, method=method).tidy()[1:3]
    other = data.sample(frac=1, random_state=0).replace({"g": {"a": "q", "c": "a"}})
    again = nr.glm("y ~ x + z + g", other, method=method).tidy()[1:3]
    noise = np.hypot(fit["mc_error"], again["mc_error"])
    assert ((fit["estimate"] - again["estimate"]).abs() < 4 * noise).all()


def test_by_default_it_goes_on_until_the_monte_carlo_error_is_small():
    data = study()
    data.loc[:330, "x"] = np.nan
    fit = nr.glm("y ~ x + z", data, method="mi")
    assert (fit.tidy()["mc_error"] <= 0.1 * fit.tidy()["std_error"]).all()
    assert "over 20 imputations" not in " ".join(str(fit.summary()).split())


def test_a_shift_adds_to_each_imputed_value():
    data = cohort()
    fit = nr.mean("y", data, auxiliary="z + arm", method=nr.MI(6))
    shifted = fit.refit(assume=nr.MAR(shift={"y": 2}, where="arm == 'treated'"))
    share = (data["y"].isna() & (data["arm"] == "treated")).mean()
    assert_allclose(shifted.params, fit.params + 2 * share, 1e-10)
    null = fit.params["y"] + 0.2
    curve = fit.sensitivity("y", [-1, 0, 1, 3], kind="shift", where="arm == 'treated'", null=null)
    assert_allclose(curve.tidy()["estimate"], fit.params["y"] + share * np.array([-1, 0, 1, 3]))
    assert len(curve.tipping_points)


def test_a_tilt_curve_is_smooth_and_agrees_with_weighting():
    data, values = study(1500), np.linspace(-0.4, 0.4, 9)
    fit = nr.mean("y", data, auxiliary="z", method=nr.MI(20))
    curve = fit.sensitivity("y", values).tidy()["estimate"]
    assert_allclose(np.diff(curve), np.diff(curve).mean(), 0.1)
    weighted = fit.refit(method="aipw").sensitivity("y", values).tidy()["estimate"]
    assert_allclose(curve, weighted, atol=0.5 * fit.bse["y"])


def test_what_follows_a_fit(tmp_path):
    fit = nr.glm("y ~ x + g", study(300), method=nr.MI(8))
    assert_allclose(fit.contrast("x").tidy()["df"], fit.df["x"])
    assert_allclose(fit.bootstrap(40, seed=0).bse, fit.bse, 0.4)
    assert nr.compare(fit, ["cc", "mi", "no-self-censoring:mi"]).tidy()["estimate"].notna().all()
    assert set(fit.diagnostics().imputed["variable"]) == {"y", "x", "g"}
    assert pickle.loads(pickle.dumps(fit)).contrast("x").bse.equals(fit.contrast("x").bse)
    fit.report(tmp_path / "page.html", choices=[], sensitivity=[])
    assert "imputed" in (tmp_path / "page.html").read_text()
    for name in "weights", "influence", "models":
        with pytest.raises(nr.InputError, match="mputation"):
            getattr(fit, name)


def test_chains_that_have_not_mixed_warn():
    """Two variables are all but equal, and most rows miss both."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=400)
    data = pd.DataFrame({"a": a, "b": a + 0.03 * rng.normal(size=400), "z": rng.normal(size=400)})
    data.loc[60:, ["a", "b"]] = np.nan
    with pytest.warns(nr.NonresponseWarning, match="have not mixed"):
        nr.mean("a", data, auxiliary="b + z", method=nr.MI(20))


def test_too_few_complete_rows_point_to_imputation():
    data = curved(np.random.default_rng(0), "linear", "none")[1]
    with pytest.raises(nr.InputError, match="method='mi'"):
        nr.glm("y ~ x + z + w", data)


def test_a_covariate_that_the_outcome_s_variance_depends_on():
    """Missingness follows the outcome, so a model that ignores its spread tilts the slope."""
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform(-1, 1, n)
    y = 0.3 * x + np.exp(-0.7 * x) * rng.normal(size=n)
    full = pd.DataFrame({"y": y, "x": x})
    data = full.assign(x=np.where(rng.random(n) < 1 / (1 + np.exp(1 - y)), np.nan, x))
    truth = nr.glm("y ~ x", full).params["x"]
    fit = nr.glm("y ~ x", data, method=nr.MI(8))
    linear = fit.refit(assume=nr.MAR(imputation="y"))
    assert abs(fit.params["x"] - truth) < 2 * fit.bse["x"] < abs(linear.params["x"] - truth) / 2


def test_an_outlying_outcome_does_not_decide_its_own_row_s_covariate():
    """x is unrelated to y, so a slope that carries the outlier to an extreme of x is noise."""
    drawn = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"y": rng.lognormal(size=1000), "x": rng.normal(size=1000)})
        data.loc[0] = 60, np.nan
        drawn += [frame["x"][0] for frame in nr.impute(data, 12, analysis="y ~ x")]
    assert np.sqrt(np.mean(np.square(drawn))) < 1.5
