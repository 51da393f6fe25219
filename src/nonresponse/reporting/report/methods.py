"""The methods section of a paper, from what was actually done."""

from collections.abc import Iterator, Mapping, Sequence

from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.mcar import LittleTest
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.prose import listing, plural
from nonresponse.registry import Reference, references
from nonresponse.reporting.display.blocks import Paragraph
from nonresponse.reporting.display.numbers import p_phrase
from nonresponse.reporting.summary import (
    design_sentences,
    missing_counts,
    plain_name,
    reference_levels,
    unit_name,
)
from nonresponse.result import Result
from nonresponse.version import __version__

_VARIANCES = {
    "adjusted": "allow for the fitted working models, with a small-sample correction",
    "sandwich": "allow for the fitted working models",
    "known-weights": "treat the working models as known",
}
_MODELS = {"propensity": "missingness", "imputation": "imputation"}


class Citations:
    """Remembers what has been cited, so that the list holds exactly that."""

    def __init__(self) -> None:
        self._cited: set[Reference] = set()

    def __call__(self, *works: Reference) -> str:
        self._cited.update(works)
        return f"({'; '.join(work.citation for work in works)})"

    def references(self) -> list[str]:
        return sorted((work.entry for work in self._cited), key=str.casefold)


def paragraphs(
    result: Result,
    checks: Checks,
    comparison: Compared | None,
    curves: Sequence[Curves],
    cite: Citations,
) -> list[Paragraph]:
    parts = {
        "Data": _data(result, checks, cite),
        "Analysis": _analysis(result, cite),
        "Details": _details(result),
        "Other assumptions": _comparison(result, comparison, cite) if comparison else (),
        "Sensitivity": _departures(curves, cite),
        "Software": [f"We used the Python package nonresponse, version {__version__}."],
    }
    return [Paragraph(label, text) for label, each in parts.items() if (text := " ".join(each))]


def _departures(curves: Sequence[Curves], cite: Citations) -> Iterator[str]:
    for kind in dict.fromkeys(curve.kind for curve in curves):
        ranges = [
            f"{_uncapitalised(axis.label)}, from {low:.3g} to {high:.3g}"
            for curve in curves
            if curve.kind == kind
            for axis, ends in zip(curve.axes, curve.searched, strict=True)
            for low, high in [axis.scaled(ends)]
        ]
        done = "added a constant to the imputed values"
        if kind == "tilt":
            source = cite(references.SCHARFSTEIN)
            done = f"let the probability of a missing value depend on that value itself {source}"
        varied = "; and the ".join(dict.fromkeys(ranges))
        yield f"In sensitivity analyses we {done}, varying the {varied}."


def _data(result: Result, checks: Checks, cite: Citations) -> Iterator[str]:
    sample, target = result.sample, result.target
    formula, total = result.call.request.text, sample.count()
    source = f" {cite(*works)}" if (works := result.call.target.references) else ""
    written = "" if formula in target.title else f", with the formula {formula}"
    yield f"{target.title}{source}{written}."
    if not sample.patterns:
        yield f"All {plural(total, unit_name(sample))} were complete."
        return
    complete = sample.count(sample.complete)
    yield (
        f"Of {plural(total, unit_name(sample))}, {complete:,.0f} ({complete / total:.1%}) were "
        f"complete and the rest fell into {plural(len(sample.patterns), 'pattern')} "
        f"(values missing: {listing(missing_counts(sample), 12)})."
    )
    if isinstance(checks.mcar, LittleTest):
        source, p = cite(references.LITTLE), checks.mcar.p_value
        yield f"A test of missing completely at random {source} gave {p_phrase(p)}."


def _analysis(result: Result, cite: Citations) -> Iterator[str]:
    sample, call = result.sample, result.call
    if result.variance_name:
        method, rest = result.description
        if not result.is_ordinary:
            yield f"We assumed {call.assumption.title}: {result.meaning}"
            method += f" {cite(*_sources(result))}"
        yield f"Estimation was by {_uncapitalised(method)}. {rest}"
        if result.imputed and (
            further := [n for n in sample.variables if n not in sample.analysis]
        ):
            yield f"The auxiliary variables were {listing(further, 30)}."
        yield f"Standard errors: {result.variance_name}."
    elif result.is_ordinary:
        yield f"We analysed the {plain_name(result)}, with robust (sandwich) standard errors."
    else:
        yield f"We assumed {call.assumption.title}: {result.meaning}"
        method, rest = result.description
        source = cite(*_sources(result))
        yield f"Estimation was by {_uncapitalised(method)} {source}. {rest}".strip()
        if further := [name for name in sample.variables if name not in sample.analysis]:
            yield f"The auxiliary variables were {listing(further, 30)}."
        yield from _working_models(result)
        yield f"Standard errors are sandwich estimates that {_VARIANCES[call.variance]}."
    yield from design_sentences(sample)


def _details(result: Result) -> Iterator[str]:
    if levels := reference_levels(result):
        yield f"The reference levels were {levels}"
    if facts := result.weights:
        yield (
            f"The largest weight was {facts.largest:,.1f}, and the effective sample size "
            f"{facts.effective_size:,.0f}."
        )
    yield from map(result.findings.fact, result.findings.notes)


def _working_models(result: Result) -> Iterator[str]:
    given = {name: getattr(result.call.assume, name, None) for name in _MODELS}
    for name, terms in given.items():
        if isinstance(terms, Mapping):
            yield f"Some patterns had {_MODELS[name]} models of their own."
        elif terms is not None:
            yield f"The terms specified for the {_MODELS[name]} model were: {terms}."
    if all(terms is None for terms in given.values()):
        yield "The working models were built from the variables' main effects."


def _sources(result: Result) -> Sequence[Reference]:
    return result.call.assumption.sources(result.call.chosen_method, result.missingness_model)


def _comparison(result: Result, comparison: Compared, cite: Citations) -> Iterator[str]:
    """Only analyses that ran are named."""
    others: dict[str, None] = {}
    for each in comparison.results.values():
        if each.pooling is not None:
            others[f"by multiple imputation {cite(references.MICE)}"] = None
        elif each.is_ordinary:
            if not result.is_ordinary:
                others[f"on the {plain_name(result)} alone"] = None
        elif each is result:
            continue
        elif each.call.assumption is result.call.assumption and each.imputed and not result.imputed:
            others[f"by multiple imputation {cite(*_sources(each))}"] = None
        elif each.call.assumption is result.call.assumption and not result.is_ordinary:
            others["with other methods or settings"] = None
        else:
            others[f"assuming {each.call.assumption.title} {cite(*_sources(each))}"] = None
    if others:
        *first, last = others
        yield f"We repeated the analysis {'; '.join(first)}{'; and ' if first else ''}{last}."


def _uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]
