"""Shifts of the missed visits, and the tipping points that they give."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.trial import FORMULA, completed, mmrm, padded, trial

DATA = trial()
FULL = padded(DATA)
DRUG, PLACEBO = "arm == 'drug'", "arm == 'placebo'"
TERM = "drug - placebo, visit=5"


def jump(**options):
    return nr.ReferenceBased(arm="arm", reference="placebo", **options)


def effect(fit):
    return fit.margins("arm", by="visit", reference="placebo").differences().iloc[-1]


@pytest.mark.parametrize("data", [DATA, FULL], ids=["absent rows", "empty cells"])
@pytest.mark.parametrize("where", [None, DRUG, f"({DRUG}) & (visit >= 4)"])
def test_a_shift_is_added_to_the_conditional_means(data, where):
    last = FULL["visit"].where(FULL["y"].notna()).groupby(FULL["id"]).transform("max")
    filled = completed(FULL.assign(event=(last + 1).where(last < 5), strategy="jump-to-reference"))
    filled["y"] += 2 * (FULL["y"].isna() & (FULL.eval(where) if where else True))
    fit = mmrm(data, assume=jump(shift={"y": 2}, where=where), variance="sandwich")
    assert_allclose(fit.params, smf.ols(FORMULA, filled).fit().params[fit.params.index], atol=1e-7)


def test_the_jackknife_allows_for_the_shift():
    data = FULL[FULL["id"] <= 30]
    fit = mmrm(data, assume=jump(shift={"y": 6}, where=DRUG), covariance="ar1")
    each = [fit.refit(data=data[data["id"] != i], variance="sandwich").params for i in range(1, 31)]
    assert_allclose(fit.cov_params(), 29 * np.cov(np.transpose(each), ddof=0), 1e-4, 1e-6)
    assert set(fit.df) == {29}


@pytest.mark.parametrize("assume", [nr.MAR, jump])
@pytest.mark.parametrize("method", ["conditional-mean", nr.MI(m=4)], ids=["means", "mi"])
def test_a_point_of_the_grid_is_the_fit_with_those_shifts(assume, method):
    fit, arms = mmrm(assume=assume(), method=method), [DRUG, PLACEBO]
    grid = fit.sensitivity("y", [[0, 3], [-1, 0]], kind="shift", where=arms).tidy()
    grid = grid[grid["term"] == TERM].set_index(["shift", "shift_2"])
    shifted = fit.refit(assume=assume(shift=[{"y": 3}, {"y": -1}], where=arms), method=method)
    for place, each in {(0, 0): fit, (3, -1): shifted}.items():
        names = ["estimate", "std_error", "df"]
        assert_allclose(grid.loc[place, names].tolist(), effect(each)[names].tolist(), 1e-6)


def test_the_primary_analysis_tips_where_the_interval_reaches_zero():
    curve = mmrm().sensitivity("y", kind="shift", where=DRUG)
    point = pickle.loads(pickle.dumps(curve)).tipping_points.set_index("crossing").loc["conf_high"]
    there = mmrm(assume=nr.MAR(shift={"y": point["shift"]}, where=DRUG), method="conditional-mean")
    assert point["term"] == TERM
    assert effect(there)["conf_high"] == pytest.approx(0, abs=1e-4)
    assert "Conditional mean imputation" in str(curve)


def test_a_coefficient_or_a_contrast_may_be_followed():
    fit, name = mmrm(assume=jump()), "C(visit)[T.5]:arm[T.placebo]"
    shifted = fit.refit(assume=jump(shift={"y": 2}, where=DRUG))
    along = {"kind": "shift", "where": DRUG}
    assert_allclose(
        fit.sensitivity("y", [2], terms=name, **along).tidy()["std_error"], shifted.bse[name]
    )
    both = pd.Series({name: 1, "arm[T.placebo]": 0.5})
    found = fit.sensitivity("y", [2], contrast=both, **along).tidy()
    assert_allclose(found["std_error"], shifted.contrast(both).bse)


def test_the_grid_is_printed_as_a_table_of_p_values():
    grid = mmrm().sensitivity("y", [range(6), range(-6, 1)], kind="shift", where=[DRUG, PLACEBO])
    rows = grid.tidy().query("term == @TERM and shift == 4")["p_value"]
    assert rows.min() > 0.001
    assert " ".join(["4", *map("{:.3f}".format, rows)]) in " ".join(str(grid).split())


def test_the_grid_is_drawn_with_an_axis_for_each_arm():
    plt.switch_backend("agg")
    grid = mmrm().sensitivity("y", [-6, -3, 0, 3, 6], kind="shift", where=[DRUG, PLACEBO])
    ax = grid.plot()
    assert DRUG in " ".join(ax.get_xlabel().split())
    assert PLACEBO in " ".join(ax.get_ylabel().split())
    [hatched] = [each for each in ax.collections if getattr(each, "hatches", None) == ["."]]
    [region] = hatched.get_paths()
    for place, p in (
        grid.tidy().query("term == @TERM").set_index(["shift", "shift_2"])["p_value"].items()
    ):
        assert region.contains_point(0.999 * np.array(place)) == (p > 0.05)
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": nr.MAR(shift={"y": 1})}, "conditional-mean"),
        ({"assume": nr.MAR(tilt={"y": 1}), "method": "conditional-mean"}, "method='mi'"),
        ({"assume": jump(shift={"base": 1})}, "base"),
        ({"assume": jump(shift={"y": 1}, where="id < 0")}, "holds on no row"),
        ({"assume": jump(shift={"y": 1}), "formula": "I(y - base) ~ C(visit) * arm"}, "a column"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nr.InputError, match=message):
        mmrm(**options)
