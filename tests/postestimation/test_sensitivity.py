import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import nonresponse as nr
from nonresponse.assumptions import mar
from support.frames import study

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def fit():
    return nr.glm("y ~ x + z + g", study())


@pytest.mark.parametrize("kind", [nr.MAR, nr.CCMV, nr.DiscreteChoice, nr.NoSelfCensoring])
def test_each_point_is_the_tilted_fit_and_other_tilts_stay(kind):
    def fit(**tilt):
        return nr.glm("y ~ x + z", study(), assume=kind(tilt={"x": 0.1, **tilt}), cluster="school")

    curve = fit().sensitivity("y", [0.2, -0.1, 0, 0.1, 0.3]).tidy().set_index("tilt")
    for size in -0.1, 0.3:
        assert_allclose(curve.loc[size, NUMBERS], fit(y=size).tidy()[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("kind", [nr.MAR, nr.CCMV, nr.NoSelfCensoring])
def test_guessed_starts_and_shared_stages_change_nothing(kind):
    """On a grid, patterns come to be tilted and cease to be."""
    sample = nr.simulate.nonmonotone(3000, seed=1)
    fit = nr.glm(sample.formula, sample.data, "binomial", assume=kind())
    grid = fit.sensitivity(["C2", "A"], [np.linspace(-0.3, 0.3, 7), [-0.1, 0, 0.1]]).tidy()
    for c2, a in (-0.3, 0), (0.3, 0.1), (0, -0.1), (-0.3, -0.1):
        found = grid[np.isclose(grid["tilt"], c2) & (grid["tilt_2"] == a)]
        expected = fit.refit(assume=kind(tilt={"C2": c2, "A": a})).tidy()
        assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-6)


def test_a_proportion_and_its_tipping_point_in_closed_form():
    """60 yes, 40 no and 50 missing, whose odds of yes are those observed times the odds ratio."""
    data = pd.DataFrame({"y": ["yes", "no", None], "n": [60, 40, 50]})
    with pytest.warns(nr.NonresponseWarning, match="Nothing in the call"):
        fit = nr.mean("y", data, counts="n")
    curve = fit.sensitivity("y", null=0.5)
    table = curve.tidy()
    assert_allclose(np.exp(table["tilt"].iloc[[0, 10, 20]]), [0.1, 1, 10])
    assert_allclose(table["estimate"], (60 + 50 * expit(logit(0.6) + table["tilt"])) / 150, 1e-6)
    points = curve.tipping_points.set_index("crossing")
    assert points.loc["estimate", "odds_ratio"] == pytest.approx((15 / 35) / (60 / 40), rel=1e-4)
    with pytest.warns(nr.NonresponseWarning, match="Nothing in the call"):
        there = fit.refit(assume=nr.MAR(tilt={"y": points.loc["conf_low", "tilt"]}))
    assert there.conf_int().iloc[0, 0] == pytest.approx(0.5, abs=1e-5)
    assert "null=" in fit.sensitivity("y", [0, 1]).summary()


def test_the_default_grid_is_per_sd_whatever_the_units():
    curves = [
        nr.glm("x ~ y", study().assign(y=lambda d, k=k: k * d["y"]), assume="ccmv").sensitivity("y")
        for k in (1, 1000)
    ]
    plain, scaled = (curve.tidy().query("term == 'Intercept'") for curve in curves)
    assert len(plain) == 21
    assert_allclose(plain[["tilt", "estimate"]], scaled[["tilt", "estimate"]] * [1000, 1], 1e-6)
    assert np.exp(plain["tilt"].max() * study()["y"].std(ddof=0)) == pytest.approx(3)


def test_no_tipping_point_is_said_and_the_result_pickles(fit):
    curve = pickle.loads(pickle.dumps(fit.sensitivity("y", [-0.1, 0.1], terms="x")))
    [point] = curve.tipping_points.to_dict("records")
    assert np.isnan(point["tilt"])
    assert "lies above 0 throughout" in point["statement"]


def test_two_variables_and_a_level(fit):
    table = fit.sensitivity(["y", "g=b"], [[0, 0.2], [-0.5, 0, 0.5]], terms="x").tidy()
    assert len(table) == 6
    expected = fit.refit(assume=nr.MAR(tilt={"y": 0.2, "g": {"b": -0.5}})).tidy().set_index("term")
    found = table.set_index(["tilt", "tilt_2"]).loc[(0.2, -0.5), NUMBERS]
    assert_allclose(found.astype(float), expected.loc["x", NUMBERS].astype(float), rtol=1e-6)


def test_the_fits_tilts_of_other_levels_stay(fit):
    def tilted(**levels):
        return fit.refit(assume=nr.CCMV(tilt={"g": levels}))

    curve = tilted(b=1.0, c=0.7).sensitivity("g=b", [-0.5])
    assert_allclose(curve.tidy()["estimate"], tilted(b=-0.5, c=0.7).params, rtol=1e-6)


def test_a_tilt_without_a_solution_is_blank_and_warned_of(fit, monkeypatch):
    solve = mar.join

    def failing(assume, problem, method):
        if assume.tilt["y"] > 0.15:
            raise nr.EstimationError("No root.")
        return solve(assume, problem, method)

    monkeypatch.setattr(mar, "join", failing)
    with pytest.warns(nr.NonresponseWarning, match="no solution at 1 of the 3"):
        curve = fit.sensitivity("y", [0, 0.1, 0.2], terms="x")
    assert curve.tidy()["estimate"].isna().tolist() == [False, False, True]
    assert "wherever there is a solution" in curve.tipping_points["statement"].item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "z"}, "has missing values"),
        ({"variable": "g"}, "name the one to tilt"),
        ({"variable": "g=d"}, "no level 'd'"),
        ({"variable": ["y", "y"]}, "Both tilts"),
        ({"variable": ["y", "x", "g=a"]}, "one variable or two"),
        ({"variable": "y", "values": [0, np.nan]}, "finite numbers"),
        ({"variable": "y", "terms": "X"}, "Did you mean 'x'"),
        ({"variable": "y", "null": "0"}, "must be a number"),
    ],
)
def test_bad_input(fit, arguments, message):
    with pytest.raises(nr.InputError, match=message):
        fit.sensitivity(**arguments)


def test_complete_cases_have_no_tilt(fit):
    with pytest.raises(nr.InputError, match="no missingness model"):
        fit.refit(method="cc").sensitivity("y")
