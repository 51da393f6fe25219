"""The public names, signatures and flags. A release may add to them, and may change none."""

import inspect
import re
from pathlib import Path

import click

import nonresponse as nr
from nonresponse.cli import main
from nonresponse.faces.imputation import Imputations, PooledFits
from nonresponse.faces.inference import Pooled
from nonresponse.faces.margins import Margins
from nonresponse.faces.survival import Survival

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    kept = [p for p in parameters if p.name not in ("self", "unknown")]
    return str(found.replace(parameters=kept, return_annotation=found.empty))


def members(title, value):
    for name in dir(value):
        if not name.startswith("_") and name not in dir(str):
            member = inspect.getattr_static(value, name)
            yield f"{title}.{name}{signature(member) if inspect.isfunction(member) else ''}"


def public_api():
    for module in nr, nr.datasets, nr.simulate, nr.r:
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            is_made = value is nr.Fit or (isinstance(value, type) and issubclass(value, Exception))
            yield title + (signature(value) if callable(value) and not is_made else "")
    sample = nr.simulate.nonmonotone(1000, seed=0)
    fit = nr.glm(sample.formula, sample.data, sample.family)
    results = [fit, fit.summary(), fit.contrast("A"), fit.bootstrap(200, seed=0), fit.diagnostics()]
    results += [fit.sensitivity("Y", [0, 0.1]), nr.compare(fit, ["cc"]), nr.patterns(sample.data)]
    for kind in *map(type, results), Margins, Survival, Imputations, PooledFits, Pooled:
        yield from members(kind.__name__, kind)
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            yield f"$ nonresponse {name} {' '.join(parameter.opts + parameter.secondary_opts)}"


def test_the_api_is_as_pinned():
    """After adding to the API, run this file as a script to pin the addition."""
    assert list(public_api()) == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_reference_mentions_every_name():
    reference = (PINNED.parents[1] / "docs/reference.md").read_text(encoding="utf-8")
    lines = [line for line in PINNED.read_text(encoding="utf-8").splitlines() if line[0] != "$"]
    names = {line.split("(")[0].split(".")[-1] for line in lines}
    assert names - set(re.findall(r"\w+", reference)) == set()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in public_api()), encoding="utf-8")
