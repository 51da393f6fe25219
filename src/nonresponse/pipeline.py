"""From a Call to a Result: frame, Sample, target and assumption, estimator."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from nonresponse.call import DESIGN_ARGUMENTS, Call
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import NO_REQUIREMENTS, Requirements, Sample
from nonresponse.data.unused import without_unused
from nonresponse.errors import InputError
from nonresponse.estimates import estimates_of
from nonresponse.estimators.complete_rows import AvailableVisits, CompleteRows, OrdinaryRows
from nonresponse.estimators.mixed_model import RestrictedLikelihood
from nonresponse.estimators.weighting import CompleteCases, ordinary_rows
from nonresponse.findings import collect, note, warn
from nonresponse.formula.condition import parse_condition
from nonresponse.formula.terms import Terms, parse_auxiliary
from nonresponse.formula.working import WorkingModel, WorkingTerms, default_terms, parse_working
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.estimator import Description, Estimator, SelfContained
from nonresponse.inference.review import review_fit
from nonresponse.inference.weights import review_weights, weight_facts
from nonresponse.models.chained.completion import AnyRows, Completion
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.models.where import Where, conditions, interactions
from nonresponse.numerics.threads import threads_for
from nonresponse.result import Result
from nonresponse.targets.base import Target
from nonresponse.targets.mmrm.target import MMRM
from nonresponse.targets.protocols import HasObservedPart, HasObservedTerms, NonAdditive
from nonresponse.targets.request import Parsed, Setting
from nonresponse.targets.subset.request import Subset

_ORDINARY = Description("The ordinary fit")
_COMPLETE_CASES: WeakKeyDictionary[Result, Result] = WeakKeyDictionary()


def run(call: Call) -> Result:
    """Estimate. The result's call keeps only the names that its formulas use."""
    with collect() as findings, threads_for(len(call.frame)):
        call.review_options()
        call, problem, is_ordinary = prepare(call)
        sample, target, model = problem.sample, problem.target, None
        if is_ordinary:
            analysis = Analysis(sample, target, _ordinary_estimator(call, sample, target))
        else:
            analysis, model = analysis_of(problem, call)
        solution, weights = analysis.solution, None
        solution.review()
        target.review(solution.theta)
        if solution.weights is not None:
            weights = weight_facts(sample, solution.weights)
            review_weights(sample, weights)
        elif call.variance == "known-weights" and not is_ordinary:
            raise InputError(
                f"method={call.chosen_method!r} has no weights to treat as known. Use "
                "variance='adjusted' or 'sandwich'."
            )
        estimates = estimates_of(analysis, call.variance)
        if not isinstance(solution, SelfContained):
            review_fit(analysis, weights, estimates.values, estimates.errors, estimates.df)
        used = slice(ordinary_rows(sample, target) if is_ordinary else None)
        result = Result(
            call,
            sample,
            target,
            estimates,
            findings,
            nobs=round(sample.count(used)),
            meaning=analysis.estimator.statement,
            description=analysis.estimator.description,
            is_ordinary=is_ordinary,
            missingness_model=model,
            theta=analysis.theta(),
            analysis=analysis,
            weights=weights,
        )
    for message in findings.warnings:
        warn(message)
    return result


def complete_cases(result: Result) -> Result:
    """The ordinary fit of the same things. It is kept for as long as `result` is."""
    if result not in _COMPLETE_CASES:
        with collect():
            _COMPLETE_CASES[result] = run(result.call_with({"method": "cc"}))
    return _COMPLETE_CASES[result]


def analysis_of(problem: Problem, call: Call) -> tuple[Analysis, str | None]:
    """The analysis, and the name of its missingness model.

    Plain weighting keeps its own estimate even of what is fully observed, as a check on it.
    """
    sample, target, method = problem.sample, problem.target, call.chosen_method
    if problem.completion is not None:
        estimator, model = call.assumption.join(call.assume, problem, method)
        return Analysis(sample, target, estimator), model
    uses = partial(call.assumption.method(method).uses, assume=call.assume)
    for kind, moved in {"shift": "imputed values", "tilt": "weights or draws"}.items():
        if getattr(call.assume, kind, None) and not uses(kind):
            readers = " or ".join(map(repr, call.assumption.readers(kind)))
            raise InputError(
                f"{kind}= moves {moved}, and method={method!r} has none. Use method={readers}."
            )
    if problem.wheres and getattr(call.assume, "tilt", None) and not uses("where"):
        raise InputError(f"method={method!r} cannot confine a tilt by where=. Use another method.")
    if isinstance(target, NonAdditive):
        target.check_weighting()
    (estimator, model), observed = call.assumption.join(call.assume, problem, method), None
    missing = frozenset().union(*(pattern.missing for pattern in sample.patterns))
    if (
        method != "ipw"
        and isinstance(target, HasObservedPart)
        and (found := target.observed_part(missing))
    ):
        positions, part = found
        ordinary = CompleteCases(part, len(sample), "", _ORDINARY)
        observed = positions, Analysis(sample, part, ordinary)
    return Analysis(sample, target, estimator, observed), model


def prepare(call: Call, imputes_all: bool = False) -> tuple[Call, Problem, bool]:
    """All that does not depend on a tilt, and whether the ordinary fit is the one to make.

    `imputes_all` keeps the auxiliary variables even if the analysis has no missing values.
    """
    frame, scope, assume = call.frame, call.scope, call.assume
    design = {name: getattr(call, name) for name in DESIGN_ARGUMENTS}
    exclude = [column for column in design.values() if isinstance(column, str)]
    parsed = call.request.parse(frame, scope, exclude)
    (rows, names), as_written = parsed.units(frame), parsed.terms
    ordinary = call.chosen_method == "cc" or not any(rows.is_missing(name).any() for name in names)
    subset = None if call.subset is None else Subset(call.subset, frame, scope)
    if subset is not None:
        as_written = [*as_written, subset.terms]
        ordinary = call.chosen_method == "cc" or subset.is_complete(parsed)
    ordinary &= not imputes_all
    imputed = call.chosen_method == "mi" and not ordinary
    if parsed.arrange is not None:
        parsed = parsed.arrange(Setting(design, ordinary, call.chosen_method == "cc", imputed))
        design["cluster"] = design["cluster"] if parsed.cluster is None else parsed.cluster
    if subset is not None:
        parsed = subset.applied(parsed, ordinary, call.needs_own_rows, imputed, imputes_all)
    (rows, names), subjects = parsed.units(frame), parsed.subjects

    auxiliary, columns = None, rows if subjects is None else frame
    exclude += parsed.keys if subjects is None else subjects.keys
    if not (ordinary and call.auxiliary == ".") and (call.assumption.formulas or not imputed):
        auxiliary = parse_auxiliary(
            call.auxiliary, columns, scope, parsed.variables, exclude, not imputed
        )
    working = {
        argument: parse_working(getattr(assume, argument, None), rows, scope, argument, exclude)
        for argument in (["imputation"] if imputed else call.assumption.formulas)
    }
    texts = [] if ordinary else conditions(getattr(assume, "where", None))
    confined = [parse_condition(text, columns, scope, "where") for text in texts]
    labels = [] if ordinary else parsed.labels(rows, scope)
    default = default_terms([*parsed.terms, *labels], auxiliary)
    default += [] if parsed.history is None else [parsed.history]
    if subjects is not None:
        widen = partial(subjects.widen, scope=scope)
        default = list(map(widen, default))
        working = {argument: terms.converted(widen) for argument, terms in working.items()}
    if confined and getattr(assume, "tilt", None) and not (imputed or call.target.own):
        default.append(interactions(confined[0], default, subjects))
        note(
            f"So that the tilt acts only where {texts[0]}, the default working models have other "
            "coefficients there.",
            "A formula of your own needs those interactions too.",
        )
    helpers: list[Terms | WorkingTerms] = [*default[1:], *working.values()]
    further = list(dict.fromkeys(n for terms in helpers for n in terms.variables if n not in names))
    written = [*as_written, *([auxiliary] if auxiliary else []), *helpers, *confined]
    call = replace(call, scope={k: v for terms in written for k, v in terms.scope.items()})

    def build(rows: Frame) -> tuple[Sample, Target, Completion | None]:
        needs, others = _requirements(call, parsed, ordinary), () if ordinary else further
        sample = build_sample(rows, names, others, requirements=needs, only=parsed.kept, **design)
        sample = parsed.mapped(sample)
        if not (imputed and sample.patterns):
            return sample, parsed.build(sample), None
        made = parsed.terms, parsed.build, call.mi, call.variance, subjects, parsed.owners
        completion = Completion(sample, *made)
        return sample, parsed.build(completion.first_copies), completion

    sources = {factor.name: factor.variables for terms in parsed.terms for factor in terms.factors}
    sample, target, completion = without_unused(rows, sources, build)
    if ordinary or not sample.patterns:
        return call, Problem(sample, target, {}), True
    request: Any = call.request
    if imputed and target.grid and request.times is None:  # so that every imputation has these
        return prepare(replace(call, request=replace(request, times=target.grid[1])), imputes_all)

    if all(len(pattern.missing) == len(sample.variables) for pattern in sample.patterns):
        warn(
            f"Nothing in the call can predict the missingness of {', '.join(names)}, so the "
            "estimates rest on the complete cases alone. Name variables that might with "
            "auxiliary=, or add "
            'every usable column with auxiliary=".".'
        )
    models = {name: WorkingModel(sample, terms, default) for name, terms in working.items()}
    for model in models.values():
        model.check_keys(imputed)
    if auxiliary is not None:
        _review_auxiliary(call, auxiliary, working)
    wheres = [
        Where.on(t, c, columns, sample, subjects) for t, c in zip(texts, confined, strict=True)
    ]
    return call, Problem(sample, target, models, wheres, completion), False


def _requirements(call: Call, parsed: Parsed, is_ordinary: bool) -> Requirements:
    if call.chosen_method == "mi" and not is_ordinary:
        return AnyRows()
    if call.target.own:
        return NO_REQUIREMENTS
    if is_ordinary:
        return OrdinaryRows() if parsed.subjects is None else AvailableVisits()
    return CompleteRows(call.assumption.auxiliaries_are_optional)


def _review_auxiliary(call: Call, auxiliary: Terms, working: Mapping[str, WorkingTerms]) -> None:
    """Auxiliary terms join only the working models that have no formula of their own."""
    method = call.assumption.method(call.chosen_method)
    used = [terms for name, terms in working.items() if method.uses(name, call.assume)]
    if used and all(isinstance(terms.common, Terms) for terms in used):
        named = {name.partition("[")[0] for terms in used for name in terms.variables}
        if unused := [name for name in auxiliary.variables if name.partition("[")[0] not in named]:
            (note if "auxiliary" in call.inherited else warn)(
                f"auxiliary= has no effect on models that have their own formula, so none uses "
                f"{', '.join(unused)}.",
                f"Add the terms to {' or '.join(f'{terms.argument}=' for terms in used)}.",
            )


def _ordinary_estimator(call: Call, sample: Sample, target: Target) -> Estimator:
    if sample.patterns and isinstance(target, HasObservedTerms):
        statement = "The observed visits are taken to stand for all visits."
        description = Description(
            "Available cases: the ordinary fit, leaving out incomplete visits"
        )
    elif sample.patterns:
        statement = "The complete rows are taken to stand for all rows."
        description = Description("Complete cases: the ordinary fit, leaving out incomplete rows")
    else:
        statement = "None is needed: the analysis variables have no missing values."
        description = _ORDINARY
        if call.chosen_method != "cc":
            Tilt(sample, getattr(call.assume, "tilt", None))  # refuses any, as nothing is missing
            if call.auxiliary is not None:
                note("The auxiliary variables were not used.")
            if unused := call.assume.changed_options():
                note(f"With nothing missing, {'=, '.join(unused)}= had no effect.")
    if isinstance(target, MMRM):
        return RestrictedLikelihood(target, statement, completers=True)
    return CompleteCases(target, ordinary_rows(sample, target), statement, description)
