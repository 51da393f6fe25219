"""Patterns, row order and the sampling design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import InputError
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.findings import collect

NAN = np.nan


def incomplete(variables, rows=300):
    rng = np.random.default_rng(variables)
    values = rng.normal(size=(rows, variables))
    missing = rng.random((40, variables)) < 0.3
    missing[0] = False
    values[missing[rng.integers(0, 40, rows)]] = NAN
    return pd.DataFrame(values).add_prefix("v")


@pytest.mark.parametrize("variables", [1, 8, 9, 16, 17, 24, 25, 64, 65, 130])
def test_rows_are_sorted_by_pattern(variables):
    data = incomplete(variables)
    sample = build_sample(Frame(data), list(data))
    by_row = [frozenset(data.columns[row]) for row in data.isna().to_numpy()]
    assert len(sample.patterns) + 1 == len(set(by_row))
    groups = [(frozenset(), sample.complete), *((p.missing, p.rows) for p in sample.patterns)]
    for missing, rows in groups:
        assert sample.order[rows].tolist() == [i for i, m in enumerate(by_row) if m == missing]
    sizes = [len(pattern.missing) for pattern in sample.patterns]
    assert sizes == sorted(sizes)
    assert_array_equal(sample.variables["v0"].values, data["v0"].to_numpy()[sample.order])
    assert build_sample(Frame(data[::-1]), list(data)).patterns == sample.patterns


def test_counts_and_weights():
    data = {"y": [1, NAN, 3, 4, 5], "g": list("abbcd"), "n": [2, 3, 1, 4, 0], "w": [8, 4, 2, 0, 9]}
    data["g"][0] = "b"
    with collect() as findings:
        sample = build_sample(Frame(data), ["y", "g"], counts="n", weights="w")
    assert sample.order.tolist() == [0, 2, 1]
    assert (sample.count(), sample.patterns[0].count, len(sample.index)) == (6, 3, 5)
    assert_allclose(sample.frequency, np.array([16, 2, 12]) * 6 / 30)
    assert sample.variables["g"].levels == ("b",)
    assert findings.notes == ["4 rows with w = 0 take no part in the estimates."]


def test_units_of_zero_weight_count_and_those_of_zero_count_do_not():
    data = {
        "y": np.arange(7.0),
        "stratum": list("ttsssst"),
        "psu": [1, 2, 1, 2, 2, 3, 3],
        "w": [1, 1, 1, 1, 1, 0, 1],
        "n": [1, 1, 1, 1, 5, 1, 0],
    }
    options = {"weights": "w", "counts": "n", "survey_strata": "stratum"}
    design = build_sample(Frame(data), ["y"], cluster="psu", **options).design
    assert design.cluster.tolist() == [3, 4, 0, 1, 1]
    assert design.stratum.tolist() == [1, 1, 0, 0, 0]
    assert design.cluster_stratum.tolist() == [0, 0, 0, 1, 1]
    assert design.stratum_size.tolist() == [3, 2]
    assert build_sample(Frame(data), ["y"], **options).design.stratum_size.tolist() == [8, 2]


@pytest.mark.parametrize(
    ("argument", "column", "message"),
    [
        ("weights", [1, 1, np.inf, 1], "infinite on 1 row"),
        ("weights", [0, 0, 0, 0], "zero on all 4 rows"),
        ("weights", list("abcd"), "holds labels"),
        ("counts", [1, 2.5, 0.5, 1], "not a whole number on 2 rows.*weights="),
        ("cluster", ["a", None, "b", "b"], "missing on 1 row"),
        ("cluster", [7, 7, 7, 7], "only one cluster"),
        ("survey_strata", list("aaab"), r"only one row in 1 of its strata \(b\)"),
    ],
)
def test_faulty_design_columns(argument, column, message):
    with pytest.raises(InputError, match=message):
        build_sample(Frame({"y": [1, 2, 3, 4], "d": column}), ["y"], **{argument: "d"})


def test_a_stratum_with_one_cluster():
    frame = Frame({"y": [1, 2, 3, 4], "s": list("aabb"), "c": [1, 2, 1, 1]})
    with pytest.raises(InputError, match=r"one cluster in 1 of its strata \(b\).*Merge"):
        build_sample(frame, ["y"], cluster="c", survey_strata="s")


def test_design_arguments_are_names():
    with pytest.raises(InputError, match="weights= takes the name of a column"):
        build_sample(Frame({"y": [1, 2]}), ["y"], weights=np.ones(2))


def warnings_for(values):
    with collect() as findings:
        build_sample(Frame({"v": values}), ["v"])
    return findings.warnings


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([1, 2, 3, 99], "99"),
        ([1, 5, 36, 777, 999], "999"),
        ([-2.5, 0, 3, -999], "-999"),
        ([0, 40, 5000, -9], "-9"),
        (["yes", "no", "NA"], "'NA'"),
    ],
)
def test_codes_that_look_like_missing_values(values, code):
    (warning,) = warnings_for(values)
    assert warning.startswith(f"v has {code} on 1 row")


@pytest.mark.parametrize(
    "values", [range(18, 100), range(1, 1000), range(-99, 99), range(-9, 10), [99, 99], [0, 1, 9]]
)
def test_real_values_that_resemble_codes(values):
    assert warnings_for(list(values)) == []


def test_numbers_read_as_text_are_pointed_out():
    frame = Frame({"y": [*range(20), NAN], "x": [*map(str, range(20)), "<5"]})
    with pytest.raises(InputError, match="numbers stored as text, apart from '<5'"):
        build_sample(frame, ["y", "x"], requirements=CompleteRows())


@pytest.mark.parametrize(("missing", "warned"), [(2, False), (6, True)])
def test_costly_auxiliaries(missing, warned):
    frame = Frame({"y": [*range(10), NAN], "a": [NAN] * missing + [*range(2, 13 - missing)]})
    with collect() as findings:
        build_sample(frame, ["y"], ["a"], requirements=CompleteRows())
    assert (
        any("from 10 to 4; the rows lost are missing a (6)" in w for w in findings.warnings)
        is warned
    )
    assert len(findings.warnings) == warned
