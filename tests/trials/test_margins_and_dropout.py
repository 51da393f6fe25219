"""Adjusted means against predictions, and dropout against counts by pandas."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.trial import mmrm, padded, trial

COPY = "copy-reference"
DATA = trial()
FULL = padded(DATA)
FIT = mmrm(DATA, "y ~ C(visit) * arm + log(base) * arm + sex")


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_means_average_predictions_over_subjects():
    found = FIT.margins("arm", by="visit", reference="placebo")
    each = {
        arm: FIT.predict(FULL.assign(arm=arm)).groupby(FULL["visit"]).mean()
        for arm in ("drug", "placebo")
    }
    assert_allclose(found.means()["estimate"], np.ravel(list(each.values()), "F"))
    assert_allclose(found.differences()["estimate"], each["drug"] - each["placebo"])
    assert_allclose(FIT.margins("arm").params["drug"], each["drug"].mean())
    name = "drug - placebo, visit=5"
    assert_allclose(FIT.contrast(found.coefficients.loc[name]).bse, found.bse[name])


def test_a_number_has_an_average_slope():
    slopes = FIT.margins("base", by="arm").params
    assert_allclose(slopes["slope, arm=drug"], FIT.params["log(base)"] * (1 / FULL["base"]).mean())


def test_a_column_that_the_visit_decides_stands_for_it():
    fit = mmrm(DATA.assign(week=2 * DATA["visit"]), "y ~ week * arm")
    assert_allclose(fit.margins("arm", by="week").params, fit.margins("arm", by="visit").params)
    expected = fit.params["arm[T.placebo]"] + 10 * fit.params["week:arm[T.placebo]"]
    assert_allclose(fit.margins("arm", by="visit").params.iloc[-1], expected)


def test_the_plot_has_the_means_and_the_differences():
    found = FIT.margins("arm", by="visit")
    means, differences = found.plot()
    assert_allclose(means.lines[1].get_ydata(), found.means()["estimate"][1::2])
    assert_allclose(differences.lines[0].get_ydata(), found.differences()["estimate"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["Arm"], "Did you mean 'arm'"), (["arm", "base"], "by= takes"), (["arm", "arm"], "twice")],
)
def test_refusals(arguments, message):
    with pytest.raises(nr.InputError, match=message):
        FIT.margins(*arguments)


@pytest.mark.parametrize("data", [DATA, FULL], ids=["absent rows", "empty cells"])
def test_dropout_and_profiles(data):
    found = nr.patterns(data, id="id", time="visit", by="arm")
    last = DATA.groupby("id")["visit"].max()
    rows = FULL.assign(last=FULL["id"].map(last), observed=FULL["y"].notna())
    rows = rows.assign(dropped_out=rows["visit"] > rows["last"], subjects=1)
    rows["intermittent"] = ~rows["observed"] & ~rows["dropped_out"]
    counts = ["subjects", "observed", "intermittent", "dropped_out"]
    assert_allclose(found.dropout[counts], rows.groupby(["arm", "visit"])[counts].sum())
    means = rows.groupby(["arm", "last", "visit"])["y"].mean().dropna()
    assert_allclose(found.profiles["mean"], means)
    assert found.variables.loc["y[5]", "missing"] == (last < 5).sum()
    assert_allclose(found.plot("dropout").lines[0].get_ydata(), 100 * found.dropout["share"][:5])
    assert_allclose(found.plot("profiles")[1].lines[-1].get_ydata(), means["placebo", 5])


def test_long_patterns_take_dates_and_counts():
    data = DATA.assign(n=2, date=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index, "D"))
    found = nr.patterns(data, id="id", time="visit", counts="n")
    assert_allclose(found.dropout["observed"], 2 * DATA.groupby("visit").size())
    with pytest.raises(nr.InputError, match="both id= and time="):
        nr.patterns(DATA, id="id")
    with pytest.raises(nr.InputError, match="needs long data"):
        nr.patterns(DATA).plot("dropout")


def test_the_report_has_the_primary_and_sensitivity_analyses_in_one_table(tmp_path):
    fit = mmrm(DATA, variance="sandwich")
    page = fit.report(tmp_path / "r.html", sensitivity=[]).read_text(encoding="utf-8")
    [table] = [each for each in re.findall("<table.*?</table>", page, re.S) if "Primary" in each]
    table = re.sub(r"(<[^>]+>|\s)+", " ", table)
    copied = fit.refit(assume=nr.ReferenceBased(arm="arm", reference="placebo", strategy=COPY))
    for row, each in {"Primary mar likelihood": fit, f"{COPY} conditional-mean": copied}.items():
        last = each.margins("arm", "visit", reference="placebo").differences().iloc[-1]
        assert f"{row} {last['estimate']:.3f} {last['std_error']:.3f}" in table


def test_compare_takes_a_contrast():
    row = FIT.margins("arm", by="visit").coefficients.iloc[-1]
    table = nr.compare(FIT, ["mar", "cc"], contrast=row).tidy()
    assert set(table["term"]) == {"placebo - drug, visit=5"}
    expected = [fit.contrast(row).bse.item() for fit in (FIT, FIT.refit(method="cc"))]
    assert_allclose(table["std_error"], expected)
