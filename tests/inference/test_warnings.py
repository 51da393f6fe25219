"""Each rule that warns, on data that meet that rule alone."""

import numpy as np
import pandas as pd
import pytest

import nonresponse as nr
from nonresponse.faces.fit import result_of
from nonresponse.findings import collect
from nonresponse.inference.review import review_fit
from nonresponse.inference.weights import review_total, review_weights, weight_facts
from support.frames import study


def warnings_of(function, *arguments, **options):
    with collect() as findings:
        function(*arguments, **options)
    return " ".join(findings.warnings)


@pytest.mark.parametrize(("total", "warns"), [(0.88, 1), (0.92, 0), (1.08, 0), (1.12, 1)])
def test_weights_should_add_up_to_the_rows_within_a_tenth(total, warns):
    assert warnings_of(review_total, total).count(f"{total:.0%}") == warns


@pytest.mark.parametrize(
    ("weights", "warns"),
    [
        ([20.0] * 20 + [0.1] * 380, True),  # 6% efficient; none is a tenth of the total
        ([8.0] + [1.0] * 39, True),  # 54% efficient; one is a sixth of the total
        ([4.0] + [1.0] * 39, False),
    ],
    ids=["inefficient", "one-heavy", "neither"],
)
def test_dominant_weights(weights, warns):
    sample = result_of(nr.mean("z", study(len(weights)))).sample
    facts = weight_facts(sample, np.array(weights) / np.mean(weights))
    assert ("dominate" in warnings_of(review_weights, sample, facts)) == warns


def test_the_effective_size_is_kishs_of_both_kinds_of_weight():
    data = study()
    fit = nr.mean("y", data, auxiliary="z", weights="w", method="ipw")
    both = fit.weights * data["w"]
    assert result_of(fit).weights.effective_size == pytest.approx(both.sum() ** 2 / (both @ both))


@pytest.mark.parametrize("side", [-1, 1])
def test_incomplete_rows_on_either_side_of_the_complete_ones(side):
    data = study()
    data.loc[side * data["z"] > 0.5, "y"] = np.nan
    said = warnings_of(nr.glm, "y ~ x + z", data, assume=nr.MAR(model="sequential"))
    assert "z lies outside" in said


@pytest.mark.parametrize(("value", "warns"), [(-0.01, 1), (0, 0), (1, 0), (1.01, 1)])
def test_a_proportion_outside_0_to_1(value, warns):
    analysis = result_of(nr.mean("event", study().dropna())).require_analysis()
    said = warnings_of(review_fit, analysis, None, np.array([value]), np.ones(1), np.ones(1))
    assert said.count("outside 0 to 1") == warns


def test_one_row_decides_a_coefficient_under_clustering():
    data = study().dropna().reset_index()
    data.loc[7, "g"] = "d"
    assert "(row 7)" in warnings_of(nr.glm, "y ~ g", data, cluster="school")


def test_a_few_wild_resamples():
    """The denominator of a ratio is two standard errors from zero."""
    data = pd.DataFrame({"y": np.linspace(4, 6, 30), "x": np.linspace(-1, 1, 30) + 0.22})
    fit = nr.solve(
        lambda theta, rows: (rows["y"] - np.asarray(theta)[0] * rows["x"]).to_numpy()[:, None],
        data,
        variables=["y", "x"],
        start=[20.0],
    )
    assert "A few resamples decide" in warnings_of(fit.bootstrap, 100, seed=0, n_jobs=1)


@pytest.mark.parametrize(
    ("term", "rate", "warns"), [("x", 0.75, True), ("log(x)", 0.75, False), ("x", 0.2, False)]
)
def test_a_long_tail_needs_enough_complete_rows(term, rate, warns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(0, 1.2, 1000), "y": rng.normal(size=1000)})
    data["z"] = np.where(rng.random(1000) < rate, np.nan, rng.normal(size=1000))
    with collect() as findings:
        nr.glm(f"y ~ {term} + z", data)
    assert any("long tail of x" in text for text in findings.warnings) is warns
