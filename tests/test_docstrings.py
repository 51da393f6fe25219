"""Each public function and class describes its arguments, and its examples print what they show."""

import doctest
import inspect
import re

import pytest

import nonresponse as nr
from support.rscript import run_r, unavailable

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (nr, nr.datasets, nr.simulate, nr.r)
    for name in module.__all__
    if callable(value := getattr(module, name))
    and not (isinstance(value, type) and issubclass(value, Exception))
}


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"nonresponse.Fit"}))
def test_every_argument_is_described(name):
    described = re.findall(r"^(\w+(?:, \w+)*)\n    ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(", ".join(described).split(", "))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples(name, tmp_path, monkeypatch):
    if name in ("nonresponse.r.mice", "nonresponse.r.to_r"):
        if not nr.r.available():
            unavailable("R or rpy2 is not installed")
        run_r("TRUE", packages=["nonresponse" if name.endswith("to_r") else "mice"])
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures
