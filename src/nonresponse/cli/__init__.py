"""The `nonresponse` command. NumPy and pandas are imported only once there is work to do."""

from typing import Any

import click

import nonresponse as nr
from nonresponse.cli import flags, output
from nonresponse.cli.analysis import fit_from, read_from


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(nr.__version__, prog_name="nonresponse")
def main() -> None:
    """Estimates with honest standard errors from data with missing values.

    FILE may be CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or RDS.

    \b
      nonresponse patterns study.csv
      nonresponse fit study.csv "sbp ~ age + bmi" --auxiliary "income + smoker"
    """


@main.command(cls=output.Command)
@click.argument("file", type=click.Path())
@click.argument("variables", nargs=-1)
@flags.add(flags.COUNTS, flags.FORMAT, *flags.READER)
def patterns(file: str, variables: tuple[str, ...], **given: Any) -> None:
    """Show which values are missing, and in which combinations.

    VARIABLES are names of columns; by default, all of them.
    """
    data = read_from(file, given, [*variables, given["counts"]] if variables else None)
    found = nr.patterns(data, list(variables) or None, counts=given["counts"])
    if given["format"] == "table":
        click.echo(found)
    else:
        output.write(found.table, given["format"])


@main.command(cls=output.Command)
@click.argument("file", type=click.Path())
@click.argument("formula")
@flags.add(*flags.ANALYSIS, *flags.ESTIMATES, *flags.READER)
def fit(file: str, formula: str, **given: Any) -> None:
    """Estimate a regression, means or proportions.

    FORMULA is written as in R, and is run as code. Only the columns that it and the options name
    are used.

    \b
      nonresponse fit study.csv "died ~ age + sbp" --family binomial --exponentiate
      nonresponse fit study.sav income --by region --auxiliary "age + education"
      nonresponse fit poll.csv "attend + vote" --target proportions --format csv
    """
    result = fit_from(file, formula, given)
    shown = {"alpha": given["alpha"], "exponentiate": given["exponentiate"]}
    if given["format"] == "table":
        click.echo(result.summary(**shown))
    else:
        output.write(result.tidy(**shown), given["format"])
