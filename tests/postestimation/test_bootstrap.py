import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nonresponse as nr
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.bootstrap import draw_frequency
from nonresponse.numerics.parallel import generator
from support.frames import study


@pytest.mark.parametrize("interval", ["bca", "percentile"])
def test_intervals_are_at_scipys_levels_on_the_same_resamples(interval):
    y = np.random.default_rng(0).exponential(size=60)
    result = nr.mean("y", pd.DataFrame({"y": y})).bootstrap(2000, interval, seed=1)
    earlier = stats.bootstrap((y,), np.mean, n_resamples=2, method="percentile")
    earlier.bootstrap_distribution = result.replicates["y"].to_numpy()
    expected = stats.bootstrap(
        (y,), np.mean, n_resamples=0, method=interval, bootstrap_result=earlier
    )
    ordered = np.sort(result.replicates["y"])
    levels = np.interp(expected.confidence_interval, ordered, np.linspace(0, 1, 2000))
    limits = np.interp(2001 * levels, np.arange(1, 2001), ordered)
    assert_allclose(result.conf_int().loc["y"], limits, rtol=1e-4)
    assert result.bse["y"] == pytest.approx(expected.standard_error)


@pytest.mark.parametrize(("resamples", "rank"), [(39, 1), (199, 5)])
def test_a_percentile_interval_holds_95_percent_of_the_spacings_between_resamples(resamples, rank):
    y = np.random.default_rng(0).exponential(size=60)
    result = nr.mean("y", {"y": y}).bootstrap(resamples, "percentile", seed=1)
    assert_allclose(result.conf_int().loc["y"], np.sort(result.replicates["y"])[[rank - 1, -rank]])


@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_a_resample_is_a_refit_of_every_stage(method):
    design = nr.simulate.nonmonotone(1000, seed=0)
    fit = nr.glm(design.formula, design.data, "binomial", method=method)
    sample = fit._analysis.sample
    copies = draw_frequency(sample.design, len(sample), generator(3, 0)).astype(int)
    expected = fit.refit(data=design.data.iloc[np.repeat(sample.order, copies)])
    assert_allclose(fit.bootstrap(10, seed=3).replicates.iloc[0], expected.params, atol=1e-6)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"counts": "copies"},
        {"survey_strata": "region", "counts": "copies"},
        {"weights": "w", "cluster": "school", "survey_strata": "region"},
    ],
)
def test_errors_agree_with_the_sandwich(design):
    data = study(1500)
    data["y"] += np.random.default_rng(0).normal(size=40)[data["school"]] + 2 * data["region"]
    fit = nr.mean("y + x", data, auxiliary="z", method="ipw", **design)
    assert_allclose(fit.bootstrap(800, seed=0).bse, fit.bse, rtol=4 / np.sqrt(2 * 800))


def test_results_depend_on_the_seed_and_not_on_the_workers():
    fit = nr.glm("y ~ x + z", study())
    serial = fit.bootstrap(20, seed=1)
    assert serial.replicates.equals(fit.bootstrap(20, seed=1, n_jobs=2).replicates)
    fresh = fit.bootstrap(20)
    assert not fresh.replicates.equals(serial.replicates)
    assert fresh.replicates.equals(fit.bootstrap(20, seed=fresh.seed).replicates)


def test_a_p_value_is_the_level_at_which_the_interval_reaches_zero():
    result = nr.glm("y ~ x + g", study(), method="ipw").bootstrap(1000, seed=0)
    p = result.pvalues["g[T.c]"]
    assert result.conf_int(p).loc["g[T.c]"].abs().min() < 0.02 * result.bse["g[T.c]"]


def rare_group(members):
    data = study().dropna(subset="y").reset_index()
    return nr.mean("y", data.assign(rare=data.index < members), by="rare")


def test_a_level_that_vanishes_keeps_its_resamples():
    fit = rare_group(3)
    result = fit.bootstrap(300, seed=0)
    assert result.failures == 0
    assert "the rows not drawn kept a weight" in " ".join(result.summary().split())
    assert_allclose(result.bse, fit.bse, rtol=0.25)


def test_a_level_that_separates_has_a_finite_standard_error():
    data = study().dropna(subset="event").reset_index()
    data["rare"] = data.index < 8
    data.loc[:7, "event"] = [1, 0, 0, 0, 0, 0, 0, 0]
    fit = nr.glm("event ~ rare + z", data, "binomial")
    result = fit.bootstrap(300, seed=0)
    assert result.failures == 0
    assert (result.bse / fit.bse).between(0.5, 2).all()


def failing(monkeypatch, rows):
    """A fit that fails in each resample which leaves out all of its first `rows` rows."""
    fit, solve = nr.mean("z", study()), Analysis.theta

    def theta(self, frequency=None):
        if frequency is not None and frequency[:rows].max() < 1:
            raise nr.EstimationError("No root.")
        return solve(self, frequency)

    monkeypatch.setattr(Analysis, "theta", theta)
    return fit


def test_failures_are_counted_and_too_many_are_an_error(monkeypatch):
    with pytest.warns(nr.NonresponseWarning, match=r"\d+ of 300 resamples failed.*No root"):
        result = failing(monkeypatch, 3).bootstrap(300, seed=0)
    assert len(result.replicates) + result.failures == 300
    assert f"{result.failures} of 300" in " ".join(result.summary().split())
    with pytest.raises(nr.EstimationError, match="too many"):
        failing(monkeypatch, 1).bootstrap(100, seed=0)


def test_the_progress_bar(capsys):
    rare_group(50).bootstrap(10, progress=True)
    assert "10/10" in capsys.readouterr().err


def test_an_estimate_far_from_zero_has_a_small_p_value_however_few_the_resamples():
    fit = nr.glm("y ~ 1", {"y": 5 + np.random.default_rng(0).normal(size=200)})
    assert fit.bootstrap(20, seed=0).pvalues.iloc[0] < 1e-10
