import dataclasses
import inspect
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import nonresponse as nr
from nonresponse.cli import main, output
from nonresponse.registry import TARGETS


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "study.csv"
    row = np.arange(600)
    data = nr.simulate.nonmonotone(600, seed=0).data
    data = data.assign(t=1 + row * 7 % 11, dead=row % 5 > 0, pair=row // 2, visit=row % 2)
    data.assign(g=np.array(["u", "v"])[row % 2], w=1 + row % 3, site=row // 10).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize(
    ("formula", "flags", "target", "keywords"),
    [
        (
            "Y ~ A + C1",
            "--family binomial --link probit",
            nr.glm,
            {"family": "binomial", "link": "probit"},
        ),
        ("C2", "--by g --auxiliary Y+A", nr.mean, {"by": "g", "auxiliary": "Y+A"}),
        ("Y + g", "--target proportions --method cc", nr.proportions, {"method": "cc"}),
        (
            "Y ~ A",
            "--counts w --variance sandwich",
            nr.glm,
            {"counts": "w", "variance": "sandwich"},
        ),
        (
            "Y ~ A",
            "--weights w --survey-strata g --method cc",
            nr.glm,
            {"weights": "w", "survey_strata": "g", "method": "cc"},
        ),
        ("Y ~ A", "--cluster site", nr.glm, {"cluster": "site"}),
        ("C2", "--q 0.25,0.5 --auxiliary C1", nr.quantile, {"q": [0.25, 0.5], "auxiliary": "C1"}),
        ("w ~ C2", "--target ordinal --link probit", nr.ordinal, {"link": "probit"}),
        ("w ~ C2", "--baseline 2 --subset t>3", nr.multinomial, {"baseline": 2, "subset": "t>3"}),
        ("t ~ C2", "--family negative-binomial", nr.glm, {"family": "negative-binomial"}),
        ("Surv(t, dead) ~ Y", "--target survival --times 3", nr.survival, {"times": [3]}),
        ("Surv(t, dead) ~ C2", "--ties breslow", nr.cox, {"ties": "breslow"}),
        ("Surv(t, dead) ~ C2", "--times 3,6", nr.aalen, {"times": [3, 6]}),
        (
            "C2 ~ visit",
            "--id pair --time visit --correlation exchangeable",
            nr.gee,
            {"id": "pair", "time": "visit", "correlation": "exchangeable"},
        ),
        (
            "Y ~ g + C2",
            "--treatment g --family binomial --scale odds-ratio",
            nr.effect,
            {"treatment": "g", "family": "binomial", "scale": "odds-ratio"},
        ),
        (
            "C2 ~ Y",
            "--assume probit --errors t(5) --tilt C2=-0.2",
            nr.glm,
            {"assume": nr.DiscreteChoice(errors=stats.t(5), tilt={"C2": -0.2})},
        ),
        (
            "C2 ~ C1",
            "--assume ccmv --propensity-for C2 1 --imputation-for C1+C2 1",
            nr.glm,
            {"assume": nr.CCMV(propensity={("C2",): "1"}, imputation={("C1", "C2"): "1"})},
        ),
        (
            "C2 ~ Y",
            "--assume no-self-censoring --fit logistic --max-order 1 --tilt Y=1.0=0.3",
            nr.glm,
            {"assume": nr.NoSelfCensoring(fit="logistic", max_order=1, tilt={"Y": {1: 0.3}})},
        ),
        (
            "t ~ C2 + w",
            "--assume covariate-mnar --law C2=normal --method acc",
            nr.glm,
            {"assume": nr.CovariateMNAR(law={"C2": "normal"}), "method": "acc"},
        ),
        (
            "C2 ~ t",
            "--fit bayes --chains 1 --draws 20 --seed 3 --point median",
            nr.glm,
            {"assume": nr.MAR(fit=nr.Bayes(chains=1, draws=20, seed=3, point="median"))},
        ),
        (
            "Y ~ A + C1",
            "--propensity Y --imputation A+Y+C1 --min-rows 0 --trim 0.5",
            nr.glm,
            {"assume": nr.MAR(propensity="Y", imputation="A+Y+C1", min_rows=0, trim=0.5)},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
def test_flags_give_the_fit_that_keywords_give(study, formula, flags, target, keywords):
    result = run("fit", study, formula, *flags.split(), "--format", "json")
    expected = target(formula, nr.read(study), **keywords).tidy()
    found = pd.DataFrame(json.loads(result.stdout)).astype({"df": float})
    found = found.fillna({"df": float("inf")})  # JSON has no inf
    pd.testing.assert_frame_equal(found, expected.astype({"df": float}))


def test_the_summary_and_csv(study):
    fit = nr.glm("Y ~ A", nr.read(study), "binomial")
    command = ("fit", study, "Y ~ A", "--family", "binomial", "--exponentiate", "--alpha", 0.1)
    assert run(*command).stdout == f"{fit.summary(alpha=0.1, exponentiate=True)}\n"
    table = pd.read_csv(io.StringIO(run(*command, "--format", "csv").stdout))
    pd.testing.assert_frame_equal(table, fit.tidy(exponentiate=True, alpha=0.1))


def test_every_argument_of_the_library_has_a_flag():
    known = {option.name for option in main.get_command(None, "fit").params}
    for name in TARGETS:
        _, _, *keywords = inspect.signature(getattr(nr, name)).parameters
        assert set(keywords) <= known
    for kind in nr.MAR, nr.CCMV, nr.DiscreteChoice, nr.NoSelfCensoring, nr.CovariateMNAR, nr.Bayes:
        assert {field.name for field in dataclasses.fields(kind)} <= known
    assert set(list(inspect.signature(nr.read).parameters)[1:]) <= known


def table(*arguments):
    return pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").stdout))


def test_the_users_own_equations(study, tmp_path):
    code = tmp_path / "mine.py"
    code.write_text("def psi(theta, rows):\n    return rows[['C2']] - theta['mu']\n")
    shared = "--auxiliary", "t", "--method", "ipw"
    solved = table("fit", study, f"{code}:psi", "--variables", "C2", "--start", "mu=0", *shared)
    expected = table("fit", study, "C2", *shared).assign(term="mu")
    pd.testing.assert_frame_equal(solved, expected, rtol=1e-5)


def test_the_other_commands_and_tables_agree_with_the_library(study, tmp_path):
    fit, analysis = nr.glm("C2 ~ t", nr.read(study)), (study, "C2 ~ t")
    expected = {
        "compare --choices cc,ccmv:ipw": nr.compare(fit, ["cc", "ccmv:ipw"]).tidy(),
        "sensitivity C2 --values -1,0": fit.sensitivity("C2", [-1, 0]).tidy(),
        "diagnostics --show balance": fit.diagnostics().balance,
        "fit --bootstrap 20 --seed 1 --interval normal": fit.bootstrap(20, "normal", 1).tidy(),
        "fit --contrast 2*t": fit.contrast("2*t").tidy(),
        "fit --show anova": fit.anova(),
        "margins t": fit.margins("t").tidy(),
        "fit --show weights": fit.weights.to_frame(),
        "fit --show predictions": fit.predict(interval=True),
        "fit --show models": pd.concat(fit.models, ignore_index=True),
    }
    for line, frame in expected.items():
        command, *rest = line.split()
        numbers = frame.select_dtypes("number")
        np.testing.assert_allclose(table(command, *analysis, *rest)[list(numbers)], numbers)
    assert run("fit", *analysis, "--format", "latex").stdout == fit.summary().to_latex()
    run("sensitivity", *analysis, "C2", "--values", "0,1", "--plot", tmp_path / "curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_curves_agree_with_the_library(study, tmp_path):
    data, formula, rows = nr.read(study), "Surv(t, dead) ~ Y", pd.DataFrame({"Y": [0, 1]})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    cox, plain = nr.cox(formula, data), nr.survival(formula, data, [3, 6]).survival(reference=1)
    expected = {
        "survival": plain.tidy(),
        "survival --show restricted-means --alpha 0.1": plain.restricted_means(alpha=0.1),
        "survival --show differences --reference 1": plain.differences(),
        f"survival --target cox --rows {tmp_path / 'rows.csv'}": cox.survival(rows, [3, 6]).tidy(),
        "margins Y --target cox": cox.margins("Y", times=[3, 6]).tidy(),
    }
    for line, frame in expected.items():
        command, *rest = line.split()
        found, numbers = table(command, study, formula, *rest, "--times", "3,6"), frame.iloc[:, -5:]
        np.testing.assert_allclose(found[list(numbers)], numbers)


def test_the_report(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("report", study, "C2 ~ t", "--choices", "", "--sensitivity", "", "--title", "Ours")
    assert result.stdout == "study-report.html\n"
    page = (tmp_path / "study-report.html").read_text()
    assert "<h1>Ours</h1>" in page
    assert "Other assumptions" not in page


def test_patterns(study):
    found = nr.patterns(nr.read(study), ["Y", "C2"], counts="w")
    command = ("patterns", study, "Y", "C2", "--counts", "w")
    assert run(*command).stdout == f"{found}\n"
    assert json.loads(run(*command, "--format", "json").stdout) == found.table.to_dict("records")


def test_output_is_safe_for_spreadsheets_and_json_parsers(capsys):
    table = pd.DataFrame({"=a": ["=1+1", "@b"], "x": [-1.5, np.nan], "y": [np.inf, 1]})
    output.write(table, "csv")
    assert capsys.readouterr().out == "'=a,x,y\n'=1+1,-1.5,inf\n'@b,,1.0\n"
    output.write(table, "json")
    assert json.loads(capsys.readouterr().out) == [
        {"=a": "=1+1", "x": -1.5, "y": None},
        {"=a": "@b", "x": None, "y": 1},
    ]


def test_reader_flags_and_doubts_only_about_columns_in_use(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("x,y,sex\n1,1,Male\n9,lost,male\n3,9,Male\n")
    result = run("patterns", path, "x", "--column-na", "x", "9")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "2 complete" in result.stdout
    result = run("patterns", path)
    assert result.exit_code == 2
    assert "'lost'" in result.stderr
    assert "in --na-values, or" in result.stderr
    result = run("patterns", path, "--na-values", "lost", "--format", "json")
    assert len(json.loads(result.stdout)) == 2
    [line] = result.stderr.splitlines()
    assert line.startswith("Warning: The column 'sex'")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Y ~ C11"], "'C1'"),
        (["Y ~ A", "--by", "g"], "--by belongs to --target mean"),
        (["Y ~ A", "--assume", "mra"], "--assume 'mra' is not one of"),
        (["Y ~ A", "--id", "pair"], "needs --time"),
        (["Y ~ A", "--tilt", "Y"], "as in --tilt income=0.5"),
        (["Y ~ A", "--tilt", "Y=1", "--tilt", "Y=2"], "twice"),
        (["Y ~ A", "--draws", "50"], "--draws has no effect without --fit bayes"),
        (["Y ~ A", "--interval", "normal"], "--interval has no effect without --bootstrap"),
        (["Y ~ A", "--max-order", "2"], "no option 'max_order'"),
        (["Y ~ A", "--assume", "probit", "--errors", "t"], "such as logistic or t(5)"),
        (["Y ~ A", "--plot", "study.csv"], "ends in .png"),
        (["Y ~ A", "--show", "weights", "--bootstrap", "20"], "one at a time"),
        (["absent.py:psi", "--variables", "Y", "--start", "0"], "Cannot load absent.py"),
        (["Y ~ A", "--trim", "2"], "--trim"),
        (["Y ~ A", "--alpha", "2"], "alpha"),
        (["Y ~ A", "--sheet", "a"], "Leave out --sheet."),
    ],
)
def test_bad_input_is_one_message_and_status_2(study, arguments, message):
    result = run("fit", study, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    assert message in line


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "nonresponse", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--survey-strata" in done.stdout
    assert "numpy" not in done.stderr
