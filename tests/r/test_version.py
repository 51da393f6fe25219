"""The two packages are released together."""

import re
from pathlib import Path

import nonresponse as nr
from nonresponse.version import R_PROTOCOL
from support.rscript import run_r

SOURCE = Path(__file__).parents[2] / "r_wrapper"


def test_they_have_one_version_and_one_protocol():
    description = (SOURCE / "DESCRIPTION").read_text(encoding="utf-8")
    assert re.findall(r"^Version: (.*)", description, re.MULTILINE) == [nr.__version__]
    citation = (SOURCE.parent / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [nr.__version__]
    assert f"\nprotocol <- {R_PROTOCOL}L\n" in (SOURCE / "R/install.R").read_text(encoding="utf-8")


def test_rs_citation_gives_the_authors_and_that_version(r_library):
    found = run_r("format(citation('nonresponse'), 'text')", packages=["nonresponse"])
    assert "The nonresponse authors" in " ".join(found.split())
    assert f"version {nr.__version__}" in " ".join(found.split())
