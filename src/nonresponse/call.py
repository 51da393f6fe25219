"""What the user asked for, before any of it is done."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from nonresponse.assumptions.base import Assumption
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.findings import note, warn
from nonresponse.formula.terms import caller_scope
from nonresponse.inference.variance import VARIANCES
from nonresponse.models.chained.settings import MI
from nonresponse.prose import listing
from nonresponse.registry import (
    ASSUMPTIONS,
    DEFAULT_ASSUMPTION,
    SHARED_ARGUMENTS,
    AssumptionSpec,
    TargetSpec,
    as_assumption,
    assumption_of,
    target_of,
)
from nonresponse.targets.request import Request

DESIGN_ARGUMENTS = ("weights", "counts", "cluster", "survey_strata")
OPTIONS = ("assume", "method", "auxiliary", *DESIGN_ARGUMENTS, "variance", "subset")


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
    subset: str | None = None
    mi: MI = field(default_factory=MI)
    """The settings of method="mi", which were given as the method if they are not the defaults."""
    inherited: frozenset[str] = field(default=frozenset(), compare=False)
    """The options that came from an earlier call, and were not written for this one."""

    def __post_init__(self) -> None:
        target, spec = self.target, assumption_of(self.assume)
        method: object = self.method
        if method is MI:
            raise InputError("method= needs an object, not the class: write MI(), or 'mi'.")
        if isinstance(method, MI):
            object.__setattr__(self, "mi", method)
            object.__setattr__(self, "method", "mi")
        advice = f" {target.own.advice}" if target.own else ""
        if not target.allows(spec):
            allowed = [repr(name) for name, each in ASSUMPTIONS.items() if target.allows(each)]
            needs = f" It needs {spec.target}()." if spec.target else advice
            raise InputError(
                f"The assumption {spec.name!r} has no method for {target.title}, which takes "
                f"{', '.join(allowed)}.{needs}"
            )
        check_choice("variance", self.variance, target.own.variances if target.own else VARIANCES)
        methods = [*self.assumption.method_names, "cc"]
        if self.method in spec.method_names and self.method not in methods:
            raise InputError(
                f"method={self.method!r} does not serve {target.title}, which takes "
                f"{', '.join(map(repr, methods))}.{advice}"
            )
        if self.method is not None:
            check_choice("method", self.method, methods)

    @classmethod
    def of(cls, request: Request, data: object, options: Mapping[str, Any]) -> "Call":
        check_names(options, OPTIONS)
        options = {**options, "assume": as_assumption(options.get("assume", DEFAULT_ASSUMPTION))}
        return cls(request, Frame(data), caller_scope(), **options)

    @property
    def chosen_method(self) -> str:
        return self.method or self.assumption.method_names[0]

    @property
    def assumption(self) -> AssumptionSpec:
        return self.target.under(assumption_of(self.assume))

    @property
    def target(self) -> TargetSpec:
        return target_of(self.request)

    @property
    def needs_own_rows(self) -> str | None:
        """What, if anything, has no place for the rows outside a subset."""
        if self.target.own:
            return f"{self.target.name}()"
        return (
            None
            if self.assumption.identifies_population
            else f"The assumption {self.assumption.name!r}"
        )

    def changed(self, changes: Mapping[str, Any]) -> "Call":
        """With other options, other arguments of the target, or other `data`."""
        request: Any = self.request
        own = [field.name for field in fields(request)]
        check_names(changes, [*own, "data", *OPTIONS])
        options = {name: value for name, value in changes.items() if name in OPTIONS}
        if "assume" in changes:
            options["assume"] = as_assumption(changes["assume"], self.assume)
            if type(options["assume"]) is not type(self.assume) or self.method == "cc":
                options.setdefault("method", None)
        arguments = {name: value for name, value in changes.items() if name in own}
        inherited = {name for name in OPTIONS if name not in changes}
        if not isinstance(changes.get("assume"), Assumption):
            inherited |= {argument.keyword for argument in self.assumption.arguments}
        if "family" in arguments:
            arguments.setdefault("link", None)
        return replace(
            self,
            request=replace(request, **arguments),
            frame=Frame(changes["data"]) if "data" in changes else self.frame,
            scope=ChainMap(dict(self.scope), caller_scope()),  # type: ignore[arg-type]
            inherited=frozenset(inherited),
            **options,
        )

    def review_options(self) -> None:
        """Warn of each option that the method does not use; if it is inherited, only note it."""
        spec, method = self.assumption, self.assumption.method(self.chosen_method)
        unused = {}
        for name in self.assume.changed_options():
            if not method.uses(name, self.assume):
                if self.target.own and method.name != "cc" and not spec.readers(name):
                    raise InputError(
                        f"No method of {self.target.name}() uses {name}=. {self.target.own.advice}"
                    )
                readers = listing([repr(each) for each in spec.readers(name)], 8)
                unused[name] = f"Leave it out, or choose a method that uses it: {readers}."
        models = [getattr(self.assume, k) for k in spec.formulas if method.uses(k, self.assume)]
        if self.auxiliary is not None and not models:
            unused["auxiliary"] = "Leave it out, or choose another method."
        if method.name == "cc" and spec.name != DEFAULT_ASSUMPTION:
            unused["assume"] = "Leave it out, or choose another method."
        departs = any(getattr(self.assume, name, None) is not None for name in ("tilt", "shift"))
        if getattr(self.assume, "where", None) is not None and not (departs or "where" in unused):
            (note if "where" in self.inherited else warn)(
                "where= has no effect without tilt= or shift=."
            )
        for name, advice in unused.items():
            fact = f"{name}= has no effect with method={method.name!r}."
            if name not in self.inherited:
                warn(fact, advice)
            elif name != "assume":
                note(fact)


def check_names(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            hint = nearest(name, known)
            if name in SHARED_ARGUMENTS:
                hint = f" It belongs to the assumption: assume=nr.MAR({name}=...)."
            raise InputError(f"{name}= is not an argument here; they are {', '.join(known)}.{hint}")
