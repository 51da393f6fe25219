"""With no R on the PATH, or no rpy2."""

import os
import shutil
import subprocess
import sys

from support.rscript import unavailable

SCRIPT = """
import nonresponse as nr

data = nr.simulate.missing_covariate(300, seed=0).data
fit = nr.glm("Y ~ Z + M", data)
print(nr.r.available(), "mice" in nr.compare(fit).fits)
print(nr.compare(fit, ["mice"]).tidy()["reason"][0])
try:
    nr.r.to_r(fit)
except nr.NonresponseError as error:
    print(error)
"""


def printed_by(script, **changes):
    env = {name: value for name, value in os.environ.items() if name != "R_HOME"} | changes
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


def test_without_r_the_rest_works_and_the_error_says_how_to_get_it(tmp_path):
    first, *errors = printed_by(SCRIPT, PATH=str(tmp_path)).splitlines()
    assert first == "False False"
    assert ["apt-get install r-base-core r-cran-mice" in error for error in errors] == [True, True]


def test_without_rpy2_the_error_names_a_release_that_suits_this_r():
    if shutil.which("Rscript") is None:
        unavailable("R is not installed")
    first, *errors = printed_by(f"import sys; sys.modules['rpy2'] = None{SCRIPT}").splitlines()
    assert first == "False False"
    assert ["pip install 'rpy2" in error for error in errors] == [True, True]
