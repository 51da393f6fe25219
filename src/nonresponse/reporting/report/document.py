"""A fit and all its checks as one HTML page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path

from nonresponse.errors import NonresponseError
from nonresponse.estimates import check_alpha
from nonresponse.findings import collect
from nonresponse.postestimation.choices import Choice, Choices
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.contrast import estimates_or_contrasts
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.patterns import patterns_of
from nonresponse.postestimation.sensitivity.axis import can_shift, usual_tilts
from nonresponse.postestimation.sensitivity.curves import Curves, null_of
from nonresponse.postestimation.terms import TermNames, checked_terms, main_terms
from nonresponse.postestimation.trial import Arms, arms_in
from nonresponse.prose import plural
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
from nonresponse.reporting.report.glossary import glossary
from nonresponse.reporting.report.overview import MOST_TERMS, Overview, opening
from nonresponse.reporting.report.page import Folded, Part, blocks_in, picture, render
from nonresponse.reporting.sensitivity import summarise_curves
from nonresponse.reporting.summary import summarise
from nonresponse.result import Result
from nonresponse.targets.mmrm.target import MMRM

Tilted = str | Sequence[str | Sequence[str]]

MOST_TILTED = 3
"""Variables that get a sensitivity analysis by default."""

_CAPTIONS = {
    "tilt": "The estimates as missingness comes to depend on {} itself.",
    "shift": "The estimates as the imputed values of {} are shifted.",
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
    sections: dict[str, list[Part]] = {}
    with collect():  # each summary holds its own warnings
        sections["Estimates"] = [
            _body(summarise(result, alpha, exponentiate)),
            picture(estimates, "The estimates and their intervals."),
        ]
        patterns = patterns_of(sample)
        sections["Missing values"] = [summarise_patterns(patterns)]
        if sample.patterns:
            caption = "The patterns of missing values in the variables of this analysis."
            sections["Missing values"].append(picture(partial(plot_patterns, patterns), caption))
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
        own = estimates_or_contrasts(result, effects)
        shown = shown if effects is None else list(own.names)
        along = partial(
            Curves, terms=shown, null=null, alpha=alpha, progress=progress, contrast=effects
        )
        curves, parts = _sensitivity(along, result, arms, sensitivity, exponentiate)
        if parts:
            sections["Sensitivity"] = parts
        checks = Checks(result)
        sections["Diagnostics"] = list(_diagnostics(checks))
        table = own.tidy(alpha=alpha).set_index("term").loc[shown]
        found = Overview(table, comparison, curves, null, exponentiate, alpha)
        first = opening(result, effects is None)
        first += [found.verdict(), found.table(shown[:MOST_TERMS])]
        if arms and comparison and effects is not None:
            first += trial.analyses_table(comparison, arms, alpha)
        glance: list[Part] = [first]
        if rest := shown[MOST_TERMS:]:
            glance.append(Folded(plural(len(rest), "more term"), [found.table(rest)]))
        glance.append([Paragraph("WARNING", text) for text in result.findings.warnings])
    cite = methods.Citations()
    sections["Methods"] = [methods.paragraphs(result, checks, comparison, curves, cite)]
    if references := cite.references():
        sections["References"] = [[Paragraph("", reference) for reference in references]]
    if meanings := glossary(blocks_in(chain(glance, *sections.values())), comparison):
        sections["Labels"] = [meanings]
    heading = target.title if title is None else title
    page = render(heading, result.call.request.text, glance, sections)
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
    along: Callable[..., Curves],
    result: Result,
    arms: Arms | None,
    asked: Tilted | None,
    exponentiate: bool,
) -> tuple[list[Curves], list[Part]]:
    """A curve that the user asked for must run. One of ours that cannot leaves its reason."""
    usual = usual_tilts(result.sample)
    chosen = usual[:MOST_TILTED] if asked is None else [asked] if isinstance(asked, str) else asked
    runs = [partial(along, result, variable, None) for variable in chosen]
    if isinstance(result.target, MMRM):
        where = arms and trial.treated(result, arms)
        runs = [
            partial(run, kind="shift", where=where) for run in runs[: 1 if asked is None else None]
        ]
    elif result.imputed and chosen and can_shift(result.sample, chosen[0]):
        runs.insert(1, partial(runs[0], kind="shift"))
    curves: list[Curves] = []
    parts: list[Part] = []
    for run in runs:
        try:
            curve = run()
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
            [
                Heading(f"{curve.kind.capitalize()} of {name}"),
                *(block for block in blocks if block not in tables),
            ],
            picture(plot, _CAPTIONS[curve.kind].format(name)),
            Folded(f"The estimates along the {curve.kind}", tables),
        ]
    if asked is None and curves and usual[MOST_TILTED:] and not arms:
        parts.append([Paragraph("Not tilted", f"{', '.join(usual[MOST_TILTED:])}.")])
    return curves, parts


def _diagnostics(checks: Checks) -> Iterator[Part]:
    yield _body(summarise_checks(checks))
    for kind in available(checks):
        if kind in _CAPTIONS:
            yield picture(partial(draw, checks, kind, None), _CAPTIONS[kind])
    if models := checks.result.models:
        yield Folded("The working models' coefficients", model_tables(models))
