import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.registry import assumption_of
from support.frames import study


@pytest.fixture(scope="module")
def fit():
    return nr.glm("y ~ x + z", study(), assume=nr.MAR(trim=0.4))


def test_the_slovenian_survey():
    """Rubin, Stern and Vehovar's counts. The plebiscite gave 0.885."""
    counts = [1191, 8, 21, 8, 0, 4, 107, 3, 9]
    counts += [158, 68, 29, 7, 14, 3, 18, 43, 31]
    counts += [90, 2, 109, 1, 2, 25, 19, 8, 96]
    answers = itertools.product([1, 0, np.nan], repeat=3)
    data = pd.DataFrame(answers, columns=["secede", "attend", "yes"]).assign(n=counts)
    fit = nr.mean("I(attend * yes)", data, auxiliary="secede", counts="n")
    found = nr.compare(fit).tidy().set_index("analysis")["estimate"]
    assert_allclose(found[["cc", "mar"]], [0.929, 0.883], atol=5e-4)
    assert found["no-self-censoring"] == pytest.approx(0.85, abs=0.005)
    assert np.isfinite(found["ccmv"])


def test_each_row_is_the_refit(fit):
    expected = {
        "cc": fit.refit(method="cc"),
        "ccmv:ipw": fit.refit(assume=nr.CCMV(trim=0.4), method="ipw"),
        "ccmv(min_rows=500)": fit.refit(assume=nr.CCMV(min_rows=500)),
    }
    table = nr.compare(fit, ["cc", "ccmv:ipw", nr.CCMV(min_rows=500)]).tidy(alpha=0.1)
    assert list(table["analysis"].unique()) == list(expected)
    for label, rows in table.groupby("analysis"):
        own = expected[label].tidy(alpha=0.1)
        pd.testing.assert_frame_equal(rows[list(own)].reset_index(drop=True), own)


def test_by_default_all_run_and_one_that_cannot_keeps_its_rows(fit):
    comparison = nr.compare(fit)
    table = comparison.tidy().set_index("analysis")
    ran = ["cc", "mar", "mar:ipw", "ccmv", "probit", "no-self-censoring"]
    assert list(comparison.fits) == ran
    assert list(table.index.unique()) == [*ran, "covariate-mnar"]
    assert table.loc["covariate-mnar", "estimate"].isna().all()
    assert "needs the outcome on every row" in table.loc["covariate-mnar", "reason"].iloc[0]
    assert "keep the fit's trim=0.4" in comparison.summary()


def test_mice_keeps_its_row_where_r_is_present(monkeypatch):
    monkeypatch.setattr("nonresponse.rcall.session.available", lambda: True)
    last = nr.compare(nr.mean("y", study(), auxiliary="z", weights="w")).tidy().iloc[-1]
    assert last["analysis"] == "mice"
    assert "weights=" in last["reason"]


@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
def test_curves_are_compared_at_the_fits_own_times():
    """Only rows missing the auxiliary live long, so complete cases would choose other times."""
    data = study().assign(t=lambda d: d["w"] * np.where(d["y"].isna(), 30, 3), dead=True)
    comparison = nr.compare(nr.aalen("Surv(t, dead) ~ z", data, auxiliary="y"), ["mar", "cc"])
    assert list(comparison.fits["cc"].params.index) == list(comparison.fits["mar"].params.index)


def test_labels_and_all_methods(fit):
    assert list(nr.compare(fit, {"plain": "cc", "ours": "mar"}).fits) == ["plain", "ours"]
    labels = nr.compare(fit, "ccmv:all").tidy()["analysis"].unique()
    assert list(labels) == [f"ccmv:{method}" for method in assumption_of(nr.CCMV()).method_names]


@pytest.mark.parametrize(
    ("choices", "message"),
    [(["cmmv"], "Did you mean 'ccmv'"), (["mar:el"], "method='el'"), ([], "empty")],
)
def test_bad_choices(fit, choices, message):
    with pytest.raises(nr.InputError, match=message):
        nr.compare(fit, choices)
