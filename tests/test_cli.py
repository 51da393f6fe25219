import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import nonresponse as nr
from nonresponse.cli import main, output


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "study.csv"
    row = np.arange(600)
    data = nr.simulate.nonmonotone(600, seed=0).data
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
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(result.stdout)), expected)


def test_the_summary_and_csv(study):
    fit = nr.glm("Y ~ A", nr.read(study), "binomial")
    command = ("fit", study, "Y ~ A", "--family", "binomial", "--exponentiate", "--alpha", 0.1)
    assert run(*command).stdout == f"{fit.summary(alpha=0.1, exponentiate=True)}\n"
    table = pd.read_csv(io.StringIO(run(*command, "--format", "csv").stdout))
    pd.testing.assert_frame_equal(table, fit.tidy(exponentiate=True, alpha=0.1))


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
