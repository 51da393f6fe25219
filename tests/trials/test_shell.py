"""A trial's analyses from the shell give what Python gives."""

import io

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.cli import main
from support.trial import FIXTURES, FORMULA, mmrm, trial

KEYS = ["--id", "id", "--time", "visit"]
REFERENCE = ["--assume", "reference-based", "--arm", "arm", "--reference", "placebo"]
JUMP = nr.ReferenceBased(arm="arm", reference="placebo")


def shell(command, *arguments):
    line = [command, str(FIXTURES / "trial.csv"), *arguments, *KEYS, "--format", "csv"]
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--target", "mmrm", "--variance", "model-based"], {"variance": "model-based"}),
        (["--covariance", "ar1,toeplitz", "--group", "arm"], {"covariance": "ar1", "group": "arm"}),
        (REFERENCE, {"assume": JUMP}),
    ],
)
def test_a_fit(flags, options):
    pd.testing.assert_frame_equal(shell("fit", FORMULA, *flags), mmrm(**options).tidy())


def test_margins_and_dropout():
    table = shell("margins", FORMULA, "arm", "visit", "--target", "mmrm", "--reference", "placebo")
    expected = mmrm().margins("arm", "visit", reference="placebo")
    assert_allclose(table["estimate"], expected.params)
    table = shell("patterns", "--by", "arm", "--show", "dropout")
    expected = nr.patterns(trial(), id="id", time="visit", by="arm").dropout
    assert_allclose(table["share"], expected["share"])
