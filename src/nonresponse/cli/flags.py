"""The flags, in groups that commands share.

A flag is named after the keyword that it sets. One that is not given is None and is not passed on,
so defaults and checks live in the library alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import click

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Flag:
    keyword: str
    metavar: str | None
    help: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "--" + self.keyword.replace("_", "-")


def add(*flags: Flag) -> Callable[[_Function], _Function]:
    """A decorator that gives a command these flags, in this order."""

    def decorate(function: _Function) -> _Function:
        for flag in reversed(flags):
            option = click.option(flag.name, metavar=flag.metavar, help=flag.help, **flag.settings)
            function = option(function)
        return function

    return decorate


def chosen(flags: Sequence[Flag], given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of those of `flags` that the user gave."""
    return {f.keyword: given[f.keyword] for f in flags if given[f.keyword] not in (None, ())}


TARGETS = {"glm": ("family", "link"), "mean": ("by",), "proportions": ()}
"""Each target's function, and the keywords of `TARGET` that it takes."""

TARGET = (
    Flag("by", "TERMS", "For means: the variables that define groups."),
    Flag("family", "NAME", "For glm: gaussian (the default), binomial, poisson or gamma."),
    Flag("link", "NAME", "For glm: by default, the family's canonical link."),
)

ASSUMPTION = (
    Flag("propensity", "TERMS", "The model for the gaps, or 'saturated'. Default: main effects."),
    Flag("imputation", "TERMS", "The model for the missing values, written in the same way."),
    Flag("min_rows", "N", "Pool patterns with fewer rows; 0 turns this off.", {"type": int}),
    Flag("trim", "P", "A floor for the chance of being complete.", {"type": float}),
)

COUNTS = Flag("counts", "COLUMN", "How many people each row stands for.")

SHARED = (
    Flag("method", "NAME", "One of the assumption's, such as aipw or ipw; cc for complete cases."),
    Flag("auxiliary", "TERMS", "Further variables that predict gaps or values; '.' for all."),
    Flag("weights", "COLUMN", "Sampling weights."),
    COUNTS,
    Flag("cluster", "COLUMN", "Sampling units."),
    Flag("survey_strata", "COLUMN", "Sampling strata."),
    Flag("variance", "NAME", "adjusted (the default), sandwich or known-weights."),
)

ANALYSIS = (
    Flag(
        "target",
        None,
        "What to estimate. Default: glm if the formula has a ~, and otherwise mean.",
        {"type": click.Choice(list(TARGETS))},
    ),
    *TARGET,
    Flag("assume", "NAME", "Why values are missing. Default: mar, at random.", {"default": "mar"}),
    *ASSUMPTION,
    *SHARED,
)

FORMAT = Flag(
    "format",
    None,
    "Text to read (the default), or data for another program.",
    {"type": click.Choice(["table", "csv", "json"]), "default": "table"},
)

ESTIMATES = (
    Flag("exponentiate", None, "Show odds or rate ratios.", {"is_flag": True}),
    Flag("alpha", "P", "Intervals have level 1 - P. Default: 0.05.", {"default": 0.05}),
    FORMAT,
)

READER = (
    Flag(
        "na_values", "VALUE", "A further value that means missing. Repeatable.", {"multiple": True}
    ),
    Flag(
        "column_na",
        "COLUMN VALUE",
        "A value that means missing in one column. Repeatable.",
        {"multiple": True, "nargs": 2},
    ),
    Flag("text", "COLUMN", "A column to keep as written. Repeatable.", {"multiple": True}),
    Flag("sheet", "NAME", "The sheet of a workbook."),
    Flag("encoding", "NAME", "The file's encoding, such as cp1250."),
    Flag("delimiter", "CHAR", "The character between cells, or 'tab'."),
    Flag("decimal", "CHAR", "The decimal mark: . or ,"),
    Flag("skip_rows", "N", "The number of rows above the header.", {"type": int}),
    Flag("empty_rows", "CHOICE", "keep or drop wholly blank rows. Default: auto."),
    Flag("labels", "yes|no", "Whether value labels replace codes. Default: yes.", {"type": bool}),
)
