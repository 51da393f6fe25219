"""What the user asked for, before any of it is done."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from nonresponse.assumptions.base import Assumption
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.formula.terms import caller_scope
from nonresponse.inference.variance import VARIANCES
from nonresponse.registry import (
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
            check_choice("method", self.method, [*self.assumption.method_names, "cc"])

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
        return assumption_of(self.assume)

    @property
    def target(self) -> TargetSpec:
        return target_of(self.request)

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
        if "family" in arguments:
            arguments.setdefault("link", None)
        return replace(
            self,
            request=replace(request, **arguments),
            frame=Frame(changes["data"]) if "data" in changes else self.frame,
            scope=ChainMap(dict(self.scope), caller_scope()),  # type: ignore[arg-type]
            **options,
        )


def check_names(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            hint = nearest(name, known)
            if name in SHARED_ARGUMENTS:
                hint = f" It belongs to the assumption: assume=nr.MAR({name}=...)."
            raise InputError(f"{name}= is not an argument here; they are {', '.join(known)}.{hint}")
