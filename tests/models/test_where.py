"""A tilt that is confined to some rows, under the weighting methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr

DRUG = "arm == 'drug'"


def two_arms(n=1500):
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=n), rng.choice(["drug", "placebo"], n)
    y = x + (arm == "drug") + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "arm": arm, "y": y, "z": x + y + rng.normal(size=n)})
    pattern = rng.random(n) / expit(0.3 * x - 0.5)
    return data.assign(y=data["y"].mask(pattern < 0.6), z=data["z"].mask(abs(pattern - 0.7) < 0.3))


DATA = two_arms()


@pytest.mark.parametrize(
    ("kind", "options", "method", "auxiliary"),
    [
        *((nr.MAR, {}, method, "x") for method in ("ipw", "aipw", "regression")),
        (nr.MAR, {"model": "pattern"}, "ipw", "x + z"),
        *((nr.CCMV, {}, method, "x + z") for method in ("ipw", "aipw", "regression")),
        *((nr.NoSelfCensoring, {}, method, "x + z") for method in ("ipw", "aipw")),
        (nr.DiscreteChoice, {}, "ipw", "x + z"),
    ],
)
def test_it_is_a_tilt_in_one_arm_and_none_in_the_other(kind, options, method, auxiliary):
    def fit(data, by=None, **departure):
        assume = kind(**options, **departure)
        shared = {"method": method, "auxiliary": auxiliary, "variance": "sandwich"}
        return nr.mean("y", data, by, assume=assume, **shared).tidy()[["estimate", "std_error"]]

    drug, placebo = (rows for _, rows in DATA.groupby("arm"))
    apart = pd.concat([fit(drug, tilt={"y": 0.3}), fit(placebo)])
    assert_allclose(fit(DATA, "arm", tilt={"y": 0.3}, where=DRUG), apart, atol=1e-6)


def test_a_curve_has_those_fits():
    fit = nr.glm("y ~ arm + x", DATA, auxiliary="z")
    curve = fit.sensitivity("y", [0, 0.2, 0.4], where=DRUG).tidy().set_index("tilt")
    for size in 0, 0.4:
        expected = fit.refit(assume=nr.MAR(tilt={"y": size}, where=DRUG))
        assert_allclose(
            curve.loc[size, ["estimate", "std_error"]].T, [expected.params, expected.bse], 1e-6
        )


def test_long_data_take_a_condition_on_the_arm_and_the_visit():
    data = nr.simulate.trial(600, visits=3, seed=0).data
    data = data[data["change"].notna().groupby(data["patient"]).cummin()]
    fit = nr.gee("change ~ 0 + C(visit):arm", data, id="patient", time="visit", method="ipw")

    def tilted(size, where):
        return fit.refit(assume=nr.MAR(tilt={"change": size}, where=where, min_rows=0)).params

    moved = tilted(0.1, DRUG) - tilted(0, DRUG)
    assert list(moved.index[moved > 1e-6]) == [f"C(visit)[{t}]:arm[drug]" for t in (2, 3)]
    assert_allclose(moved.filter(like="placebo"), 0, atol=1e-7)
    last = tilted(0.1, f"{DRUG} & visit == 3") - tilted(0, DRUG)
    assert last.abs().idxmax() == "C(visit)[3]:arm[drug]"
    assert_allclose(last.filter(like="placebo"), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("assume", "method", "message"),
    [
        (nr.CCMV(tilt={"y": 1}, where=DRUG), "mle", "cannot confine"),
        (nr.DiscreteChoice(tilt={"y": 1}, where=DRUG), "mle", "cannot confine"),
        (nr.MAR(tilt={"y": 1}, where="seen"), "mi", "nothing to tilt"),
        (nr.MAR(shift={"y": 1}, where="seen"), "mi", "nothing to tilt"),
    ],
)
def test_refusals(assume, method, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm("y ~ x", DATA.assign(seen=DATA["y"].notna()), assume=assume, method=method)
