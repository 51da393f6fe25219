"""The terms that each pattern's working model gets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import InputError
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.findings import collect
from nonresponse.formula.encode import encode, reencode
from nonresponse.formula.terms import parse_auxiliary, parse_model, parse_terms
from nonresponse.formula.working import WorkingModel, default_terms, parse_working, quadratic
from support.frames import study

Y, X, G, XY = (frozenset(names) for names in ("y", "x", "g", "xy"))
DATA = study()


def working(spec=None, formula="y ~ log(x + 9) * g", auxiliary=None, data=DATA):
    frame = Frame(data)
    model = parse_model(formula, frame, {})
    extra = parse_auxiliary(auxiliary, frame, {}, model.variables)
    terms = parse_working(spec, frame, {}, "propensity")
    further = [*terms.variables, *(extra.variables if extra else ())]
    sample = build_sample(frame, model.variables, further, requirements=CompleteRows())
    return WorkingModel(sample, terms, default_terms([model.response, model.predictors], extra))


def names(model, *missing):
    return [" ".join(basis.names[1:]) for basis in model.bases(missing)]


def test_the_default_is_main_effects_and_auxiliaries_as_written():
    model = working(formula="y ~ I(x^2) * C(copies)", auxiliary="z:aux + x")
    assert names(model, Y, XY) == [
        "x C(copies)[T.2] C(copies)[T.3] z:aux",
        "C(copies)[T.2] C(copies)[T.3] z:aux",
    ]
    assert (model.size(Y), model.size(XY)) == (5, 4)


def test_bases_share_one_standardised_matrix_and_have_no_missing_value():
    model = working("y * x + g * z")
    sample = model.sample
    bases = model.bases([pattern.missing for pattern in sample.patterns])
    for pattern, basis in zip(sample.patterns, bases, strict=True):
        assert basis.columns is bases[0].columns
        assert np.isfinite(basis.take(pattern.rows)).all()
        complete = basis.take(sample.complete)
        assert (complete[0] == 1).all()
        assert_allclose(complete[1:].mean(axis=1), 0, atol=1e-12)
        assert_allclose(complete[1:].std(axis=1), 1)


def test_a_pattern_is_coded_as_if_its_missing_terms_had_not_been_written():
    model = working("C(copies):g + C(copies):C(region)")
    assert len(model.bases([G])[0]) == 3 * 5


def test_collinear_terms_are_named_unless_the_default_caused_them():
    with collect() as findings:
        assert names(working("z + I(2 * z) + x"), Y) == ["z x"]
        assert names(working(auxiliary="poly(x, 2)"), G) == ["y x poly(x, 2)[2]"]
    (note,) = [note for note in findings.notes if note.startswith("Left out")]
    assert note.endswith("complete rows: I(2 * z).")


def test_a_variable_with_one_level_is_left_out():
    with collect() as findings:
        assert names(working("site * z", data=DATA.assign(site="a")), Y) == ["z"]
    assert any(note.startswith("site has only one level") for note in findings.notes)


def test_required_columns_are_added_where_observed_and_new():
    model = working("x")
    required = encode(model.sample, parse_terms("x + I(2 * x) + y + x:y", Frame(DATA), {}))
    with collect() as findings:
        assert names(model.extended(required), G, Y, X) == ["x y x:y", "x", "y"]
    assert findings.notes == []
    assert names(model, G) == ["x"]


def test_a_dict_sets_single_patterns():
    model = working({"y": "z", ("y", "x"): "1", "g": "x + g"})
    model.check_keys()
    with collect() as findings:
        assert names(model, Y, XY, X, G) == ["z", "", "y g[T.b] g[T.c]", "x"]
    assert findings.notes == [
        "The propensity model of the rows missing g cannot use its terms in g."
    ]
    assert [model.explicit(missing) for missing in (Y, XY, X)] == [True, True, False]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"z": "x"}, r"key \('z',\), but no row is missing exactly.*\('y',\)"),
        ({"xx": "z"}, "Did you mean 'x'"),
        ({("x", "y"): "z", ("y", "x"): "g"}, "two keys"),
        ("saturate", "Did you mean 'saturated'"),
        ("z + offset(x)", "offset"),
    ],
)
def test_faulty_arguments(spec, message):
    with pytest.raises(InputError, match=message):
        working(spec).check_keys()


def test_a_saturated_basis_spans_the_cells_that_occur():
    data = DATA[(DATA.g != "a") | (DATA.copies != 1)]
    model = working("saturated", "event ~ g + copies", data=data)
    event, everything = frozenset(["event"]), frozenset(["event", "g", "copies"])
    basis, empty = model.bases([event, everything])
    assert model.saturated(event)
    assert (len(basis), model.size(event), len(empty)) == (8, 8, 1)
    assert basis.names[1] == "g=a, copies=3"
    complete = data.iloc[model.sample.order[model.sample.complete]]
    design = basis.take(model.sample.complete).T
    fitted = design @ np.linalg.lstsq(design, complete.z)[0]
    assert_allclose(fitted, complete.groupby(["g", "copies"]).z.transform("mean"))


def test_saturated_refusals():
    with pytest.raises(InputError, match="x is continuous"):
        working("saturated", "event ~ g + x").size(G)
    cell = (DATA.g == "b") & (DATA.copies == 2)
    model = working(
        "saturated", "event ~ g + copies", data=DATA.assign(event=DATA.event.mask(cell))
    )
    with pytest.raises(InputError, match=rf"none has g=b, copies=2 \({cell.sum()} incomplete rows"):
        model.bases([frozenset(["event"])])


def test_quadratic_drops_dependent_products():
    model = working("z + g + I(x > 0)")
    basis = quadratic(model.bases([Y])[0])
    assert basis.names[5:] == [
        "z^2",
        "z:g[T.b]",
        "z:g[T.c]",
        "z:I(x > 0)",
        "g[T.b]:I(x > 0)",
        "g[T.c]:I(x > 0)",
    ]
    assert_allclose(reencode(basis.columns, model.sample.variables), basis.columns.values)


def test_unscale_gives_coefficients_in_the_original_units():
    model = working("z + x")
    basis, rows = quadratic(model.bases([X])[0]), model.sample.complete
    z = model.sample.variables["z"].values[rows]
    standard = np.linalg.lstsq(basis.take(rows).T, 1 + 2 * z + 3 * z**2)[0]
    assert_allclose(basis.unscale() @ standard, [1, 2, 3])
