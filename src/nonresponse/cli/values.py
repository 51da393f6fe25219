"""From the text of a flag to the value of an argument."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from nonresponse.cli import flags
from nonresponse.errors import InputError, nearest
from nonresponse.registry import Argument, Value

FUNCTION = re.compile(r"(.+\.py):(\w+)")


def converted(
    given: Mapping[str, Any], arguments: Sequence[Argument], columns: Collection[str]
) -> dict[str, Any]:
    """`given`, with those of `arguments` read further than click has read them."""
    readers: dict[Value, Callable[[Any], object]] = {
        Value.NUMBER_OR_NUMBERS: lambda numbers: numbers[0] if len(numbers) == 1 else numbers,
        Value.NAMED_NUMBERS: _start,
        Value.COLUMNS: lambda text: names_in(text, columns),
        Value.FUNCTION: function,
        Value.ALL_OR_TERMS: lambda text: True if text == "all" else text,
        Value.NAME_BY_VARIABLE: _name_by_variable,
        Value.NAME_OR_NAMES: lambda text: names_in(text, ()) if "," in text else text,
        Value.TILT: lambda settings: _tilt(settings, columns),
        Value.DISTRIBUTION: _errors,
    }
    chosen = (each for each in arguments if each.keyword in given and each.value in readers)
    return {**given, **{each.keyword: readers[each.value](given[each.keyword]) for each in chosen}}


def refuse_without(needed: str, dependants: Sequence[flags.Flag], given: Mapping[str, Any]) -> None:
    """A flag that would do nothing is a mistake."""
    for flag in dependants:
        if flags.chosen([flag], given):
            raise InputError(f"{flag.spelling} has no effect without {needed}. Leave it out.")


def names_in(text: str, columns: Collection[str]) -> list[str]:
    return [text] if text in columns else [name.strip() for name in re.split("[+,]", text)]


def _tilt(settings: Sequence[str], columns: Collection[str]) -> dict[str, Any]:
    tilt: dict[str, Any] = {}
    for setting in settings:
        subject, _, size = (part.strip() for part in setting.rpartition("="))
        try:
            amount = float(size if subject else "")
        except ValueError:
            raise InputError(
                f"{setting!r} must be a variable and a number, as in --tilt income=0.5 or --shift "
                "income=2, or with a level, --tilt region=north=0.5."
            ) from None
        name, _, level = (subject, "", "") if subject in columns else subject.partition("=")
        levels = tilt.get(name, {})
        if not isinstance(levels, dict) or level in levels or (levels and not level):
            raise InputError(f"--tilt or --shift is given twice for {name!r}. Keep one.")
        tilt[name] = levels | {level: amount} if level else amount
    return tilt


def _name_by_variable(settings: Sequence[str]) -> str | dict[str, str]:
    if all("=" in setting for setting in settings):
        return {name: law for name, _, law in (setting.rpartition("=") for setting in settings)}
    if len(settings) > 1:
        raise InputError("--law and --models take one name for all, or VARIABLE=NAME for each.")
    return settings[0]


def _errors(text: str) -> object:
    if text in ("normal", "gumbel"):
        return text
    from scipy import stats

    name, _, rest = text.partition("(")
    family = getattr(stats, name.strip(), None)
    try:
        if isinstance(family, stats.rv_continuous):
            return family(*(flags.numbers(rest.removesuffix(")")) if rest.strip(") ") else ()))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"--errors {text!r} must be normal, gumbel, or a continuous distribution of scipy.stats "
        "with its parameters, such as logistic or t(5)."
    )


def function(text: str) -> Callable[..., Any]:
    """The file is the user's own code, and is run as an import would run it."""
    import runpy

    if not (found := FUNCTION.fullmatch(text)):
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
