"""From a file and flags to a frame or a fit."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import nonresponse as nr
from nonresponse.cli import flags
from nonresponse.cli.assumption import assumption_from, names_in
from nonresponse.errors import InputError, nearest

if TYPE_CHECKING:
    import pandas as pd

_FUNCTION = re.compile(r"(.+\.py):(\w+)")
_EVERY_COLUMN = re.compile(r"(?<![\w.])\.(?![\w.])")


def read_from(
    file: str, given: Mapping[str, Any], mentions: Iterable[object] | None
) -> "pd.DataFrame":
    """With `mentions`, the arguments that may name columns, doubts about the others stay quiet."""
    from nonresponse.io.formats import read_file
    from nonresponse.io.options import Options

    options = flags.chosen(flags.READER, given)
    if options.get("delimiter") in ("tab", r"\t"):
        options["delimiter"] = "\t"
    if mentions is not None:
        options["needed"] = _may_name(" ".join(str(m) for m in mentions if m is not None))
    return read_file(file, Options(**options))


def fit_from(file: str, formula: str, given: Mapping[str, Any]) -> "nr.Fit":
    target = given["target"] or _implied_target(formula, given)
    _check_target_flags(target, given)
    keywords = flags.chosen([*flags.TARGET, *flags.METHOD, *flags.DESIGN], given)
    models = flags.chosen([*flags.ASSUMPTION, *flags.BY_PATTERN], given)
    data = read_from(file, given, [formula, *keywords.values(), *models.values()])
    columns = list(map(str, data.columns))
    subject: object = formula
    if target == "solve":
        subject = _function(formula)
        keywords["variables"] = names_in(keywords["variables"], columns)
        keywords["start"] = _start(keywords["start"])
        if "derivative" in keywords:
            keywords["derivative"] = _function(keywords["derivative"])
    if len(keywords.get("q", ())) == 1:
        keywords["q"] = keywords["q"][0]
    assume = assumption_from(given, columns)
    result: nr.Fit = getattr(nr, target)(subject, data, assume=assume, **keywords)
    return result


def _implied_target(formula: str, given: Mapping[str, Any]) -> str:
    if _FUNCTION.fullmatch(formula):
        return "solve"
    if "~" not in formula:
        return "mean" if given["q"] is None else "quantile"
    if re.match(r"\s*Surv\s*\(", formula):
        return "cox" if given["times"] is None else "aalen"
    return "gee" if given["id"] else "effect" if given["treatment"] else "glm"


def _check_target_flags(target: str, given: Mapping[str, Any]) -> None:
    for flag in flags.TARGET:
        is_taken, is_given = flag.keyword in flags.TARGETS[target], given[flag.keyword] is not None
        if is_given and not is_taken:
            takers = [name for name, keywords in flags.TARGETS.items() if flag.keyword in keywords]
            raise InputError(
                f"{flag.name} belongs to --target {' or '.join(takers)}, and the target here is "
                f"{target}. Leave it out, or change the formula or the target."
            )
        if is_taken and not is_given and flag.keyword in flags.REQUIRED:
            raise InputError(f"The target {target} needs {flag.name} {flag.metavar}.")


def _function(text: str) -> Callable[..., Any]:
    """The file is the user's own code, and is run as an import would run it."""
    import runpy

    if not (found := _FUNCTION.fullmatch(text)):
        raise InputError(f"{text!r} must name a function in a file, as in equations.py:psi.")
    path, name = found.groups()
    try:
        names = runpy.run_path(path)
    except Exception as error:
        raise InputError(f"Cannot load {path}: {type(error).__name__}: {error}") from None
    if not callable(names.get(name)):
        raise InputError(f"{path} defines no function {name!r}.{nearest(name, names)}")
    return names[name]


def _start(text: str) -> list[float] | dict[str, float]:
    names, _, values = zip(*(each.rpartition("=") for each in text.split(",")), strict=True)
    try:
        numbers = list(map(float, values))
        named = dict(zip(filter(None, map(str.strip, names)), numbers, strict=any(names)))
    except ValueError:
        numbers, named = [], {}
    if not numbers or 0 < len(named) < len(numbers):
        raise InputError(f"--start {text!r} must be like 0,1 or, with distinct names, mu=0,sd=1.")
    return named or numbers


def _may_name(text: str) -> Callable[[str], bool]:
    """A test of whether `text` names a column. It errs only towards yes."""
    text = unicodedata.normalize("NFKC", text)
    everything = "\\" in text or _EVERY_COLUMN.search(text) is not None

    def may_name(column: str) -> bool:
        name = re.escape(unicodedata.normalize("NFKC", column))
        return everything or re.search(rf"(?<!\w){name}(?!\w)", text) is not None

    return may_name
