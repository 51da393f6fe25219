"""The frequencies that the bootstrap draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.faces.fit import result_of
from nonresponse.faces.inference import resampled_of
from nonresponse.findings import collect
from nonresponse.inference.bootstrap import draw_frequency
from nonresponse.numerics.parallel import generator
from support.frames import study


def one_draw(**design):
    """The rows in the sample's order, and their frequencies in a resample."""
    data = study(200)
    sample = result_of(nr.mean("z", data, **design)).sample
    drawn = draw_frequency(sample.design, len(sample), np.random.default_rng(0))
    return data.iloc[sample.order].assign(drawn=drawn)


def test_counted_rows_are_drawn_as_often_as_they_stand_for():
    rows = one_draw(counts="copies")
    assert rows["drawn"].sum() == rows["copies"].sum()


def test_a_drawn_row_keeps_its_sampling_weight():
    rows = one_draw(weights="w")
    assert_allclose(rows["drawn"], one_draw()["drawn"] * rows["w"] / rows["w"].mean())


@pytest.mark.parametrize("cluster", [None, "school"])
def test_a_stratum_draws_all_but_one_of_its_units_and_scales_them_up(cluster):
    for _, rows in one_draw(cluster=cluster, survey_strata="region").groupby("region"):
        units = rows.groupby(cluster or rows.index)["drawn"].mean()
        times = units * (len(units) - 1) / len(units)
        assert_allclose(times, times.round(), atol=1e-12)
        assert times.sum() == pytest.approx(len(units) - 1)


def test_a_resample_without_a_rare_level_is_refitted_with_its_rows():
    data = study(100).dropna().reset_index()
    data.loc[[3, 7], "g"], data.loc[[3, 7], "y"] = "d", [99.0, 101.0]
    with collect():
        fit = nr.glm("y ~ 0 + g", data)
        found = resampled_of(fit.bootstrap(60, seed=0, n_jobs=1))
    design = result_of(fit).sample.design
    draws = np.array([draw_frequency(design, len(data), generator(0, i)) for i in range(60)])
    vanished = ~draws[:, [3, 7]].any(axis=1)
    assert found.supported == vanished.sum() > 0
    assert_allclose(found.replicates[vanished, -1], 100)
