"""A Sample and its columns need no complete row. Only the weighting estimators do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import InputError
from nonresponse.formula.encode import encode, encode_cells
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import parse_terms
from nonresponse.formula.working import WorkingModel, parse_working


@pytest.fixture
def data():
    """x and z are never observed together."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(5, 2, (60, 3)), columns=list("xzy"))
    frame.loc[:19, "x"] = frame.loc[20:, "z"] = np.nan
    return frame.assign(g=list("abc") * 20, w=rng.uniform(1, 3, 60))


def prepared(data, formula, **design):
    terms = parse_terms(formula, Frame(data), {})
    return build_sample(Frame(data), terms.variables, **design), terms


def test_every_row_belongs_to_an_incomplete_pattern(data):
    sample, _ = prepared(data, "x + z + g")
    assert sample.n_complete == 0
    assert [(*p.missing, p.start, p.stop) for p in sample.patterns] == [("x", 0, 20), ("z", 20, 60)]


def test_columns_are_standardised_on_their_own_observed_values(data):
    sample, terms = prepared(data, "x + log(z) + C(g) + x:z", weights="w")
    columns = encode(sample, terms, standardize=True)
    for j, raw in [(1, data.x), (2, np.log(data.z)), (3, 1.0 * (data.g == "b"))]:
        values, weights = raw.dropna(), data.w[raw.notna()]
        mean = np.average(values, weights=weights)
        spread = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert_allclose(columns.values[j], ((raw - mean) / spread)[sample.order])
    assert np.isnan(columns.values[-1]).all()
    check_rank(sample, columns)


def test_collinear_terms_are_still_refused(data):
    sample, terms = prepared(data, "x + z + I(2 * x + 1)")
    with pytest.raises(InputError, match=r"on the 60 rows, I.* is a combination of x\."):
        check_rank(sample, encode(sample, terms, standardize=True))


def test_cells_and_working_models(data):
    sample, terms = prepared(data, "x + z + g")
    cells = encode_cells(sample, parse_terms("g", Frame(data), {}))
    assert cells.values.sum(axis=1).tolist() == [20, 20, 20]
    model = WorkingModel(sample, parse_working(None, Frame(data), {}, "imputation"), [terms])
    bases = model.bases([pattern.missing for pattern in sample.patterns])
    assert [basis.names for basis in bases] == [["Intercept", v, "g[T.b]", "g[T.c]"] for v in "zx"]


def test_a_level_that_no_complete_row_has(data):
    data.loc[:4, "g"] = "d"
    sample, terms = prepared(data, "x + C(g)")
    columns = encode(sample, terms)
    check_rank(sample, columns)
    assert columns.values[-1].sum() == 5
    with pytest.raises(InputError, match="No complete row has g = 'd', which 5 incomplete rows"):
        nr.glm("y ~ x + g", data)


def test_weighting_refuses_the_same_data(data):
    with pytest.raises(InputError, match=r"no complete rows.*Leaving out z would give 40"):
        nr.glm("y ~ x + z", data)
