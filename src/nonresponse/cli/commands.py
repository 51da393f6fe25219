"""The `nonresponse` command. NumPy and pandas are imported only once there is work to do."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import click

import nonresponse as nr
from nonresponse.cli import flags, output, tables
from nonresponse.cli.analysis import fit_from, imputing, read_from, take_choices
from nonresponse.cli.flags import Flag
from nonresponse.cli.values import converted, refuse_without
from nonresponse.errors import InputError
from nonresponse.registry import ASSUMPTIONS, TARGETS, resolve

_FILE = click.argument("file", type=click.Path(allow_dash=True))
_CHECKS = ["findings", "weights", "balance", "overlap", "tests", "influential", "imputed"]


class _Group(click.Group):
    command_class = output.Command

    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of an analysis."""
        return list(self.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """A command gets its flags when it is asked for, so that they follow the registry."""
        command = super().get_command(ctx, cmd_name)
        if isinstance(command, output.Command):
            arguments = [each for each in command.params if isinstance(each, click.Argument)]
            command.params = [*arguments, *chain(*command.groups().values())]
        return command


@click.group(
    cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(nr.__version__, prog_name="nonresponse")
def main() -> None:
    """Estimates with honest standard errors from data with missing values.

    FILE may be CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R's, or a zip of one; - is
    standard input.

    \b
      nonresponse patterns study.csv
      nonresponse fit study.csv "sbp ~ age + bmi" --auxiliary "income + smoker"
      nonresponse report study.csv "sbp ~ age + bmi" --auxiliary "income + smoker"
    """


def _analysis(*outputs: Flag) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command that fits FORMULA to FILE, with these flags for its output."""
    command = main.command(groups=lambda: {"Output": outputs, **flags.analysis()})
    return lambda function: command(_FILE(click.argument("formula")(function)))


_LONG = (
    Flag("id", "COLUMN", "The subject."),
    Flag("time", "COLUMN", "The planned visit."),
    Flag("by", "COLUMN", "The arm, or another factor by which to count dropout."),
    flags.one_of("show", ["patterns", "dropout", "profiles"], "The table to print, and to plot"),
)


@main.command(
    groups=lambda: {
        "Options": (flags.COUNTS, flags.FORMAT, flags.PLOT),
        "Long data": _LONG,
        **flags.READING,
    }
)
@_FILE
@click.argument("variables", nargs=-1)
def patterns(file: str, variables: tuple[str, ...], **given: Any) -> None:
    """Show which values are missing, and in which combinations.

    VARIABLES are names of columns; by default, all of them.

    \b
      nonresponse patterns trial.csv change --id patient --time visit --by arm
    """
    columns = flags.chosen([flags.COUNTS, *_LONG[:-1]], given)
    data = read_from(file, given, [*variables, *columns.values()] if variables else None)
    names = variables[0] if len(variables) == 1 else list(variables) or None
    found = nr.patterns(data, names, **columns)
    output.save_plot(given, found.plot, kind=given["show"])
    if given["show"] == "patterns":
        output.show(given["format"], lambda: found.table, found.summary)
    else:
        output.show(given["format"], partial(getattr, found, given["show"]))


@_analysis(
    *flags.SCALE,
    flags.FORMAT,
    flags.PLOT,
    flags.one_of("show", ["estimates", *tables.OF_A_FIT], "The table to print"),
    Flag("contrast", "TEXT", "Estimate and test this instead, such as 'a - b'.", multiple=True),
    *flags.RESAMPLING,
    flags.PROGRESS,
)
def fit(file: str, formula: str, **given: Any) -> None:
    """Estimate a regression, mean, quantile, hazard or effect.

    FORMULA is written as in R, and is run as code. Only the columns that it and the options name
    are used.

    \b
      nonresponse fit study.csv "died ~ age + sbp" --family binomial --exponentiate
      nonresponse fit study.sav income --by region --auxiliary "age + education"
      nonresponse fit poll.csv "attend + vote" --target proportions --format csv
      nonresponse fit study.csv "grade ~ age + region" --target ordinal --show anova
      nonresponse fit study.csv "Surv(days, died) ~ age + sbp" --assume ccmv
      nonresponse fit visits.csv "score ~ arm * week" --id patient --time week
      nonresponse fit trial.csv "score ~ arm * C(week)" --id patient --time week --target mmrm
      nonresponse fit study.csv "sbp ~ drug + age" --treatment drug
      nonresponse fit study.csv mine.py:psi --variables "sbp + age" --start 0,1
    """
    _check_outputs(given)
    result = fit_from(file, formula, given)
    scale = flags.chosen(flags.SCALE, given)
    output.save_plot(given, result.plot, **scale)
    shown: Any = result
    if given["show"] != "estimates":
        output.show(
            given["format"], partial(tables.OF_A_FIT[given["show"]], result, given["alpha"])
        )
        return
    if given["contrast"]:
        shown = result.contrast(list(given["contrast"]))
    elif given["bootstrap"] is not None:
        options = flags.chosen([*flags.RESAMPLING, flags.SEED, flags.PROGRESS], given)
        shown = result.bootstrap(options.pop("bootstrap"), **options)
    output.show(given["format"], shown.tidy, shown.summary, **scale)


def _check_outputs(given: dict[str, Any]) -> None:
    asked = {
        "--show": given["show"] != "estimates",
        "--contrast": given["contrast"],
        "--bootstrap": given["bootstrap"] is not None,
    }
    if len(names := [name for name, is_asked in asked.items() if is_asked]) > 1:
        raise InputError(
            f"{names[0]} and {names[1]} print different tables. Ask for one at a time."
        )
    if asked["--show"] and given["exponentiate"]:
        raise InputError(f"--exponentiate does not apply to --show {given['show']}. Leave it out.")
    if not asked["--bootstrap"]:
        refuse_without("--bootstrap", flags.RESAMPLING, given)
    elif given["plot"] is not None:
        raise InputError("--plot draws sandwich intervals. Ask for it without --bootstrap.")


_IMPUTING = (
    Flag("m", "N", "The number of imputations. Default: 20.", type=int),
    Flag("seed", "N", "Default: 0.", type=int),
    Flag("analysis", "FORMULA", "The model whose interactions and transforms to allow for."),
    Flag("exclude", "COLUMN", "One to leave as it is, and not to use.", multiple=True),
    Flag("models", "[X=]NAME", "odds-ratio, normal or pmm.", multiple=True),
)


def _imputing_flags() -> dict[str, Sequence[Flag]]:
    shared = flags.flags_of(ASSUMPTIONS.values())
    return {
        "Imputing": _IMPUTING,
        "Why values are missing": [
            Flag("assume", "NAME", "mar (the default) or no-self-censoring.", default="mar"),
            *(f for f in shared if f.keyword in ("imputation", "tilt", "shift", "where")),
        ],
        "Survey design": flags.DESIGN[:-1],
        "Output": [
            flags.one_of("show", ["data", "summary"], "What to print"),
            flags.one_of("format", ["csv", "json"], "For the data"),
            flags.PLOT,
        ],
        **flags.READING,
    }


@main.command(groups=_imputing_flags)
@_FILE
def impute(file: str, **given: Any) -> None:
    """Fill in the missing values several times, for analyses made elsewhere.

    It prints the layout that mice's as.mids() reads: .imp is 0 for the data as they were, and
    then counts the imputations; .id numbers the rows.

    \b
      nonresponse impute study.csv --analysis "sbp ~ drug * age" --exclude id > imputed.csv
      nonresponse impute study.csv --show summary --plot imputed.png
    """
    groups, data = _imputing_flags(), read_from(file, given, None)
    stated = flags.chosen(groups["Why values are missing"][1:], given)
    stated = converted(stated, list(flags.declared(ASSUMPTIONS.values())), list(map(str, data)))
    options = flags.chosen([*_IMPUTING, *groups["Survey design"]], given) | imputing(given)
    found = nr.impute(data, assume=resolve(given["assume"], **stated), **options)
    output.save_plot(given, found.plot)
    if given["show"] == "summary":
        output.show("table", lambda: found.table, found.summary)
    else:
        output.write(found.long(), given["format"])


_AVERAGE = Flag("average", "NAME", "subjects (the default), or emmeans to weight levels equally.")


@_analysis(_AVERAGE, flags.SCALE[1], flags.FORMAT, flags.PLOT)
@click.argument("variable")
@click.argument("factors", nargs=-1)
def margins(file: str, formula: str, variable: str, factors: tuple[str, ...], **given: Any) -> None:
    """Give a factor's adjusted means and their differences, or a number's average slope.

    They are given at each level of the FACTORS. --reference is the level that is subtracted.

    \b
      nonresponse margins study.csv "died ~ drug * sex + age" drug sex --family binomial
      nonresponse margins study.csv "Surv(days, died) ~ drug + age" drug --target cox --times 365
      nonresponse margins trial.csv "change ~ C(visit) * (base + arm)" arm visit \\
        --target mmrm --id patient --time visit --reference placebo
    """
    options = _after_the_fit(given) | flags.chosen([_AVERAGE], given)
    found = fit_from(file, formula, given).margins(variable, list(factors), **options)
    output.save_plot(given, found.plot, alpha=given["alpha"])
    output.show(given["format"], found.tidy, found.summary, alpha=given["alpha"])


_CURVES = ["probabilities", "curves", "medians", "restricted-means", "differences"]


@_analysis(
    Flag("rows", "FILE", "For --target cox: a row of predictors for each curve."),
    flags.one_of("show", _CURVES, "The table to print"),
    flags.SCALE[1],
    flags.FORMAT,
    flags.PLOT,
)
def survival(file: str, formula: str, **given: Any) -> None:
    """Give survival curves, with medians, restricted means and differences.

    They are Kaplan and Meier's, or with --target cox a Cox model's. Means are restricted to the
    last of --times. --reference is the curve that is subtracted.

    \b
      nonresponse survival study.csv "Surv(days, died) ~ stage" --auxiliary age --plot curves.png
      nonresponse survival study.csv "Surv(days, died) ~ stage + age" --target cox --rows new.csv
    """
    given["target"] = given["target"] or "survival"
    options, alpha = _after_the_fit(given), given["alpha"]
    rows = None if given["rows"] is None else nr.read(given["rows"])
    found = fit_from(file, formula, given).survival(rows, **options)
    output.save_plot(given, found.plot, alpha=alpha)
    if given["show"] == _CURVES[0]:
        output.show(given["format"], found.tidy, found.summary, alpha=alpha)
    else:
        output.show(given["format"], getattr(found, given["show"].replace("-", "_")), alpha=alpha)


def _after_the_fit(given: dict[str, Any]) -> dict[str, Any]:
    """--reference and --times, which are taken from `given` where the fit has no use for them."""
    options = {"reference": given["reference"]}
    if given["arm"] is None:
        given["reference"] = None
    if given["target"] and "times" not in TARGETS[given["target"]].keywords:
        options["times"], given["times"] = given["times"], None
    return options


@_analysis(flags.CHOICES, flags.TERMS, *flags.SCALE, flags.FORMAT, flags.PLOT, flags.PROGRESS)
def compare(file: str, formula: str, **given: Any) -> None:
    """Repeat an analysis under several assumptions and methods.

    An analysis that cannot run keeps its row, with the reason.

    \b
      nonresponse compare study.csv "sbp ~ age + bmi" --plot forest.png
      nonresponse compare study.csv "sbp ~ age + bmi" --choices cc,mar:ipw,ccmv,mice
      nonresponse compare trial.csv "change ~ C(visit) * (base + arm)" \\
        --target mmrm --id patient --time visit --arm arm --reference placebo
    """
    from nonresponse.faces.comparison import compared_of

    choices = take_choices(given)
    result = nr.compare(fit_from(file, formula, given), choices, progress=given["progress"])
    scale = flags.chosen(flags.SCALE, given)
    terms = list(given["terms"]) or None
    output.save_plot(given, result.plot, terms=terms, **scale)
    table = partial(compared_of(result).rows, terms) if terms else result.tidy
    output.show(given["format"], table, partial(result.summary, terms=terms), **scale)


_VALUES = Flag(
    "values",
    "X,X,...",
    "The tilts, in log odds per unit: once, or once for each variable. Default: odds ratios up to "
    "3 per SD, or 10 for a level.",
    type=flags.numbers,
    multiple=True,
)


_ALONG = (
    Flag("kind", "NAME", "tilt (the default), or shift to add --values to the imputed values."),
    Flag("contrast", "TEXT", "Follow this instead, such as 'a - b'.", multiple=True),
)
_OTHER_ROWS = Flag("where_2", "CONDITION", "With --where, the rows of a second shift, for a grid.")


@_analysis(
    _VALUES,
    *_ALONG,
    _OTHER_ROWS,
    flags.TERMS,
    flags.NULL,
    *flags.SCALE,
    flags.one_of("show", ["estimates", "tipping-points"], "The table to print"),
    flags.FORMAT,
    flags.PLOT,
    flags.PROGRESS,
)
@click.argument("variable", nargs=-1, required=True)
def sensitivity(file: str, formula: str, variable: tuple[str, ...], **given: Any) -> None:
    """Let missingness depend on the missing value, and find tipping points.

    VARIABLE is one with missing values, or one of its levels as in region=north. Two give a grid.

    \b
      nonresponse sensitivity study.csv "sbp ~ drug + age" sbp --terms drug --plot curve.png
      nonresponse sensitivity poll.csv vote vote --auxiliary age --null 0.5
      nonresponse sensitivity study.csv "sbp ~ drug" sbp --method mi --kind shift --where drug==1
    """
    values = given["values"][0] if len(given["values"]) == 1 else list(given["values"]) or None
    options = flags.chosen([flags.TERMS, flags.NULL, flags.PROGRESS, *_ALONG], given)
    if given["where"] is None:
        refuse_without("--where", [_OTHER_ROWS], given)
    else:
        options["where"] = list(filter(None, [given["where"], given["where_2"]]))
        given["where"] = given["where"] if given["tilt"] or given["shift"] else None
    result = fit_from(file, formula, given).sensitivity(
        variable, values, alpha=given["alpha"], **options
    )
    scale = {"exponentiate": given["exponentiate"]}
    output.save_plot(given, result.plot, **scale)
    if given["show"] == "estimates":
        output.show(given["format"], result.tidy, result.summary, **scale)
    else:
        output.show(given["format"], lambda: result.tipping_points)


_KIND = Flag("kind", "NAME", "For --plot: balance, weights, patterns, laws, imputed or traces.")


@_analysis(flags.one_of("show", _CHECKS, "The table to print"), flags.FORMAT, flags.PLOT, _KIND)
def diagnostics(file: str, formula: str, **given: Any) -> None:
    """Check weights, overlap, balance and single rows, with advice.

    \b
      nonresponse diagnostics study.csv "sbp ~ age + bmi" --plot balance.png
      nonresponse diagnostics study.csv "sbp ~ age + bmi" --show balance --format csv
    """
    if given["plot"] is None:
        refuse_without("--plot", [_KIND], given)
    result = fit_from(file, formula, given).diagnostics()
    output.save_plot(given, result.plot, kind=given["kind"])
    summary = result.summary if given["show"] == "findings" else None
    output.show(given["format"], partial(getattr, result, given["show"]), summary)


_PAGE = (
    Flag("title", "TEXT", "The page's heading. Default: what is estimated."),
    flags.CHOICES,
    Flag(
        "sensitivity", "VARIABLE", "One to tilt; '' for none. Default: up to three.", multiple=True
    ),
    flags.TERMS,
    flags.NULL,
    *flags.SCALE,
    flags.PROGRESS,
)
_OUTPUT = Flag("output", "FILE", "Default: FILE's name with -report.html, in this folder.")


@_analysis(_OUTPUT, *_PAGE)
def report(file: str, formula: str, **given: Any) -> None:
    """Write the whole analysis, with its methods, as a web page.

    \b
      nonresponse report study.csv "sbp ~ age + bmi" --auxiliary income --output sbp.html
    """
    from nonresponse.reporting.report.document import report_path

    stem = "data" if file == "-" else Path(file).stem
    path = report_path(given["output"] or f"{stem}-report.html")
    options = flags.chosen(_PAGE, given) | {"choices": take_choices(given)}
    if "sensitivity" in options:
        options["sensitivity"] = list(filter(None, options["sensitivity"]))
    click.echo(fit_from(file, formula, given).report(path, **options))
