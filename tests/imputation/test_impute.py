"""Completed frames: their types, their values, and awkward columns."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import nonresponse as nr
from nonresponse.cli import main
from support.cohort import trial
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def table(n=300):
    return study(n)[["y", "x", "z", "g"]]


def typed(n=200):
    rng = np.random.default_rng(0)
    levels = pd.CategoricalDtype(["low", "mid", "high", "never"], ordered=True)
    full = pd.DataFrame(
        {
            "number": rng.normal(size=n),
            "single": rng.gamma(2, size=n).astype(np.float32),
            "count": pd.array(rng.poisson(3, n), "Int16"),
            "flag": pd.array(rng.random(n) < 0.4, "boolean"),
            "text": pd.array(rng.choice(["é", "b c", "=1"], n), "string"),
            "object": pd.Series(rng.choice(["u", "v"], n), dtype=object),
            "grade": pd.Categorical(rng.choice(["low", "mid", "high"], n), dtype=levels),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 99, n), "D"),
        }
    )
    return full.mask(rng.random(full.shape) < 0.3).set_axis(rng.choice(["p", "q", "r"], n))


def test_types_levels_index_and_observed_cells_are_kept():
    data = typed()
    before, imputed = data.copy(), nr.impute(data, m=3)
    assert len(imputed) == len(imputed[:]) == 3
    for frame in imputed:
        assert not frame.isna().any(axis=None)
        pd.testing.assert_frame_equal(frame.mask(data.isna().to_numpy()), data)
        for name in data.columns[2:]:
            assert set(frame[name]) == set(data[name].dropna()), name
        assert frame["single"].min() > 0
    pd.testing.assert_frame_equal(data, before)
    assert not imputed[0].equals(imputed[1])
    assert pickle.loads(pickle.dumps(imputed))[2].equals(imputed[2])


def test_polars_frames_keep_their_schema():
    data = pl.from_pandas(typed().reset_index(drop=True))
    imputed = nr.impute(data, m=2)
    assert imputed[1].schema == data.schema
    assert imputed[1].null_count().sum_horizontal().item() == 0
    assert imputed.long().shape == (3 * len(data), data.width + 2)


def test_the_long_layout_is_that_of_mice():
    data = table(50)
    imputed = nr.impute(data, m=2)
    long = imputed.long()
    assert list(long) == [".imp", ".id", *data]
    assert long[".id"].tolist() == [*range(1, 51)] * 3
    for k, frame in enumerate([data, *imputed]):
        own = long[long[".imp"] == k].iloc[:, 2:].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, frame)


def test_the_seed_alone_decides():
    data, frames = table(20_000), []
    for threads in 1, 3:
        with threadpool_limits(threads):
            frames.append(nr.impute(data, m=5, seed=4, analysis="y ~ x * g + z").long())
    assert frames[0].equals(frames[1])
    assert not nr.impute(table(), 2, seed=1)[0].equals(nr.impute(table(), 2, seed=2)[0])


def test_the_shell_writes_the_long_layout(tmp_path):
    table().to_csv(source := tmp_path / "in.csv", index=False)
    arguments = ["impute", str(source), "--m", "3", "--seed", "2", "--analysis", "y ~ x * g"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    (tmp_path / "out.csv").write_text(result.stdout)
    expected = nr.impute(nr.read(source), 3, 2, "y ~ x * g").long()
    pd.testing.assert_frame_equal(nr.read(tmp_path / "out.csv"), expected, check_dtype=False)


def test_a_constant_column_is_filled_with_its_value():
    data = table().assign(k=lambda d: d["x"] * 0 + 7)
    assert (nr.impute(data, m=2)[0]["k"] == 7).all()


@pytest.mark.parametrize("has_complete_rows", [True, False])
def test_a_duplicate_stays_a_duplicate(has_complete_rows):
    data = table().assign(inches=lambda d: 2 + d["x"] / 2.54)
    if not has_complete_rows:
        data = data.mask(np.arange(300)[:, None] % 3 == np.array([0, -1, 1, 2, -1]))
    imputed = nr.impute(data, m=2)
    assert_allclose(imputed[1]["inches"], 2 + imputed[1]["x"] / 2.54)
    assert "collinear" in str(imputed)


def test_a_total_stays_the_sum_of_its_parts():
    frame = nr.impute(table().assign(total=lambda d: d["x"] + d["y"]), m=2)[0]
    assert_allclose(frame["total"], frame["x"] + frame["y"], atol=1e-7)


def test_a_level_seen_once_is_imputed_seldom():
    data = table()
    data.loc[data["g"].first_valid_index(), "g"] = "once"
    drawn = pd.concat(frame["g"][data["g"].isna()] for frame in nr.impute(data, m=40))
    assert (drawn == "once").mean() < 5 / 300


def test_an_identifier_predicts_nothing_and_is_named():
    imputed = nr.impute(table().assign(name=[f"p{k}" for k in range(300)]), m=2)
    assert "name (an identifier)" in " ".join(str(imputed).split())
    assert imputed[0].drop(columns="name").equals(nr.impute(table(), m=2)[0])


@pytest.mark.parametrize(
    "column", [np.nan, [None, *(f"p{k}" for k in range(299))]], ids=["empty", "identifier"]
)
def test_what_cannot_be_imputed_is_refused_unless_excluded(column):
    data = table().assign(odd=column)
    with pytest.raises(nr.InputError, match=r"odd has .* cannot be imputed.*exclude=\['odd'\]"):
        nr.impute(data)
    assert nr.impute(data, m=2, exclude="odd")[0]["odd"].equals(data["odd"])


def test_variables_never_observed_together():
    data = table()
    data.loc[:150, "x"] = data.loc[151:, "y"] = np.nan
    with pytest.warns(nr.NonresponseWarning, match="Never observed together: x and y"):
        assert not nr.impute(data, m=2)[0].isna().any(axis=None)
    with pytest.raises(nr.InputError, match="x and y are never observed together"):
        nr.glm("y ~ x", data, method="mi")


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20, 30))).add_prefix("v")
    data.iloc[:4, :3] = np.nan
    with pytest.warns(nr.NonresponseWarning, match="Too few values are observed"):
        assert nr.impute(data, m=2)[0].abs().max(axis=None) < 8


def test_too_large_a_model_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({k: rng.integers(45, size=3000).astype(str) for k in "ab"})
    with pytest.raises(nr.InputError, match="coefficients, and the limit is"):
        nr.impute(data.mask(rng.random(data.shape) < 0.1))


def test_a_clusters_variable_is_imputed_once_for_each():
    data = study(400)[["y", "x", "school"]].assign(size=lambda d: np.sin(d["school"]))
    data.loc[data["school"] < 8, "size"] = np.nan
    frame = nr.impute(data, m=2, cluster="school")[0]
    assert (frame.groupby("school")["size"].nunique() == 1).all()


def test_long_data_are_imputed_by_subject():
    data = trial(150)[["id", "visit", "arm", "age", "y"]]
    data.loc[data["id"] < 20, "age"] = np.nan
    fit = nr.gee("y ~ arm * visit + age", data, id="id", time="visit", method=nr.MI(4))
    frames = nr.impute(data, 4, analysis=fit)
    assert (frames[0].groupby("id")["age"].nunique() == 1).all()
    pooled = nr.pool([nr.gee("y ~ arm * visit + age", d, id="id", time="visit") for d in frames])
    assert_allclose(pooled.params, fit.params, 1e-6)


def test_two_skewed_variables_that_are_missing_together_stay_in_proportion():
    """Blood pressures have long tails, and could draw each other out to their largest values."""
    data = nr.datasets.load("nhefs")[["sbp", "dbp", "age", "wt71"]].dropna()
    hidden = np.arange(len(data)) % 4 == 0
    holed = data.mask(hidden[:, None] & data.columns.isin(["sbp", "dbp"]))
    drawn = pd.concat(frame["sbp"][hidden] for frame in nr.impute(holed, m=40))
    top = holed["sbp"].quantile(0.995)
    assert (drawn > top).mean() < 2 * 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 1}, "whole number of imputations"),
        ({"models": {"x": "norm"}}, "is not one of 'odds-ratio'"),
        ({"models": {"g": "pmm"}}, "a model for numbers"),
        ({"models": {"z": "pmm"}}, "not among the variables to impute"),
        ({"analysis": "y"}, "takes a formula"),
        ({"assume": "ccmv"}, "mi"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.impute(table(100), **options)
