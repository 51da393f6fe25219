"""A target that is defined in one place works at every front door, and under every assumption."""

import inspect
import io
import subprocess
import sys
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse import registry
from nonresponse.api import estimate
from nonresponse.assumptions.base import Assumption, Joined
from nonresponse.cli import main
from nonresponse.errors import EstimationError
from nonresponse.formula.encode import encode_outcomes
from nonresponse.registry import ASSUMPTIONS, TARGETS, Argument, Form, Method, Reference, Value
from nonresponse.targets.base import Target
from nonresponse.targets.means.request import parse_named
from nonresponse.targets.request import Parsed, Request
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


class Moment(Target):
    """U = y^order - theta."""

    size, tests_zero = 1, False

    def __init__(self, columns, order):
        self.columns, self.order = columns, order
        self.title, self.names = f"Moment of order {order}", columns.names

    def solve(self, weight, start=None):
        return np.average(self._powers(weight), axis=1, weights=weight)

    def equations(self, theta, weight):
        return self._powers(weight) - theta[:, None], np.array([[weight.sum()]])

    def _powers(self, weight):
        return self.columns.values[:, : len(weight)] ** self.order


@dataclass(frozen=True)
class MomentRequest(Request):
    formula: str
    order: int

    @property
    def text(self):
        return self.formula

    def parse(self, frame, scope, exclude):
        terms = parse_named(self.formula, frame, scope, exclude, "formula")
        return Parsed(
            [terms], lambda sample: Moment(encode_outcomes(sample, terms).columns, self.order)
        )


@pytest.fixture
def moment():
    registry.target(
        "moment",
        "a moment",
        Form.TERMS,
        [Argument("order", "N", "the power. Default: 2.", Value.INTEGER, default=2)],
        [Reference("Pearson, 1894", "Pearson K (1894). Contributions to the theory of evolution.")],
        implied_by="order",
    )(lambda: MomentRequest)
    yield
    del TARGETS["moment"]


DATA = study(400)


def test_from_python(moment):
    fit = estimate("moment", "y", DATA, method="cc")
    assert_allclose(fit.params, (DATA["y"] ** 2).mean())
    assert_allclose(fit.refit(order=3).params, (DATA["y"] ** 3).mean())


@pytest.mark.parametrize("assume", ["mar", "ccmv", "probit", "no-self-censoring"])
def test_weighting_gives_the_mean_of_the_power(moment, assume):
    options = {"assume": assume, "method": "ipw", "variance": "sandwich"}
    fit = estimate("moment", "y", DATA, order=1, auxiliary="z", **options)
    same = nr.mean("y", DATA, auxiliary="z", **options)
    assert_allclose([fit.params, fit.bse], [same.params, same.bse], rtol=1e-8)


def test_every_assumption_runs_it_or_refuses_by_name(moment):
    fit = estimate("moment", "y", DATA, auxiliary="z")
    general = [name for name, spec in ASSUMPTIONS.items() if spec.target is None]
    table = nr.compare(fit, general).tidy().set_index("analysis")
    refusal = table.loc["covariate-mnar", "reason"]
    assert "CovariateMNAR" in refusal
    assert "Moment of order 2" in refusal
    assert (table.drop("covariate-mnar")["std_error"] > 0).all()


def test_from_the_shell(moment, tmp_path):
    DATA.to_csv(path := tmp_path / "study.csv", index=False)
    command = ["fit", str(path), "y", "--auxiliary", "z", "--order", "3", "--format", "csv"]
    expected = estimate("moment", "y", DATA, order=3, auxiliary="z").params
    for named in [], ["--target", "moment"]:
        printed = CliRunner().invoke(main, [*command, *named], catch_exceptions=False).stdout
        assert_allclose(pd.read_csv(io.StringIO(printed))["estimate"], expected)
    refused = CliRunner().invoke(main, [*command, "--target", "mean"])
    assert "--order belongs to --target moment" in refused.output
    assert "moment: the power." in CliRunner().invoke(main, ["fit", "--help"]).stdout


def report_of(fit, folder):
    return fit.report(folder / "r.html", choices=[], sensitivity=[]).read_text(encoding="utf-8")


def test_the_report_cites_it(moment, tmp_path):
    page = report_of(estimate("moment", "y", DATA, auxiliary="z"), tmp_path)
    assert "Moment of order 2 (Pearson, 1894)" in page
    assert "Pearson K (1894)" in page


@pytest.mark.parametrize("model", ["sequential", "pattern"])
def test_the_report_cites_the_missingness_model_that_was_used(model, tmp_path):
    page = report_of(nr.glm("y ~ x + z", DATA, assume=nr.MAR(model=model)), tmp_path)
    assert ("Robins JM, Gill RD (1997)" in page) == (model == "sequential")


def test_an_assumption_without_formulas_gets_its_own_estimator(monkeypatch):
    @dataclass(frozen=True)
    class Bare(Assumption):
        pass

    def join(assume, problem, method) -> Joined:
        raise EstimationError("Reached.")

    spec = registry.AssumptionSpec(lambda: (Bare, join), "bare", "Bare", "nothing", [Method("own")])
    monkeypatch.setitem(ASSUMPTIONS, "bare", spec)
    with pytest.raises(EstimationError, match="Reached"):
        nr.mean("y", DATA, auxiliary="z", assume="bare")


@pytest.mark.parametrize("name", TARGETS)
def test_a_public_function_agrees_with_its_declaration(name):
    spec, parameters = TARGETS[name], inspect.signature(getattr(nr, name)).parameters
    assert {field.name for field in fields(spec.kind)[1:]} == set(spec.keywords)
    for argument in spec.arguments:
        default = inspect.Parameter.empty if argument.required else argument.default
        assert parameters[argument.keyword].default == default


@pytest.mark.parametrize("spec", ASSUMPTIONS.values(), ids=ASSUMPTIONS)
def test_a_public_class_agrees_with_its_declaration(spec):
    assert {field.name for field in fields(spec.kind)} == {each.keyword for each in spec.arguments}


def test_the_help_needs_no_numpy():
    script = "import sys; sys.modules['numpy'] = None; from nonresponse.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", "--help"], capture_output=True, check=True
    )
    assert b"--treatment" in done.stdout
