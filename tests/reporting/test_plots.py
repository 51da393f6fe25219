"""Figures show the numbers of their tables, and the user's text as it was written."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import nonresponse as nr
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


@pytest.fixture(scope="module")
def fit():
    return nr.glm("y ~ x + z", study())


def intervals(ax, which=0):
    return np.array(ax.collections[which].get_segments())[:, :, 0]


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_coefficients(fit):
    ax = fit.plot(exponentiate=True, alpha=0.1, ax=Figure())
    assert labels(ax) == ["x", "z"]
    assert ax.get_xscale() == "log"
    assert_allclose(intervals(ax), np.exp(fit.conf_int(0.1)[1:]))
    assert_allclose(intervals(ax, 1), np.exp(fit.refit(method="cc").conf_int(0.1)[1:]))


def test_a_comparison_on_the_users_axes(fit):
    comparison = nr.compare(fit, ["mar", "ccmv", "cc"])
    given = Figure().subplots(1, 2)
    assert list(comparison.plot(ax=given)) == list(given)
    assert labels(given[0]) == ["mar", "ccmv", "cc"]
    rows = comparison.tidy().query("term == 'z'")[["conf_low", "conf_high"]]
    assert_allclose(np.vstack([intervals(given[1], k) for k in (0, 1)]), rows)
    with pytest.raises(nr.InputError, match="2 panels"):
        comparison.plot(ax=given[0])


def test_a_curve_is_drawn_against_odds_ratios_with_its_tipping_point(fit):
    curve = fit.sensitivity("y", [-0.3, 0, 0.3], terms="Intercept", null=fit.params.iloc[0] + 0.02)
    lines = {line.get_marker(): line for line in curve.plot(ax=Figure()).lines}
    assert_allclose(lines["o"].get_ydata(), curve.tidy()["estimate"])
    assert_allclose(np.log(lines["o"].get_xdata()), curve.tidy()["tilt"] * study()["y"].std(ddof=0))
    assert_allclose(lines["D"].get_xdata(), curve.tipping_points["odds_ratio"])


def test_contours_have_each_variable_on_its_own_axis(fit):
    surface = fit.sensitivity(["y", "x"], [[0, 0.1, 0.2], [-0.2, 0]], terms="x")
    ax = surface.plot(ax=Figure())
    assert "missing y" in ax.get_xlabel()
    assert "missing x" in ax.get_ylabel()
    assert ax.get_xlim()[1] > 1.2 > ax.get_ylim()[1]
    filled, estimates = ax.collections[0], surface.tidy()["estimate"]
    assert_allclose([filled.zmin, filled.zmax], [estimates.min(), estimates.max()])


def test_additive_hazards_are_curves():
    data = study().assign(t=lambda d: d["w"] * 4, dead=lambda d: d["copies"] > 1)
    fit = nr.aalen("Surv(t, dead) ~ x", data, times=np.linspace(3, 7, 17))
    _, slope = fit.plot(ax=Figure())
    expected = fit.cumulative().query("term == 'x'")
    assert_allclose(slope.lines[1].get_xydata(), expected[["time", "estimate"]])
    assert [term in fit.summary() for term in ("x @ 3 ", "x @ 7 ")] == [False, True]


def test_weights_and_balance(fit):
    bars = fit.plot("weights", ax=Figure()).patches
    assert sum(bar.get_height() for bar in bars) == (fit.weights > 0).sum()
    ax = fit.diagnostics().plot(ax=Figure())
    assert_allclose(ax.lines[-1].get_xdata(), fit.diagnostics().balance["after"])
    with pytest.raises(nr.InputError, match="fit='bayes'"):
        fit.plot("traces")


def test_a_wrong_distribution_leaves_the_diagonal():
    data = study(2000).assign(x=lambda d: np.exp(d["x"]))

    def distance(distribution):
        fit = nr.glm("aux ~ log(x) + z", data, assume=nr.CovariateMNAR(law=distribution))
        line = fit.diagnostics().plot(ax=Figure()).lines[-1]
        return np.abs(line.get_ydata() - line.get_xdata()).max()

    kolmogorov = 1.63 / np.sqrt(data["x"].count())
    assert distance("log-normal") < kolmogorov < distance("truncated-normal")


def test_traces():
    fit = nr.mean("y", study(), auxiliary="z", assume=nr.MAR(fit=nr.Bayes(chains=2, draws=20)))
    name, draws = next(iter(fit.draws.items()))
    ax = fit.plot("traces", terms=name, ax=Figure())
    assert_allclose([line.get_ydata() for line in ax.lines], draws)


def test_fifty_patterns_with_long_names_and_dollars_stay_legible():
    missing = np.random.default_rng(0).random((500, 16)) < 0.15
    names = [rf"$\frac^$ {'a long question ' * 6}{k}" for k in range(16)]
    found = nr.patterns(pd.DataFrame(np.where(missing, np.nan, 1), columns=names))
    ax = found.plot(ax=Figure())
    ax.figure.savefig(io.BytesIO(), format="png", dpi=100)
    assert ax.collections[0].get_array().sum() == found.table[names].head(50).to_numpy().sum()
    for ticks in ax.get_xticklabels(), ax.get_yticklabels():
        boxes = [label.get_window_extent() for label in ticks]
        assert not any(box.count_overlaps(boxes[k + 1 :]) for k, box in enumerate(boxes))
        assert min(min(box.x0, box.y0) for box in boxes) >= 0
