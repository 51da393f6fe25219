"""The methods paragraph of a paper, from what was actually done."""

import re
from collections.abc import Iterator, Mapping, Sequence

from nonresponse import __version__
from nonresponse.assumptions.mar import MAR
from nonresponse.estimators.monotone import is_monotone
from nonresponse.prose import listing, plural
from nonresponse.results.comparison import Comparison
from nonresponse.results.diagnostics import Diagnostics
from nonresponse.results.display.numbers import p_phrase
from nonresponse.results.fit import Fit
from nonresponse.results.report.references import Citations
from nonresponse.results.sensitivity import Sensitivity
from nonresponse.results.summary import commonest_gaps, design_sentences, plain_name, unit_name

_CHOICE = "Tchetgen Tchetgen, Wang and Sun, 2018"
_ASSUMPTIONS = {
    "mar": ("that values are missing at random", "Sun and Tchetgen Tchetgen, 2018"),
    "ccmv": ("the complete-case missing value restriction", _CHOICE),
    "probit": ("a discrete choice model", _CHOICE),
    "no-self-censoring": ("no self-censoring", "Malinsky, Shpitser and Tchetgen Tchetgen, 2022"),
    "covariate-mnar": ("that covariates are missing not at random", "Che, Han and Lawless, 2020"),
}
_VARIANCES = {
    "adjusted": "allow for the fitted working models, with a small-sample correction",
    "sandwich": "allow for the fitted working models",
    "known-weights": "treat the working models as known",
}
_ADVICE = re.compile(r"; fit\.\w+ [^.]*| Use \w+=[^.]*\.")
"""In a note: how to call the package, which is no part of a paper."""
_MODELS = {"propensity": "missingness", "imputation": "imputation"}


def paragraph(
    fit: Fit,
    checks: Diagnostics,
    comparison: Comparison | None,
    curves: Sequence[Sensitivity],
    cite: Citations,
) -> str:
    parts = [*_data(fit, checks, cite), *_analysis(fit, cite)]
    if comparison is not None:
        parts += _comparison(fit, comparison, cite)
    if curves:
        ranges = [
            f"{_uncapitalised(axis.label)}, from {low:.3g} to {high:.3g}"
            for curve in curves
            for axis, grid in zip(curve._axes, curve._grids, strict=True)
            for low, high in [axis.scaled(grid[[0, -1]])]
        ]
        parts.append(
            "In sensitivity analyses we let the chance of a missing value depend on that value "
            f"itself {cite('Scharfstein, Rotnitzky and Robins, 1999')}, varying the "
            f"{'; and the '.join(dict.fromkeys(ranges))}."
        )
    return " ".join([*parts, f"We used the Python package nonresponse, version {__version__}."])


def _data(fit: Fit, checks: Diagnostics, cite: Citations) -> Iterator[str]:
    sample, target = fit._analysis.sample, fit._analysis.target
    formula, total = fit._call.request.text, sample.count()
    yield f"{target.title}{'' if formula in target.title else f', with the formula {formula}'}."
    if not sample.patterns:
        yield f"All {plural(total, unit_name(sample))} were complete."
        return
    complete = sample.count(sample.complete)
    yield (
        f"Of {plural(total, unit_name(sample))}, {complete:,.0f} ({complete / total:.1%}) were "
        f"complete and the rest fell into {plural(len(sample.patterns), 'pattern')} "
        f"(values missing: {listing(commonest_gaps(sample), 12)})."
    )
    for test, p in zip(checks._tests["test"], checks._tests["p_value"], strict=True):
        if test.endswith("(Little)"):
            source = cite("Little, 1988")
            yield f"A test of missing completely at random {source} gave {p_phrase(p)}."


def _analysis(fit: Fit, cite: Citations) -> Iterator[str]:
    sample, estimator, call = fit._analysis.sample, fit._analysis.estimator, fit._call
    if fit._is_ordinary:
        yield f"We analysed the {plain_name(fit)}, with robust (sandwich) standard errors."
    else:
        meaning = estimator.statement.partition(": ")[2]
        yield f"We assumed {_ASSUMPTIONS[call.assume._name][0]}: {_uncapitalised(meaning)}"
        method, _, rest = estimator.description.partition(". ")
        source = cite(*_sources(fit))
        yield f"Estimation was by {_uncapitalised(method).rstrip('.')} {source}. {rest}".strip()
        if further := [name for name in sample.variables if name not in sample.analysis]:
            yield f"The auxiliary variables were {listing(further, 30)}."
        yield from _working_models(fit)
        yield f"Standard errors are sandwich estimates that {_VARIANCES[call.variance]}."
    yield from design_sentences(sample)
    if facts := fit._weight_facts:
        yield (
            f"The largest weight was {facts.largest:,.1f}, and the effective sample size "
            f"{facts.effective_size:,.0f}."
        )
    yield from (_ADVICE.sub("", note) for note in fit._findings.notes)


def _working_models(fit: Fit) -> Iterator[str]:
    given = {name: getattr(fit._call.assume, name, None) for name in _MODELS}
    for name, terms in given.items():
        if isinstance(terms, Mapping):
            yield f"Some patterns had {_MODELS[name]} models of their own."
        elif terms is not None:
            yield f"The terms specified for the {_MODELS[name]} model were: {terms}."
    if all(terms is None for terms in given.values()):
        yield "The working models were built from the variables' main effects."


def _sources(fit: Fit) -> list[str]:
    assume, method = fit._call.assume, fit._call.chosen_method
    if isinstance(assume, MAR):
        needs_patterns = assume.model == "pattern" or assume.fit != "mle" or method == "restricted"
        if not needs_patterns and is_monotone(fit._analysis.sample):
            first = (
                "Robins, Rotnitzky and Zhao, 1994" if method == "ipw" else "Bang and Robins, 2005"
            )
            return [first, "Vansteelandt, Carpenter and Kenward, 2010"]
        if method == "aipw":
            return ["Robins, Rotnitzky and Zhao, 1994", _ASSUMPTIONS["mar"][1]]
    return [_ASSUMPTIONS[assume._name][1]]


def _comparison(fit: Fit, comparison: Comparison, cite: Citations) -> Iterator[str]:
    """Only analyses that ran are named."""
    others: dict[str, None] = {}
    for result in comparison.fits.values():
        if not isinstance(result, Fit):
            source = cite("van Buuren and Groothuis-Oudshoorn, 2011")
            others[f"by multiple imputation {source}"] = None
        elif result._is_ordinary:
            others.update({} if fit._is_ordinary else {f"on the {plain_name(fit)} alone": None})
        elif result is not fit:
            phrase = _ASSUMPTIONS[result._call.assume._name][0]
            is_own = type(result._call.assume) is type(fit._call.assume) and not fit._is_ordinary
            others[
                "with other methods or settings"
                if is_own
                else f"assuming {phrase} {cite(*_sources(result))}"
            ] = None
    if others:
        *first, last = others
        yield f"We repeated the analysis {'; '.join(first)}{'; and ' if first else ''}{last}."


def _uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]
