"""From a file and flags to a frame or a fit."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import nonresponse as nr
from nonresponse.cli import flags, values
from nonresponse.errors import InputError
from nonresponse.registry import (
    ASSUMPTIONS,
    MI_SETTINGS,
    TARGETS,
    Form,
    TargetSpec,
    implied_target,
    resolve,
)

if TYPE_CHECKING:
    import pandas as pd

    from nonresponse.faces.fit import Fit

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


def fit_from(file: str, formula: str, given: Mapping[str, Any]) -> "Fit":
    from nonresponse.api import estimate

    keywords = flags.chosen(
        [*flags.flags_of(TARGETS.values()), *flags.METHOD, *flags.DESIGN], given
    )
    named = given["target"] or getattr(ASSUMPTIONS.get(given["assume"]), "target", None)
    target = TARGETS[named or implied_target(_form_of(formula), keywords).name]
    _check_target_flags(target, keywords)
    models = flags.chosen([*flags.flags_of(ASSUMPTIONS.values()), *flags.by_pattern()], given)
    data = read_from(file, given, [formula, *keywords.values(), *models.values()])
    columns = list(map(str, data.columns))
    subject = values.function(formula) if target.form is Form.FUNCTION else formula
    keywords = values.converted(keywords, target.arguments, columns)
    if given["method"] == "mi":
        keywords["method"] = nr.MI(**imputing(given))
    return estimate(target.name, subject, data, assume=_assumption(given, columns), **keywords)


def take_choices(given: dict[str, Any]) -> Any:
    """The analyses to compare. Flags for a reference arm that the fit itself has no use for
    describe these, and are taken out of `given`."""
    names = given["choices"]
    if given["arm"] is None or getattr(ASSUMPTIONS.get(given["assume"]), "target", None):
        return names
    keywords = [key for key in ("arm", "reference", "strategy", "events") if given[key] is not None]
    stated = nr.ReferenceBased(**{key: given[key] for key in keywords})
    given.update(dict.fromkeys(keywords))
    known = {stated.strategy: stated} if "strategy" in keywords else stated.strategies()
    return {name: known.get(name, name) for name in names or [given["assume"], *known, "cc"]}


def imputing(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of multiple imputation."""
    chosen = flags.chosen([*flags.settings()[flags.IMPUTING], flags.SEED], given)
    return values.converted(chosen, MI_SETTINGS, ())


def _form_of(formula: str) -> Form:
    if values.FUNCTION.fullmatch(formula):
        return Form.FUNCTION
    if "~" not in formula:
        return Form.TERMS
    return Form.SURVIVAL if re.match(r"\s*Surv\s*\(", formula) else Form.REGRESSION


def _check_target_flags(target: TargetSpec, given: Collection[str]) -> None:
    required = [argument.keyword for argument in target.arguments if argument.required]
    for flag in flags.flags_of(TARGETS.values()):
        if flag.keyword in given and flag.keyword not in target.keywords:
            takers = [name for name, spec in TARGETS.items() if flag.keyword in spec.keywords]
            raise InputError(
                f"{flag.spelling} belongs to --target {' or '.join(takers)}, and the target here "
                f"is {target.name}. Leave it out, or change the formula or the target."
            )
        if flag.keyword in required and flag.keyword not in given:
            raise InputError(f"The target {target.name} needs {flag.spelling} {flag.metavar}.")


def _assumption(given: Mapping[str, Any], columns: Collection[str]) -> object:
    arguments = flags.chosen(flags.flags_of(ASSUMPTIONS.values()), given)
    declared = flags.declared(ASSUMPTIONS.values())
    arguments = values.converted(arguments, list(declared), columns)
    for keyword, pairs in flags.chosen(flags.by_pattern(), given).items():
        name = keyword.removesuffix("_for")
        if name in arguments:
            raise InputError(
                f"--{name} sets every pattern's terms and --{name}-for single patterns', so they "
                "cannot be combined. Leave one out."
            )
        arguments[name] = {tuple(values.names_in(key, columns)): terms for key, terms in pairs}
    unused, is_seeded = flags.settings(), given.get("bootstrap") is not None
    if given["method"] == "mi":
        is_seeded = bool(unused.pop(flags.IMPUTING))
    for argument, takers in declared.items():
        settings, name = argument.settings, argument.keyword
        if settings and given["assume"] in takers and given[name] == settings.name:
            own = unused.pop(flags.settings_words(argument, settings.name))
            arguments[name] = settings.load()(**flags.chosen([*own, flags.SEED], given))
            is_seeded = True
    for words, group in unused.items():
        values.refuse_without(words, group, given)
    if not is_seeded:
        values.refuse_without(" or ".join([*unused, "--bootstrap"]), [flags.SEED], given)
    return resolve(given["assume"], **arguments)


def _may_name(text: str) -> Callable[[str], bool]:
    """A test of whether `text` names a column. It errs only towards yes."""
    text = unicodedata.normalize("NFKC", text)
    everything = "\\" in text or _EVERY_COLUMN.search(text) is not None

    def may_name(column: str) -> bool:
        name = re.escape(unicodedata.normalize("NFKC", column))
        return everything or re.search(rf"(?<!\w){name}(?!\w)", text) is not None

    return may_name
