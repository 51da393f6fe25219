"""A fit and all its checks as one HTML page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from nonresponse.errors import NonresponseError
from nonresponse.estimates import check_alpha
from nonresponse.findings import collect
from nonresponse.postestimation.choices import Choice, Choices
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.patterns import patterns_of
from nonresponse.postestimation.sensitivity.axis import usual_tilts
from nonresponse.postestimation.sensitivity.curves import Curves, null_of
from nonresponse.postestimation.terms import TermNames, checked_terms, main_terms
from nonresponse.postestimation.trial import arms_in
from nonresponse.reporting.comparison import summarise_comparison
from nonresponse.reporting.destination import checked_destination, writing
from nonresponse.reporting.diagnostics import summarise_checks
from nonresponse.reporting.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.reporting.display.numbers import model_tables
from nonresponse.reporting.patterns import summarise_patterns
from nonresponse.reporting.plots.diagnostics import available, draw
from nonresponse.reporting.plots.estimates import draw_estimates, plot_comparison
from nonresponse.reporting.plots.patterns import plot_patterns
from nonresponse.reporting.plots.sensitivity import plot_curves
from nonresponse.reporting.report import methods, trial
from nonresponse.reporting.report.overview import overview
from nonresponse.reporting.report.page import Folded, Part, picture, render
from nonresponse.reporting.sensitivity import summarise_curves
from nonresponse.reporting.summary import summarise
from nonresponse.result import Result
from nonresponse.targets.mmrm.target import MMRM

Tilted = str | Sequence[str | Sequence[str]]

MOST_TILTED = 3
"""Variables that get a sensitivity analysis by default."""

_CAPTIONS = {
    "imputed": "Observed and imputed values. They may differ, but each should be plausible.",
    "laws": "Each imputation model against the complete rows. A right one follows the diagonal.",
    "balance": "Each pattern against the complete rows, on what it observes. The band is 0.1 SD.",
    "weights": "The weights of the complete rows.",
    "traces": "The chains. They should overlap, without trends.",
}


def write_report(
    result: Result,
    path: str | PathLike[str],
    choices: Choice | Choices | None,
    sensitivity: Tilted | None,
    terms: TermNames,
    null: float | None,
    exponentiate: bool,
    alpha: float,
    title: str | None,
    progress: bool | None,
) -> Path:
    destination = report_path(path)
    check_alpha(alpha)
    target, sample = result.target, result.sample
    null = null_of(target, null)
    shown = main_terms(target) if terms is None else checked_terms(terms, result.estimates.names)
    estimates = partial(draw_estimates, result, None if target.grid else terms, exponentiate, alpha)
    arms = arms_in(result, *_assumptions(choices))
    effects = arms.effects(result) if arms and terms is None else None
    sections: dict[str, list[Part]] = {"At a glance": [], "Methods": []}
    with collect():  # each summary holds its own warnings
        patterns = patterns_of(sample)
        sections["Missing values"] = [summarise_patterns(patterns)]
        if sample.patterns:
            caption = "The patterns of missing values in the variables of this analysis."
            sections["Missing values"].append(picture(partial(plot_patterns, patterns), caption))
        sections["Estimates"] = [
            _body(summarise(result, alpha, exponentiate)),
            picture(estimates, "The estimates and their intervals."),
        ]
        if isinstance(target, MMRM) and sample.patterns:
            sections["Missing values"] += trial.dropout_parts(result, arms)
        if arms:
            sections["Estimates"] += trial.margin_parts(result, arms, alpha)
            choices = trial.usual_choices(result, arms) if choices is None else choices
        comparison = None
        if sample.patterns and not (isinstance(choices, list | tuple) and not choices):
            comparison = Compared(result, choices, progress, effects)
            plot = partial(plot_comparison, comparison, terms, exponentiate, alpha)
            sections["Other assumptions"] = [
                picture(plot, "The same analysis under other assumptions and methods."),
                _body(summarise_comparison(comparison, alpha, exponentiate, terms)),
            ]
        along = partial(Curves, result, terms=shown, null=null, alpha=alpha, progress=progress)
        curves, parts = _sensitivity(along, sensitivity, usual_tilts(sample), exponentiate)
        if parts:
            sections["Sensitivity"] = parts
        checks = Checks(result)
        sections["Diagnostics"] = list(_diagnostics(checks))
    warnings = [Paragraph("WARNING", text) for text in result.findings.warnings]
    if arms and comparison and effects is not None:
        glance = trial.analyses_table(comparison, arms, alpha)
    else:
        glance = overview(result, comparison, curves, shown, null, exponentiate, alpha)
    sections["At a glance"] = [[*glance, *warnings, *_other_warnings(sections)]]
    cite = methods.Citations()
    text = methods.paragraph(result, checks, comparison, curves, cite)
    sections["Methods"] = [[Paragraph("", text)]]
    if references := cite.references():
        sections["References"] = [[Paragraph("", reference) for reference in references]]
    page = render(target.title if title is None else title, result.call.request.text, sections)
    with writing(destination):
        destination.write_text(page, encoding="utf-8", errors="replace")
    return destination


def report_path(path: object) -> Path:
    return checked_destination(path, "A report", (".html", ".htm"))


def _assumptions(choices: object) -> Iterator[object]:
    """Whatever is among the choices, however they are nested."""
    if isinstance(choices, Mapping | list | tuple):
        for each in choices.values() if isinstance(choices, Mapping) else choices:
            yield from _assumptions(each)
    else:
        yield choices


def _body(blocks: Sequence[Block], *repeated: str) -> list[Block]:
    """Without the title and formula, which head the page, and the `repeated` paragraphs."""
    return [
        block
        for block in blocks
        if not (isinstance(block, Heading) or getattr(block, "label", "") in ("Formula", *repeated))
    ]


def _sensitivity(
    along: Callable[..., Curves], asked: Tilted | None, usual: list[str], exponentiate: bool
) -> tuple[list[Curves], list[Part]]:
    """A curve that the user asked for must run. One of ours that cannot leaves its reason."""
    chosen = usual[:MOST_TILTED] if asked is None else [asked] if isinstance(asked, str) else asked
    curves: list[Curves] = []
    parts: list[Part] = []
    for variable in chosen:
        try:
            curve = along(variable, None)
        except NonresponseError as error:
            if asked is not None:
                raise
            if (reason := [Paragraph("Not run", str(error))]) not in parts:
                parts.append(reason)
            continue
        curves.append(curve)
        name = " and ".join(axis.name for axis in curve.axes)
        blocks = _body(summarise_curves(curve, exponentiate), "Assumption")
        tables = [block for block in blocks if isinstance(block, Table)]
        plot = partial(plot_curves, curve, None, exponentiate)
        parts += [
            [Heading(name), *(block for block in blocks if block not in tables)],
            picture(plot, f"The estimates as missingness comes to depend on {name} itself."),
            Folded("The estimates along the tilt", tables),
        ]
    if asked is None and curves and usual[MOST_TILTED:]:
        parts.append([Paragraph("Not tilted", f"{', '.join(usual[MOST_TILTED:])}.")])
    return curves, parts


def _diagnostics(checks: Checks) -> Iterator[Part]:
    yield _body(summarise_checks(checks))
    for kind in available(checks):
        if kind in _CAPTIONS:
            yield picture(partial(draw, checks, kind, None), _CAPTIONS[kind])
    if models := checks.result.models:
        yield Folded("The working models' coefficients", model_tables(models))


def _other_warnings(sections: dict[str, list[Part]]) -> Iterator[Paragraph]:
    """So that a reader who stops at the first table knows of them."""
    warned = [
        name
        for name, parts in sections.items()
        for part in parts
        if isinstance(part, list) and name != "Estimates"
        if any(getattr(block, "label", "") == "WARNING" for block in part)
    ]
    if warned:
        yield Paragraph("WARNING", f"See the warnings under: {', '.join(dict.fromkeys(warned))}.")
