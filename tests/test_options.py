"""Every option changes the result, is refused, or draws a warning."""

import warnings

import joblib
import numpy as np
import pytest

import nonresponse as nr
from nonresponse.registry import ASSUMPTIONS, TARGETS, resolve
from support.cohort import CALLS, data_for, trial
from support.frames import study

OTHER_VALUES = {
    "propensity": "I(z^2)",
    "imputation": "I(z^2)",
    "basis": "1",
    "marginal": "I(z^3) + z",
    "min_rows": 10_000,
    "trim": 0.7,
    "tilt": {"x": 0.5},
    "shift": {"x": 0.5},
    "model": "pattern",
    "shared": ["z"],
    "enrich": False,
    "iterate": True,
    "errors": "gumbel",
    "max_order": 1,
    "law": "normal",
    ("mar", "fit"): nr.Bayes(chains=2, draws=50, seed=0),
    ("no-self-censoring", "fit"): "logistic",
}
"""A value other than the default for each argument of an assumption."""


def frames(name):
    """Dropout in two stages, and then any patterns. An option need only matter in one."""
    data = study(400, 3)
    data["x"] = np.exp(data["x"] / 3)
    if name == "covariate-mnar":
        return [data.dropna(subset=["y", "g"])]
    return [data.assign(y=data["y"].where(data["x"].notna()), g=data["g"].fillna("a")), data]


def attempt(data, **options):
    """The estimates, or None if the call is refused; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            params = nr.glm("y ~ x + z", data, auxiliary="w + g", **options).params
        except nr.InputError:
            params = None
    return params, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name, spec in ASSUMPTIONS.items()
        if spec.target is None
        for method in [*spec.method_names, "cc"]
    ],
)
def test_an_assumptions_option_warns_exactly_if_it_has_no_effect(name, method):
    spec = ASSUMPTIONS[name]
    plain = [(data, attempt(data, assume=name, method=method)[0]) for data in frames(name)]
    plain = [(data, params) for data, params in plain if params is not None]
    for keyword in (argument.keyword for argument in spec.arguments if argument.keyword != "where"):
        assume = resolve(
            name, **{keyword: OTHER_VALUES.get((name, keyword), OTHER_VALUES.get(keyword))}
        )
        assert assume.changed_options() == [keyword], "add a value to OTHER_VALUES"
        is_read = spec.method(method).uses(keyword, assume)
        for data, before in plain:
            after, messages = attempt(data, assume=assume, method=method)
            if after is None:
                break
            is_same = np.allclose(after, before, rtol=1e-9, atol=0)
            assert (f"{keyword}= has no effect" in messages) != is_read, keyword
            assert is_read or is_same, keyword
            if not is_same:
                break
        else:  # naming the one model that a method has changes nothing, and is no mistake
            assert not (plain and is_read) or (keyword, method) == ("model", "restricted"), keyword


CHANGES = {
    "glm": {"family": "poisson", "link": "log"},
    "ordinal": {"link": "probit"},
    "multinomial": {"baseline": 2},
    "mean": {"by": "arm"},
    "proportions": {"by": "g"},
    "quantile": {"q": [0.3, 0.6], "by": "arm"},
    "cox": {"ties": "breslow", "id": "school"},
    "aalen": {"times": [2, 6], "id": "school"},
    "survival": {"times": [2, 6], "id": "school"},
    "gee": {"family": "poisson", "link": "log", "correlation": "ar1"},
    "mmrm": {"covariance": "ar1", "group": "arm"},
    "effect": {"family": "gaussian", "link": "probit", "scale": "ratio"},
    "solve": {"derivative": lambda theta, rows: np.zeros((len(rows), 3, 3))},
}
"""A value other than the default for each optional argument of a target."""
SHARED = {
    "weights": "w",
    "counts": "copies",
    "cluster": "school",
    "survey_strata": "region",
    "variance": "sandwich",
    "auxiliary": "w",
    "subset": "w > 1",
}


@pytest.mark.parametrize("target", TARGETS)
def test_the_options_of_targets_and_designs_have_an_effect(target):
    assert set(CHANGES[target]) == {a.keyword for a in TARGETS[target].arguments if not a.required}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if target == "mmrm":
            fit = nr.mmrm("y ~ arm * visit", trial(), id="id", time="visit")
        else:
            fit = CALLS[target](data_for(target))
        if formula := {"glm": "event ~ x", "gee": "high ~ arm"}.get(target):
            fit = fit.refit(formula=formula)
        for keyword, value in (CHANGES[target] | SHARED).items():
            try:
                is_same = fit.refit(**{keyword: value}).bse.iloc[0] == fit.bse.iloc[0]
            except nr.InputError:
                assert target == "mmrm" or keyword in ("id", "derivative"), keyword
                continue
            is_said = any(f"{keyword}= has no effect" in str(each.message) for each in caught)
            assert is_same == is_said, keyword


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cc", "auxiliary": "w"}, "auxiliary= has no effect"),
        ({"method": "cc", "assume": "ccmv"}, "assume= has no effect"),
        ({"method": "ipw", "auxiliary": "w", "assume": nr.MAR(propensity="z")}, "none uses w"),
        ({"method": "restricted", "assume": nr.MAR(enrich=False)}, "except in glm"),
        ({"assume": nr.MAR(basis="z")}, "a method that uses it: 'restricted'"),
    ],
)
def test_other_options_without_effect(options, message):
    with pytest.warns(nr.NonresponseWarning, match=message):
        nr.mean("y + z", study(300), **options)


@pytest.mark.filterwarnings("error")
def test_an_inherited_option_is_only_noted():
    fit = nr.mean("y", study(300), auxiliary="z", assume=nr.MAR(imputation="z"))
    assert "imputation= has no effect" in str(fit.refit(method="ipw").summary())
    assert "auxiliary= has no effect" in str(fit.refit(method="cc").summary())
    assert "no effect" not in str(nr.compare(fit, ["cc", "mar:ipw"]).summary())


def test_text_is_no_truth_value():
    fit = nr.glm("y ~ z", study(200))
    for call in (
        lambda: nr.MAR(enrich="False"),
        lambda: nr.MAR(iterate="no"),
        lambda: fit.tidy(exponentiate="False"),
        lambda: fit.summary(exponentiate="False"),
        lambda: fit.predict(interval="False"),
        lambda: fit.bootstrap(10, progress="False"),
    ):
        with pytest.raises(nr.InputError, match="must be True or False"):
            call()
    assert not nr.MAR(enrich=np.False_).enrich


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"family": "quasibinomial"}, None),
        ({"family": "betabinomial"}, None),
        ({"family": "inverse.gaussian"}, None),
        ({"family": "binomial", "link": "loglog"}, None),
        ({"family": "poisson", "link": "logit"}, None),
        ({"assume": "mnar"}, None),
        ({"assume": "mcar"}, None),
        ({"family": "poison"}, "poisson"),
        ({"method": "IPW"}, "ipw"),
        ({"assume": "no_self_censoring"}, "no-self-censoring"),
    ],
)
def test_a_hint_is_never_another_model(options, hint):
    with pytest.raises(nr.InputError, match="is not one of") as caught:
        nr.glm("event ~ z", study(100), **options)
    assert str(caught.value).partition("Did you mean ")[2] == (f"{hint!r}?" if hint else "")


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_the_multiprocessing_backend():
    fit = nr.mean("y", study(100), auxiliary="z")
    with joblib.parallel_config(backend="multiprocessing"):
        found = fit.bootstrap(12, seed=1, n_jobs=2)
    assert found.bse.equals(fit.bootstrap(12, seed=1).bse)


def test_too_little_memory_is_our_error(monkeypatch):
    monkeypatch.setattr("nonresponse.formula.matrix.multiply", lambda *_: np.empty(2**57))
    with pytest.raises(nr.NonresponseError, match="too little memory.*1.00 EiB") as caught:
        nr.glm("y ~ z", study(100))
    assert isinstance(caught.value, MemoryError)
