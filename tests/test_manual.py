"""The Python examples of the README and the manual run, page by page, from top to bottom."""

import re
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pytest

import nonresponse as nr
from nonresponse.registry import TARGETS
from support.rscript import unavailable

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    code = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))
    if ("nr.r." in code or '"mice"' in code) and not nr.r.available():
        unavailable("R, mice or rpy2 is not installed")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    with patch.dict(TARGETS):  # a page may register a target
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert names["nr"] is nr


def test_the_readme_shows_what_the_demo_prints(capsys):
    exec((ROOT / "examples/nhefs.py").read_text(encoding="utf-8"), {})
    assert capsys.readouterr().out in (ROOT / "README.md").read_text(encoding="utf-8")
