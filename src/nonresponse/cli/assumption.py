"""From flags to an assumption."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import nonresponse as nr
from nonresponse.cli import flags
from nonresponse.errors import InputError

if TYPE_CHECKING:
    from nonresponse.assumptions.base import Assumption


def assumption_from(given: Mapping[str, Any], columns: Collection[str]) -> "Assumption":
    from nonresponse.assumptions import resolve

    arguments = flags.chosen(flags.ASSUMPTION, given)
    if "tilt" in arguments:
        arguments["tilt"] = _tilt(arguments["tilt"], columns)
    if "law" in arguments:
        arguments["law"] = _law(arguments["law"])
    if "errors" in arguments:
        arguments["errors"] = _errors(arguments["errors"])
    if arguments.get("shared") == "all":
        arguments["shared"] = True
    for keyword, pairs in flags.chosen(flags.BY_PATTERN, given).items():
        name = keyword.removesuffix("_for")
        if name in arguments:
            raise InputError(
                f"--{name} sets every pattern's terms and --{name}-for single patterns', so they "
                "cannot be combined. Leave one out."
            )
        arguments[name] = {tuple(names_in(missing, columns)): terms for missing, terms in pairs}
    if arguments.get("fit") == "bayes" and given["assume"] == "mar":
        arguments["fit"] = nr.Bayes(**flags.chosen([*flags.BAYES, flags.SEED], given))
    else:
        refuse_without("--fit bayes", flags.BAYES, given)
        if given.get("bootstrap") is None:
            refuse_without("--fit bayes or --bootstrap", [flags.SEED], given)
    return resolve(given["assume"], **arguments)


def refuse_without(needed: str, dependants: Sequence[flags.Flag], given: Mapping[str, Any]) -> None:
    """A flag that would do nothing is a mistake."""
    for flag in dependants:
        if flags.chosen([flag], given):
            raise InputError(f"{flag.name} has no effect without {needed}. Leave it out.")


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
                f"--tilt {setting!r} must be a variable and its log odds, as in income=0.5, or "
                "with a level, region=north=0.5."
            ) from None
        name, _, level = (subject, "", "") if subject in columns else subject.partition("=")
        levels = tilt.get(name, {})
        if not isinstance(levels, dict) or level in levels or (levels and not level):
            raise InputError(f"--tilt is given twice for {name!r}. Keep one.")
        tilt[name] = levels | {level: amount} if level else amount
    return tilt


def _law(settings: Sequence[str]) -> str | dict[str, str]:
    if all("=" in setting for setting in settings):
        return {name: law for name, _, law in (setting.rpartition("=") for setting in settings)}
    if len(settings) > 1:
        raise InputError("--law is either one name for all covariates, or VARIABLE=NAME for each.")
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
