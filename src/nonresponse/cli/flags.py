"""The flags, in groups that commands share.

A flag is named after the keyword that it sets. One that is not given is None and is not passed on,
so defaults and checks live in the library alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from nonresponse.registry import (
    ASSUMPTIONS,
    DEFAULT_ASSUMPTION,
    MI_SETTINGS,
    TARGETS,
    Argument,
    AssumptionSpec,
    TargetSpec,
    Value,
)


class Flag(click.Option):
    """The option `spelling`, such as --min-rows, which sets `keyword`, such as min_rows."""

    def __init__(self, keyword: str, metavar: str | None, help: str, **settings: Any) -> None:
        self.keyword, self.spelling = keyword, "--" + keyword.replace("_", "-")
        super().__init__([self.spelling], metavar=metavar, help=help, **settings)


def chosen(flags: Sequence[Flag], given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of those of `flags` that the user gave."""
    return {f.keyword: given[f.keyword] for f in flags if given[f.keyword] not in (None, ())}


def numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} must be numbers with commas between, such as 0.5,1.") from None


def one_of(keyword: str, choices: Sequence[str], help: str) -> Flag:
    """The first choice is the default."""
    text = f"{help}: {choices[0]} (the default), {', '.join(choices[1:])}."
    return Flag(keyword, "NAME", text, type=click.Choice(choices), default=choices[0])


_PAIRS: dict[str, Any] = {"multiple": True, "nargs": 2}
_READ_AS: dict[Value, Mapping[str, Any]] = {
    Value.INTEGER: {"type": int},
    Value.NUMBER: {"type": float},
    Value.BOOLEAN: {"type": bool},
    Value.NUMBERS: {"type": numbers},
    Value.NUMBER_OR_NUMBERS: {"type": numbers},
    Value.NAME_BY_VARIABLE: {"multiple": True},
    Value.TILT: {"multiple": True},
}


def declared(specs: Iterable[TargetSpec | AssumptionSpec]) -> dict[Argument, list[str]]:
    """Each distinct argument, with the names of those that take it."""
    takers: dict[Argument, list[str]] = {}
    for spec in specs:
        for argument in spec.arguments:
            takers.setdefault(argument, []).append(spec.name)
    return takers


def flags_of(specs: Iterable[TargetSpec | AssumptionSpec]) -> list[Flag]:
    """One for each keyword. Where it has several meanings, its help gives them in turn."""
    flags: dict[str, Flag] = {}
    by_name = {spec.name: spec for spec in specs}
    for argument, takers in declared(by_name.values()).items():
        owner, spec = takers[0], by_name[takers[0]]
        if isinstance(spec, AssumptionSpec) and spec.methods[1:]:
            readers = spec.readers(argument.keyword)
            owner += f", {readers[0]}" if len(readers) == 1 else ""
        flag = _flag(argument, "" if takers[1:] else f"{owner}: ")
        if earlier := flags.get(flag.keyword):
            earlier.help = f"{earlier.help} {flag.help}"
        flags.setdefault(flag.keyword, flag)
    return list(flags.values())


def by_pattern() -> list[Flag]:
    return [
        Flag(
            f"{name}_for", "'A + B' TERMS", f"--{name} for the rows missing just A and B.", **_PAIRS
        )
        for argument in declared(ASSUMPTIONS.values())
        if argument.value is Value.FORMULA_BY_PATTERN
        for name in [argument.keyword]
    ]


IMPUTING = "--method mi"


def settings() -> dict[str, list[Flag]]:
    """The flags that go with one value of another, under those words, such as "--fit bayes"."""
    return {IMPUTING: [_flag(each, f"{IMPUTING}: ") for each in MI_SETTINGS]} | {
        words: [_flag(each, f"{words}: ") for each in argument.settings.arguments]
        for argument in declared(ASSUMPTIONS.values())
        if argument.settings
        for words in [settings_words(argument, argument.settings.name)]
    }


def settings_words(argument: Argument, value: str) -> str:
    return f"{_flag(argument).spelling} {value}"


def _flag(argument: Argument, prefix: str = "") -> Flag:
    read_as = _READ_AS.get(argument.value, {})
    return Flag(argument.keyword, argument.metavar, prefix + argument.help, **read_as)


SEED = Flag("seed", "N", f"For {', '.join(settings())} and --bootstrap.", type=int)

COUNTS = Flag("counts", "COLUMN", "How many people each row stands for.")

METHOD = (
    Flag("method", "NAME", "One of the assumption's, such as aipw or mi; cc for complete cases."),
    Flag(
        "auxiliary", "TERMS", "Further variables that predict missingness or values; '.' for all."
    ),
    Flag("subset", "CONDITION", "Estimate in a subgroup, such as 'sex == 1'. It is run as code."),
)

DESIGN = (
    Flag("weights", "COLUMN", "Sampling weights."),
    COUNTS,
    Flag("cluster", "COLUMN", "Sampling units."),
    Flag("survey_strata", "COLUMN", "Sampling strata."),
    Flag("variance", "NAME", "adjusted (the default), sandwich, known-weights; mmrm: model-based."),
)

READER = (
    Flag("na_values", "VALUE", "A further value that means missing.", multiple=True),
    Flag("column_na", "COLUMN VALUE", "A value that means missing in one column.", **_PAIRS),
    Flag("text", "COLUMN", "A column to keep as written.", multiple=True),
    Flag("sheet", "NAME", "A workbook's sheet, a workspace's data frame, or a file in a zip."),
    Flag("encoding", "NAME", "The file's encoding, such as cp1250."),
    Flag("delimiter", "CHAR", "The character between cells, or 'tab'."),
    Flag("decimal", "CHAR", "The decimal mark: . or ,"),
    Flag("skip_rows", "N", "The number of rows above the header.", type=int),
    Flag("header_rows", "N", "The number of rows that the header takes.", type=int),
    Flag("empty_rows", "CHOICE", "keep or drop wholly blank rows. Default: auto."),
    Flag("labels", "yes|no", "Whether value labels replace codes. Default: yes.", type=bool),
)

READING = {"Reading the file": READER}


def analysis() -> dict[str, Sequence[Flag]]:
    """The flags of every command that fits, as the registry now stands."""
    targets = f"{', '.join(TARGETS)}. Default: what the formula and the flags below imply."
    *first, last = (
        f"{name} ({spec.gloss})" if spec.gloss else name for name, spec in ASSUMPTIONS.items()
    )
    return {
        "What to estimate": [
            Flag("target", "NAME", targets, type=click.Choice(list(TARGETS))),
            *flags_of(TARGETS.values()),
        ],
        "Why values are missing": [
            Flag("assume", "NAME", f"{', '.join(first)} or {last}.", default=DEFAULT_ASSUMPTION),
            *METHOD,
            *flags_of(ASSUMPTIONS.values()),
            *by_pattern(),
            *(flag for group in settings().values() for flag in group),
            SEED,
        ],
        "Survey design and variance": DESIGN,
        **READING,
    }


FORMAT = one_of("format", ["table", "csv", "json", "markdown", "latex"], "What to print")
PLOT = Flag("plot", "FILE", "Also save a figure, as .png, .pdf or .svg.")
PROGRESS = Flag(
    "progress", "yes|no", "Show a bar. Default: for long work in a terminal.", type=bool
)
TERMS = Flag("terms", "TERM", "An estimate to show. Default: all but an intercept.", multiple=True)
NULL = Flag(
    "null", "X", "The value that decides the conclusion. Default: 0 for effects.", type=float
)
CHOICES = Flag(
    "choices",
    "A,B,...",
    "The analyses: cc, mi, mice, an assumption, or one with a method as in mar:ipw or ccmv:all. "
    "Default: all that apply.",
    type=lambda text: [each.strip() for each in text.split(",") if each.strip()],
)

SCALE = (
    Flag("exponentiate", None, "Show odds, rate or hazard ratios.", is_flag=True),
    Flag("alpha", "P", "Intervals have level 1 - P. Default: 0.05.", default=0.05),
)

RESAMPLING = (
    Flag("bootstrap", "N", "Take standard errors and intervals from N resamples.", type=int),
    Flag("interval", "NAME", "--bootstrap: bca (the default), percentile or normal."),
    Flag("n_jobs", "N", "--bootstrap: worker processes; -1 for every core.", type=int),
)
