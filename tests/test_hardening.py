"""Whatever the input, a call gives a finite result or one of the package's own errors.

Refusing everything would satisfy that, so a floor is set on the proportion that succeed.

EXAMPLES=5000 in the environment searches for longer.
"""

import os
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import nonresponse as nr

seeded = partial(
    settings,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
EXAMPLES = int(os.environ.get("EXAMPLES", "60"))

COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "positive": lambda rng, n: rng.exponential(size=n),
    "binary": lambda rng, n: rng.integers(2, size=n),
    "count": lambda rng, n: rng.poisson(2, n),
    "flag": lambda rng, n: pd.array(rng.random(n) < 0.5, dtype="boolean"),
    "text": lambda rng, n: rng.choice(["a", "b", "<c>"], n),
    "rare": lambda rng, n: (rng.random(n) < 0.04) * 1.0,
    "constant": lambda rng, n: np.ones(n),
    "huge": lambda rng, n: 1e12 * rng.normal(size=n),
    "tiny": lambda rng, n: 1e-12 * rng.normal(size=n),
    "wild": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "date": lambda rng, n: pd.to_datetime(rng.integers(400, size=n), unit="D"),
}
TAME = ["normal", "positive", "binary", "count"]
TERMS = ["a", "b", "a + b", "a * b", "a + c", "0 + a", "1", "I(a > 0) + c", "poly(c, 2) + b"]
ODD_TERMS = ["C(a)", "log(b)", "a:b:c", "ns(a, df=3)", "a + offset(c)", "a + I(2 * a)", "."]
METHODS = {
    nr.MAR: ["aipw", "ipw", "restricted", "regression", "cc"],
    nr.CCMV: ["aipw", "ipw", "regression", "mle"],
    nr.DiscreteChoice: ["ipw"],
    nr.NoSelfCensoring: ["aipw", "ipw", "efficient"],
    nr.CovariateMNAR: ["acc2", "acc", "xz1", "xz2", "el", "el2", "el-plugin", "el-marginal"],
}


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_frame(rng, outcome=None):
    n = pick(rng, [0, 1, 3, 6, 12, 30, 30, 90, 90, 90, 240, 240])
    kinds = {name: pick(rng, [*COLUMNS, *TAME * 4]) for name in "yabc"}
    kinds["y"] = outcome if outcome and rng.random() < 0.9 else kinds["y"]
    frame = pd.DataFrame({name: COLUMNS[kind](rng, n) for name, kind in kinds.items()})
    gone, driver, style = np.zeros(n, bool), frame["c"].rank(pct=True).to_numpy(), rng.random()
    for name in rng.permutation(list("yab"))[: rng.integers(4)]:
        rate = pick(rng, [0.02, 0.1, 0.1, 0.3, 0.3, 0.7])
        missing = driver < rate if style < 0.1 else rng.random(n) < 2 * rate * driver
        gone = missing | gone if style > 0.7 else missing
        frame[name] = frame[name].mask(gone)
    return frame.assign(
        t=np.ceil(rng.exponential(5, n)),
        d=rng.integers(2, size=n),
        w=rng.integers(4, size=n),
        id=np.arange(n) // 3,
        visit=np.arange(n) % 3,
        site=np.arange(n) // 3 % 6,
    )


def random_options(rng, kind=None):
    kind = kind or pick(rng, [nr.MAR, nr.MAR, nr.CCMV, nr.NoSelfCensoring, *METHODS])
    arguments = {"propensity": ["1", "saturated", "a * c"], "imputation": ["c", "saturated"]}
    arguments |= {"trim": [0.2], "min_rows": [0, 50], "tilt": [{"a": 0.5}, {"y": -2}]}
    arguments |= {"shared": [True], "max_order": [1]}
    if kind is nr.NoSelfCensoring:
        arguments["fit"] = ["robust", "logistic", "calibration"]
    own = {k: v for k, v in arguments.items() if k in kind.__dataclass_fields__}
    shared = {"auxiliary": ["c", "."], "weights": ["w"], "counts": ["w"], "cluster": ["site"]}
    shared |= {"survey_strata": ["d"], "variance": ["sandwich", "known-weights"]}

    def some(choices):
        return {name: pick(rng, values) for name, values in choices.items() if rng.random() < 0.12}

    return {"assume": kind(**some(own)), "method": pick(rng, METHODS[kind]), **some(shared)}


def random_call(rng, target):
    right = pick(rng, TERMS * 2 + ODD_TERMS)
    family, outcome = pick(
        rng,
        [("gaussian", None), ("binomial", "binary"), ("poisson", "count"), ("gamma", "positive")],
    )
    model = {"family": family, "link": "log" if rng.random() < 0.15 else None}
    data = random_frame(rng, outcome if target in ("glm", "gee", "effect", "covariate") else None)
    correlation = pick(rng, ["independence", "exchangeable", "ar1"])
    scale = pick(rng, ["difference", "ratio", "odds-ratio"])
    calls = {
        "mean": partial(nr.mean, pick(rng, ["y", "y + a"]), by=pick(rng, [None, "d", "b"])),
        "proportions": partial(nr.proportions, pick(rng, ["y", "d + a", "I(y > 0) + d"])),
        "quantile": partial(nr.quantile, "y", q=pick(rng, [0.5, [0.01, 0.9]])),
        "glm": partial(nr.glm, f"y ~ {right}", **model),
        "cox": partial(nr.cox, f"Surv(t, d) ~ {right}{pick(rng, ['', ' + strata(site)'])}"),
        "aalen": partial(nr.aalen, f"Surv(t, d) ~ {right}"),
        "gee": partial(
            nr.gee, f"y ~ {right}", id="id", time="visit", correlation=correlation, **model
        ),
        "effect": partial(nr.effect, f"y ~ d + {right}", treatment="d", scale=scale, **model),
        "solve": partial(nr.solve, lambda t, rows: rows.y - t[0], variables=["y", "a"], start=0),
    }
    if target == "gee" and len(data) >= ENOUGH_ROWS:  # design columns belong to the subject
        data[["w", "d"]] = data.groupby("id")[["w", "d"]].transform("first")
    if target == "covariate":
        data = data.dropna(subset="y")
        return partial(calls["glm"], data, **random_options(rng, nr.CovariateMNAR))
    return partial(calls[target], data, **random_options(rng))


def attempt(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.NonresponseWarning)
        try:
            return call()
        except nr.NonresponseError as error:
            assert len(str(error)) > 20
            return None


TARGETS = ["mean", "proportions", "quantile", "glm", "cox", "aalen", "gee", "effect", "solve"]
SEEDS = st.integers(0, 2**32).map(np.random.default_rng)


ENOUGH_ROWS = 30
FLOORS = dict.fromkeys([*TARGETS, "covariate"], 1 / 3)
FLOORS |= dict.fromkeys(["mean", "proportions", "quantile", "solve"], 1 / 2)
FLOORS |= dict.fromkeys(["covariate", "gee"], 1 / 4)
"""The least proportion of calls that must succeed, on the 7 frames in 12 with enough rows.

About a fifth of the options are invalid (a method that the assumption or target does not have, a
tilt of a complete variable), and a tenth of the frames have a degenerate column, which leaves 0.7.
A regression loses a further quarter to its formula and family, which leaves 0.5, and CovariateMNAR
another quarter to the families and links that it refuses, as gee does to needing subjects with
all three visits. Each floor is about two binomial standard errors lower, at 35 calls.
"""


def generators(name):
    return (np.random.default_rng([seed, *name.encode()]) for seed in range(EXAMPLES))


@pytest.mark.parametrize("target", FLOORS)
def test_every_target(target):
    succeeded = []
    for rng in generators(target):
        call = random_call(rng, target)
        if (fit := attempt(call)) is not None:
            assert np.isfinite(fit.params).all() and np.isfinite(fit.bse).all()
            assert np.isfinite(fit.weights).all()
            assert "Estimate" in attempt(lambda fit=fit: str(fit.summary()))
        if len(call.args[-1]) >= ENOUGH_ROWS * (3 if target == "gee" else 1):
            succeeded.append(fit is not None)
    assert np.mean(succeeded) >= FLOORS[target]


@pytest.mark.parametrize(("target", "seed"), [("effect", [45, *b"effect"]), ("gee", [1, 3])])
def test_no_numerical_error_escapes(target, seed):
    """Under the log link: an outcome that is always 1, and residuals that overflow."""
    fit = attempt(random_call(np.random.default_rng(seed), target))
    assert fit is None or np.isfinite(fit.bse).all()


def test_everything_that_follows_a_fit():
    """Of the six steps, only predictions and tilts are refused for most fits."""
    results = [follow_a_fit(rng) for rng in generators("steps")]
    assert "" not in results
    assert np.mean([result is not None for result in results]) >= 1 / 2


def follow_a_fit(rng):
    fits = (attempt(random_call(rng, pick(rng, TARGETS))) for _ in range(100))
    fit = next((fit for fit in fits if fit is not None), None)
    assert fit is not None, "100 calls in a row were refused"
    steps = [
        lambda: [fit.predict(interval=True), fit.models, fit.influence],
        lambda: fit.contrast(np.ones(len(fit.params))),
        lambda: fit.bootstrap(20, seed=0),
        lambda: fit.sensitivity(pick(rng, "yab"), [-0.5, 0, 0.5]),
        lambda: nr.compare(fit, ["cc", "ccmv"]),
        fit.diagnostics,
    ]
    return attempt(lambda: str(pick(rng, steps)()))


@seeded(max_examples=5 * EXAMPLES)
@given(text=st.text("ab yS~+*:()^-.,`01I[]'=|", max_size=14), rng=SEEDS)
def test_any_text_as_a_formula(text, rng):
    data = random_frame(rng)
    call = pick(rng, [nr.mean, nr.proportions, nr.quantile, nr.glm, nr.cox])
    left = {nr.glm: "y ~ ", nr.cox: "Surv(t, d) ~ "}.get(call, "") * (rng.random() < 0.7)
    fit = attempt(partial(call, left + text, data))
    assert fit is None or np.isfinite(fit.params).all()
    assert attempt(lambda: str(nr.patterns(data, pick(rng, [None, text])))) != ""


def test_random_text_that_is_a_formula_is_fitted():
    """Any sum of products of distinct, complete, continuous columns is a valid model."""
    for rng in generators("formulas"):
        data = pd.DataFrame(rng.normal(size=(40, 4)), columns=list("yabc"))
        a, b, c = rng.permutation(["a", "`b`", "I(c^2)"])
        text = f"y ~ {a}{pick(rng, '+*:/')}{b} {pick(rng, '+*:')} {c}{pick(rng, ['', '-1', '+0'])}"
        assert np.isfinite(attempt(partial(nr.glm, text, data)).params).all()


def test_random_text_that_is_a_table_is_read(tmp_path):
    for rng in generators("tables"):
        data = pd.DataFrame(rng.integers(100, size=(5, 3)), columns=list("abc"))
        data["b"] = data["b"].mask(rng.random(5) < 0.3)
        options = {"sep": pick(rng, ",;\t"), "na_rep": pick(rng, ["", "NA", "."])}
        data.to_csv(tmp_path / "table.csv", index=False, **options)
        np.testing.assert_array_equal(nr.read(tmp_path / "table.csv"), data)


@seeded(max_examples=EXAMPLES)
@given(content=st.binary(max_size=40) | st.text('ab1.,;"\t\n NA-', max_size=60).map(str.encode))
def test_any_bytes_as_a_file(content, tmp_path_factory):
    for suffix in "csv", "xlsx", "dta", "rds":
        path = tmp_path_factory.getbasetemp() / f"random.{suffix}"
        path.write_bytes(content)
        table = attempt(partial(nr.read, path))
        assert table is None or isinstance(table, pd.DataFrame)
