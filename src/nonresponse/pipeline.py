"""From a call to a solved analysis: frame, Sample, target and assumption, estimator."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from nonresponse.assumptions import as_assumption
from nonresponse.assumptions.base import Assumption
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.estimators.weighting import CompleteCases, ordinary_rows
from nonresponse.findings import note, warn
from nonresponse.formula.terms import Terms, caller_scope, parse_auxiliary
from nonresponse.formula.working import WorkingModel, WorkingTerms, default_terms, parse_working
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.variance import VARIANCES
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import HasObservedPart, HasObservedTerms
from nonresponse.targets.request import Request

DESIGN_ARGUMENTS = ("weights", "counts", "cluster", "survey_strata")
OPTIONS = ("assume", "method", "auxiliary", *DESIGN_ARGUMENTS, "variance")


@dataclass(frozen=True)
class Call:
    """Everything that the user asked for. `scope` holds the names that formulas may use."""

    request: Request
    frame: Frame
    scope: Mapping[str, Any]
    assume: Assumption
    method: str | None = None
    auxiliary: str | Sequence[str] | None = None
    weights: str | None = None
    counts: str | None = None
    cluster: str | None = None
    survey_strata: str | None = None
    variance: str = "adjusted"

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, VARIANCES)
        if self.method is not None:
            check_choice("method", self.method, [*self.assume._methods, "cc"])

    @classmethod
    def of(cls, request: Request, data: object, options: Mapping[str, Any]) -> "Call":
        _check_names(options, OPTIONS)
        options = {**options, "assume": as_assumption(options.get("assume", "mar"))}
        return cls(request, Frame(data), caller_scope(), **options)

    @property
    def chosen_method(self) -> str:
        return self.method or self.assume._methods[0]

    def changed(self, changes: Mapping[str, Any]) -> "Call":
        """With other options, other arguments of the target, or other `data`."""
        request: Any = self.request
        own = [field.name for field in fields(request)]
        _check_names(changes, [*own, "data", *OPTIONS])
        options = {name: value for name, value in changes.items() if name in OPTIONS}
        if "assume" in changes:
            options["assume"] = as_assumption(changes["assume"], self.assume)
            if type(options["assume"]) is not type(self.assume) or self.method == "cc":
                options.setdefault("method", None)
        arguments = {name: value for name, value in changes.items() if name in own}
        if "family" in arguments:
            arguments.setdefault("link", None)
        return replace(
            self,
            request=replace(request, **arguments),
            frame=Frame(changes["data"]) if "data" in changes else self.frame,
            scope=ChainMap(dict(self.scope), caller_scope()),  # type: ignore[arg-type]
            **options,
        )


def analyse(call: Call) -> tuple[Call, Analysis]:
    """Prepare the analysis. The call comes back with only the names that its formulas use."""
    call, problem = prepare(call)
    sample, target = problem.sample, problem.target
    if not problem.models:
        return call, Analysis(sample, target, _complete_cases(call, sample, target))
    return call, analysis_of(problem, call.assume, call.chosen_method)


def analysis_of(problem: Problem, assume: Assumption, method: str) -> Analysis:
    """Plain weighting keeps its own estimate even of what is fully observed, as a check on it."""
    sample, target = problem.sample, problem.target
    estimator, observed = assume._estimator(problem, method), None
    missing = frozenset().union(*(pattern.missing for pattern in sample.patterns))
    if (
        method != "ipw"
        and isinstance(target, HasObservedPart)
        and (found := target.observed_part(missing))
    ):
        positions, part = found
        observed = positions, Analysis(sample, part, CompleteCases(part, len(sample), "", ""))
    return Analysis(sample, target, estimator, observed)


def prepare(call: Call) -> tuple[Call, Problem]:
    """All that does not depend on a tilt. The ordinary fit has no working models."""
    frame, scope, assume = call.frame, call.scope, call.assume
    design = {name: getattr(call, name) for name in DESIGN_ARGUMENTS}
    exclude = [column for column in design.values() if isinstance(column, str)]
    parsed = call.request.parse(frame, scope, exclude)
    subjects = parsed.subjects
    rows = frame if subjects is None else subjects
    named = list(dict.fromkeys(name for terms in parsed.terms for name in terms.variables))
    names = named if subjects is None else subjects.variables_of(named)
    ordinary = call.chosen_method == "cc" or not any(rows.is_missing(name).any() for name in names)

    auxiliary = None
    exclude += [] if subjects is None else subjects.keys
    if not (ordinary and call.auxiliary == "."):
        auxiliary = parse_auxiliary(call.auxiliary, frame, scope, named, exclude)
    working = {
        argument: parse_working(getattr(assume, argument), rows, scope, argument, exclude)
        for argument in assume._formulas
    }
    default = default_terms(parsed.terms, auxiliary)
    if subjects is not None:
        widen = partial(subjects.widen, scope=scope)
        default = list(map(widen, default))
        working = {argument: terms.converted(widen) for argument, terms in working.items()}
    helpers: list[Terms | WorkingTerms] = [*default[1:], *working.values()]
    further = list(dict.fromkeys(n for terms in helpers for n in terms.variables if n not in names))
    written = [*parsed.terms, *([auxiliary] if auxiliary else []), *helpers]
    call = replace(call, scope={k: v for terms in written for k, v in terms.scope.items()})

    optional = assume._auxiliaries_are_optional
    sample = build_sample(
        rows, names, () if ordinary else further, requirements=CompleteRows(optional), **design
    )
    if subjects is not None:
        aliases = subjects.aliases(list(sample.variables))
        sample = replace(sample, aliases=aliases, visits=subjects.visits(named))
    target = parsed.build(sample)
    if ordinary or not sample.patterns:
        return call, Problem(sample, target, {})

    if all(len(pattern.missing) == len(sample.variables) for pattern in sample.patterns):
        warn(
            f"Nothing in the call can predict the gaps in {', '.join(names)}, so the estimates "
            "rest on the complete cases alone. Name variables that might with auxiliary=, or add "
            'every usable column with auxiliary=".".'
        )
    models = {name: WorkingModel(sample, terms, default) for name, terms in working.items()}
    for model in models.values():
        model.check_keys()
    return call, Problem(sample, target, models)


def _complete_cases(call: Call, sample: Sample, target: Target) -> CompleteCases:
    if sample.patterns and isinstance(target, HasObservedTerms):
        statement = "The visits that are seen are taken to stand for all visits."
        description = "Available cases: the ordinary fit, leaving out incomplete visits."
    elif sample.patterns:
        statement = "The complete rows are taken to stand for all rows."
        description = "Complete cases: the ordinary fit, leaving out incomplete rows."
    else:
        statement = "None is needed: the analysis variables have no missing values."
        description = "The ordinary fit."
        if call.chosen_method != "cc":
            Tilt(sample, getattr(call.assume, "tilt", None))  # refuses any, as nothing is hidden
    if call.auxiliary is not None:
        note("The auxiliary variables were not used.")
    return CompleteCases(target, ordinary_rows(sample, target), statement, description)


def _check_names(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            hint = nearest(name, known)
            if name in ("propensity", "imputation", "min_rows", "trim", "tilt"):
                hint = f" It belongs to the assumption: assume=nr.MAR({name}=...)."
            raise InputError(f"{name}= is not an argument here; they are {', '.join(known)}.{hint}")
