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


class Option(click.Option):
    """One that knows its heading in the help."""

    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


def add(groups: Mapping[str, Sequence[Flag]]) -> Callable[[_Function], _Function]:
    """A decorator that gives a command these flags, in this order and under these headings."""

    def decorate(function: _Function) -> _Function:
        for heading, flags in reversed(list(groups.items())):
            for flag in reversed(flags):
                settings = {"metavar": flag.metavar, "help": flag.help, **flag.settings}
                option = click.option(flag.name, cls=Option, heading=heading, **settings)
                function = option(function)
        return function

    return decorate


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
    return Flag(keyword, "NAME", text, {"type": click.Choice(choices), "default": choices[0]})


_INT, _FLOAT, _BOOL, _NUMBERS = ({"type": kind} for kind in (int, float, bool, numbers))
_MANY = {"multiple": True}
_PAIRS = {"multiple": True, "nargs": 2}

TARGETS = {
    "glm": ("family", "link"),
    "mean": ("by",),
    "proportions": (),
    "quantile": ("q",),
    "cox": ("ties",),
    "aalen": ("times",),
    "gee": ("id", "time", "family", "link", "correlation"),
    "effect": ("treatment", "family", "link", "scale"),
    "solve": ("variables", "start", "derivative"),
}
"""Each target's function, and the keywords of `TARGET` that it takes."""

REQUIRED = ("id", "time", "treatment", "variables", "start")

TARGET = (
    Flag("family", "NAME", "gaussian (the default), binomial, poisson or gamma."),
    Flag("link", "NAME", "Such as logit, probit or log. Default: the family's canonical link."),
    Flag("by", "TERMS", "mean: the variables that define groups."),
    Flag("q", "P,P,...", "quantile: the probabilities. Default: 0.5.", _NUMBERS),
    Flag("ties", "NAME", "cox: efron (the default) or breslow."),
    Flag("times", "T,T,...", "aalen: the times of the cumulative coefficients.", _NUMBERS),
    Flag("id", "COLUMN", "gee: the subject."),
    Flag("time", "COLUMN", "gee: the visit."),
    Flag("correlation", "NAME", "gee: the working correlation. Default: independence."),
    Flag("treatment", "COLUMN", "effect: the two-level treatment."),
    Flag("scale", "NAME", "effect: difference (the default), ratio or odds-ratio."),
    Flag("variables", "'A + B'", "solve: the columns that the function reads."),
    Flag("start", "X,X,...", "solve: starting values, which may be named as in mu=0,sd=1."),
    Flag("derivative", "FILE.py:NAME", "solve: the function's derivative. Default: numerical."),
)

ASSUMPTION = (
    Flag("propensity", "TERMS", "The model for the gaps, or 'saturated'. Default: main effects."),
    Flag("imputation", "TERMS", "The model for the missing values, written in the same way."),
    Flag("min_rows", "N", "Pool or simplify patterns with fewer rows; 0 turns this off.", _INT),
    Flag("trim", "P", "A floor for the chance of being complete.", _FLOAT),
    Flag("tilt", "Y=X", "Add X to the log odds of missing Y, per unit; or Y=LEVEL=X.", _MANY),
    Flag("fit", "NAME", "mar: mle, bayes. no-self-censoring: auto, calibration, logistic, robust."),
    Flag("model", "NAME", "mar: auto (the default), hazard, pattern or sequential."),
    Flag("shared", "all|TERMS", "mar: the coefficients that dropout stages have in common."),
    Flag("basis", "TERMS", "mar, restricted: the augmentation terms. Default: quadratic."),
    Flag("enrich", "yes|no", "mar, restricted: trust the regression's form. Default: yes.", _BOOL),
    Flag("iterate", "yes|no", "mar, restricted: solve fully. Default: no, one step.", _BOOL),
    Flag("errors", "LAW", "probit: normal (the default), gumbel, or one of SciPy's such as t(5)."),
    Flag("max_order", "N", "no-self-censoring: the largest interaction with slopes.", _INT),
    Flag("law", "[X=]NAME", "covariate-mnar: the covariates' law, such as log-normal.", _MANY),
    Flag("marginal", "TERMS", "covariate-mnar: the outcome's mean given complete covariates."),
)

BY_PATTERN = tuple(
    Flag(f"{name}_for", "'A + B' TERMS", f"--{name} for the rows that lack just A and B.", _PAIRS)
    for name in ("propensity", "imputation", "basis")
)

BAYES = (
    Flag("prior_sd", "X", "--fit bayes: the prior's SD, for standardised terms.", _FLOAT),
    Flag("chains", "N", "--fit bayes: the number of chains. Default: 4.", _INT),
    Flag("draws", "N", "--fit bayes: the draws that each keeps. Default: 1000.", _INT),
    Flag("point", "NAME", "--fit bayes: mean (the default), median or mode."),
)
SEED = Flag("seed", "N", "For --fit bayes and --bootstrap.", _INT)

COUNTS = Flag("counts", "COLUMN", "How many people each row stands for.")

METHOD = (
    Flag("method", "NAME", "One of the assumption's, such as aipw or ipw; cc for complete cases."),
    Flag("auxiliary", "TERMS", "Further variables that predict gaps or values; '.' for all."),
)

DESIGN = (
    Flag("weights", "COLUMN", "Sampling weights."),
    COUNTS,
    Flag("cluster", "COLUMN", "Sampling units."),
    Flag("survey_strata", "COLUMN", "Sampling strata."),
    Flag("variance", "NAME", "adjusted (the default), sandwich or known-weights."),
)

READER = (
    Flag("na_values", "VALUE", "A further value that means missing.", _MANY),
    Flag("column_na", "COLUMN VALUE", "A value that means missing in one column.", _PAIRS),
    Flag("text", "COLUMN", "A column to keep as written.", _MANY),
    Flag("sheet", "NAME", "The sheet of a workbook."),
    Flag("encoding", "NAME", "The file's encoding, such as cp1250."),
    Flag("delimiter", "CHAR", "The character between cells, or 'tab'."),
    Flag("decimal", "CHAR", "The decimal mark: . or ,"),
    Flag("skip_rows", "N", "The number of rows above the header.", _INT),
    Flag("empty_rows", "CHOICE", "keep or drop wholly blank rows. Default: auto."),
    Flag("labels", "yes|no", "Whether value labels replace codes. Default: yes.", _BOOL),
)

READING = {"Reading the file": READER}

ANALYSIS = {
    "What to estimate": (
        Flag(
            "target",
            "NAME",
            f"{', '.join(TARGETS)}. Default: what the formula and the flags below imply.",
            {"type": click.Choice(list(TARGETS))},
        ),
        *TARGET,
    ),
    "Why values are missing": (
        Flag(
            "assume",
            "NAME",
            "mar (at random; the default), ccmv, probit, no-self-censoring or covariate-mnar.",
            {"default": "mar"},
        ),
        *METHOD,
        *ASSUMPTION,
        *BY_PATTERN,
        *BAYES,
        SEED,
    ),
    "Survey design and variance": DESIGN,
    **READING,
}

FORMAT = one_of("format", ["table", "csv", "json", "markdown", "latex"], "What to print")
PLOT = Flag("plot", "FILE", "Also save a figure, as .png, .pdf or .svg.")
PROGRESS = Flag("progress", "yes|no", "Show a bar. Default: for long work in a terminal.", _BOOL)
TERMS = Flag("terms", "TERM", "An estimate to show. Default: all but an intercept.", _MANY)
NULL = Flag("null", "X", "The value that decides the conclusion. Default: 0 for effects.", _FLOAT)
CHOICES = Flag(
    "choices",
    "A,B,...",
    "The analyses: cc, mice, an assumption, or one with a method as in mar:ipw or ccmv:all. "
    "Default: all that apply.",
    {"type": lambda text: [each.strip() for each in text.split(",") if each.strip()]},
)

SCALE = (
    Flag("exponentiate", None, "Show odds, rate or hazard ratios.", {"is_flag": True}),
    Flag("alpha", "P", "Intervals have level 1 - P. Default: 0.05.", {"default": 0.05}),
)

RESAMPLING = (
    Flag("bootstrap", "N", "Take errors and intervals from N resamples.", _INT),
    Flag("interval", "NAME", "--bootstrap: bca (the default), percentile or normal."),
    Flag("n_jobs", "N", "--bootstrap: worker processes; -1 for every core.", _INT),
)
