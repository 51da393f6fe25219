"""A fit and all its checks as one HTML page."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from nonresponse.errors import NonresponseError
from nonresponse.findings import collect
from nonresponse.results.choices import Choice, Choices
from nonresponse.results.comparison import compare
from nonresponse.results.destination import checked_destination, writing
from nonresponse.results.diagnostics import Diagnostics
from nonresponse.results.diagnostics.figure import available
from nonresponse.results.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.results.display.numbers import model_tables
from nonresponse.results.display.summary import Summary
from nonresponse.results.estimates import check_alpha
from nonresponse.results.fit import Fit
from nonresponse.results.patterns import patterns_of
from nonresponse.results.report import methods
from nonresponse.results.report.overview import overview
from nonresponse.results.report.page import Folded, Part, picture, render
from nonresponse.results.report.references import Citations
from nonresponse.results.sensitivity import Sensitivity, null_of
from nonresponse.results.sensitivity.axis import usual_tilts
from nonresponse.results.terms import checked_terms, main_terms

Tilted = str | Sequence[str | Sequence[str]]

MOST_TILTED = 3
"""Variables that get a sensitivity analysis by default."""

_CAPTIONS = {
    "laws": "Each fitted law against the complete rows. If it is right, the curve is the diagonal.",
    "balance": "Each pattern against the complete rows, on what it shows. The band is 0.1 SD.",
    "weights": "The weights of the complete rows.",
    "traces": "The chains of the missingness model. They should overlap, without trends.",
}


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    choices: Choice | Choices | None,
    sensitivity: Tilted | None,
    terms: str | Sequence[str] | None,
    null: float | None,
    exponentiate: bool,
    alpha: float,
    title: str | None,
    progress: bool | None,
) -> Path:
    destination = report_path(path)
    check_alpha(alpha)
    target, sample = fit._analysis.target, fit._analysis.sample
    null = null_of(target, null)
    shown = main_terms(target) if terms is None else checked_terms(terms, fit._names)
    options: dict[str, Any] = {"exponentiate": exponentiate, "alpha": alpha}
    estimates = partial(fit.plot, terms=None if target.grid else terms, **options)
    sections: dict[str, list[Part]] = {"At a glance": [], "Methods": []}
    with collect():  # each summary holds its own warnings
        gaps = patterns_of(sample)
        sections["Missing values"] = [gaps.summary()._blocks]
        if sample.patterns:
            caption = "The patterns of gaps in the variables of this analysis."
            sections["Missing values"].append(picture(gaps.plot, caption))
        sections["Estimates"] = [
            _body(fit.summary(alpha, exponentiate=exponentiate)),
            picture(estimates, "The estimates and their intervals."),
        ]
        comparison = None
        if sample.patterns and not (isinstance(choices, list | tuple) and not choices):
            comparison = compare(fit, choices, progress=progress)
            plot = partial(comparison.plot, terms, **options)
            sections["Other assumptions"] = [
                picture(plot, "The same analysis under other assumptions and methods."),
                _body(comparison.summary(alpha, exponentiate=exponentiate, terms=shown)),
            ]
        curves, parts = _sensitivity(fit, sensitivity, shown, null, exponentiate, alpha, progress)
        if parts:
            sections["Sensitivity"] = parts
        checks = fit.diagnostics()
        sections["Diagnostics"] = list(_diagnostics(checks))
    warnings = [Paragraph("WARNING", text) for text in fit._findings.warnings]
    glance = overview(fit, comparison, curves, shown, null, exponentiate, alpha)
    sections["At a glance"] = [[*glance, *warnings, *_other_warnings(sections)]]
    cite = Citations()
    text = methods.paragraph(fit, checks, comparison, curves, cite)
    sections["Methods"] = [[Paragraph("", text)]]
    if references := cite.references():
        sections["References"] = [[Paragraph("", reference) for reference in references]]
    page = render(target.title if title is None else title, fit._call.request.text, sections)
    with writing(destination):
        destination.write_text(page, encoding="utf-8", errors="replace")
    return destination


def report_path(path: object) -> Path:
    return checked_destination(path, "A report", (".html", ".htm"))


def _body(summary: Summary, *repeated: str) -> list[Block]:
    """Without the title and formula, which head the page, and the `repeated` paragraphs."""
    return [
        block
        for block in summary._blocks
        if not (isinstance(block, Heading) or getattr(block, "label", "") in ("Formula", *repeated))
    ]


def _sensitivity(
    fit: Fit,
    asked: Tilted | None,
    terms: list[str],
    null: float | None,
    exponentiate: bool,
    alpha: float,
    progress: bool | None,
) -> tuple[list[Sensitivity], list[Part]]:
    """A curve that the user asked for must run. One of ours that cannot leaves its reason."""
    usual = usual_tilts(fit._analysis.sample)
    chosen = usual[:MOST_TILTED] if asked is None else [asked] if isinstance(asked, str) else asked
    curves: list[Sensitivity] = []
    parts: list[Part] = []
    for variable in chosen:
        try:
            curve = fit.sensitivity(
                variable, terms=terms, null=null, alpha=alpha, progress=progress
            )
        except NonresponseError as error:
            if asked is not None:
                raise
            if (reason := [Paragraph("Not run", str(error))]) not in parts:
                parts.append(reason)
            continue
        curves.append(curve)
        name = " and ".join(axis.name for axis in curve._axes)
        blocks = _body(curve.summary(exponentiate=exponentiate), "Assumption")
        tables = [block for block in blocks if isinstance(block, Table)]
        plot = partial(curve.plot, exponentiate=exponentiate)
        parts += [
            [Heading(name), *(block for block in blocks if block not in tables)],
            picture(plot, f"The estimates as gaps come to depend on {name} itself."),
            Folded("The estimates along the tilt", tables),
        ]
    if asked is None and curves and usual[MOST_TILTED:]:
        parts.append([Paragraph("Not tilted", f"{', '.join(usual[MOST_TILTED:])}.")])
    return curves, parts


def _diagnostics(checks: Diagnostics) -> Iterator[Part]:
    yield _body(checks.summary())
    for kind in available(checks):
        if kind in _CAPTIONS:
            yield picture(partial(checks.plot, kind), _CAPTIONS[kind])
    if models := checks._fit.models:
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
