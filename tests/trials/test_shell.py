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


def test_a_tipping_grid_by_imputation():
    arms = ["arm == 'drug'", "arm == 'placebo'"]
    along = ["--kind", "shift", "--values", "0,2", "--where", arms[0], "--where-2", arms[1]]
    table = shell("sensitivity", FORMULA, "y", *REFERENCE, "--method", "mi", "--m", "3", *along)
    fit = mmrm(assume=JUMP, method=nr.MI(m=3))
    expected = fit.sensitivity("y", [0, 2], kind="shift", where=arms).tidy()
    assert_allclose(table[["estimate", "std_error"]], expected[["estimate", "std_error"]])


@pytest.mark.parametrize(
    ("flags", "reference"), [([], "placebo"), (["--arm", "arm", "--reference", "drug"], "drug")]
)
def test_the_primary_analysis_is_compared_with_a_strategy(flags, reference):
    choices = ["--choices", "mar,copy-reference"]
    table = shell("compare", FORMULA, "--target", "mmrm", *choices, *flags).set_index("analysis")
    copied = nr.ReferenceBased(arm="arm", reference=reference, strategy="copy-reference")
    for name, fit in {"mar": mmrm(), "copy-reference": mmrm(assume=copied)}.items():
        assert_allclose(table.loc[name, "estimate"][:-1], fit.params)
