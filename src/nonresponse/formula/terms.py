"""Formulas and lists of terms, parsed against the columns of a frame."""

import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import FrameType
from typing import Any

from nonresponse.data.frame import Frame
from nonresponse.data.usable import usable_columns
from nonresponse.errors import InputError
from nonresponse.formula import syntax
from nonresponse.formula.expression import Expression, resolve

Term = tuple[Expression, ...]

_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>")
"""Before Python 3.12 these have frames of their own, which hide the function's variables."""


@dataclass(frozen=True)
class Terms:
    """A right-hand side. Each of `terms` is a product of factors; the intercept is not among them.

    Terms are in written order, which sets the order of `variables`.
    """

    text: str
    terms: tuple[Term, ...]
    intercept: bool = True

    @classmethod
    def of(cls, factors: Iterable[Expression]) -> "Terms":
        """The main effects of these factors."""
        terms = tuple((factor,) for factor in factors)
        return cls(" + ".join(term[0].name for term in terms), terms)

    @cached_property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @property
    def scope(self) -> dict[str, Any]:
        """The caller's functions and constants that the terms use."""
        return {name: value for factor in self.factors for name, value in factor.scope.items()}


@dataclass(frozen=True)
class Model:
    """A two-sided formula. Several offsets are summed into one term."""

    response: Terms
    predictors: Terms
    offset: Terms | None

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for terms in self._sides for name in terms.variables))

    @property
    def scope(self) -> dict[str, Any]:
        return {name: value for terms in self._sides for name, value in terms.scope.items()}

    @property
    def _sides(self) -> list[Terms]:
        return [self.response, self.predictors, *([self.offset] if self.offset else [])]


def caller_scope() -> Mapping[str, Any]:
    """The variables of the innermost calling code that is outside the package."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("nonresponse."):
        frame = frame.f_back
    if frame is None:
        return {}
    layers = [frame.f_locals]
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back is not None:
        frame = frame.f_back
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


def parse_model(
    text: str, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str] = ()
) -> Model:
    """Parse `response ~ predictors`. A `.` is every column but the response's and `exclude`."""
    sides = syntax.split_sides(syntax.mask(text, frame)) if isinstance(text, str) else []
    if len(sides) != 2 or not all(sides):
        raise InputError(f"The formula must have the form 'outcome ~ terms', and {text!r} has not.")
    return with_predictors(parse_response(sides[0], frame, scope), sides[1], frame, scope, exclude)


def parse_response(masked: str, frame: Frame, scope: Mapping[str, Any]) -> Terms:
    response = _parse(syntax.as_response(masked), frame, scope, "the formula", [])
    if not response.terms:
        raise InputError(
            f"The formula names no outcome in {syntax.unmask(masked)!r}. Put a column there."
        )
    return response


def with_predictors(
    response: Terms, right: str, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]
) -> Model:
    """The model that has this masked right-hand side."""
    dot = _others(frame, [*exclude, *response.variables]) if syntax.has_dot(right) else []
    both = _parse(right, frame, scope, "the formula", dot, offsets=True)
    if repeated := [term for term in response.terms if term in both.terms]:
        raise InputError(
            f"{repeated[0][0].name} is on both sides of the formula. Remove it from the right."
        )
    offsets = [term[0] for term in both.terms if term[0].function == "offset"]
    terms = tuple(term for term in both.terms if term[0].function != "offset")
    offset = None
    if offsets:
        total = " + ".join(str(factor.source) for factor in offsets)
        offset = Terms.of([resolve(total, frame, scope, "the formula")])
    return Model(response, Terms(both.text, terms, both.intercept), offset)


def parse_terms(
    spec: str | Sequence[str],
    frame: Frame,
    scope: Mapping[str, Any],
    exclude: Sequence[str] = (),
    argument: str = "auxiliary",
) -> Terms:
    """Parse a right-hand side, or a list of terms. Text equal to a column's name is that column."""
    masked = _mask_terms(spec, frame, argument)
    dot = _others(frame, exclude) if syntax.has_dot(masked) else []
    return _parse(masked, frame, scope, f"{argument}=", dot)


def parse_auxiliary(
    spec: str | Sequence[str] | None,
    frame: Frame,
    scope: Mapping[str, Any],
    analysis: Sequence[str],
    exclude: Sequence[str] = (),
    needs_complete_rows: bool = True,
) -> Terms | None:
    """As `parse_terms`, but `.` is only the usable columns. None if no term is left."""
    if spec is None:
        return None
    masked = _mask_terms(spec, frame, "auxiliary")
    dot: list[str] = []
    if syntax.has_dot(masked):
        candidates = _others(frame, [*analysis, *exclude])
        wanted = _parse(masked, frame, scope, "auxiliary=", candidates).variables
        candidates = [name for name in candidates if name in wanted]
        dot = usable_columns(frame, analysis, candidates, needs_complete_rows)
    terms = _parse(masked, frame, scope, "auxiliary=", dot)
    return terms if terms.terms else None


def _others(frame: Frame, exclude: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(frame.names) if name not in exclude]


def _mask_terms(spec: Any, frame: Frame, argument: str) -> str:
    single = isinstance(spec, str | bytes | Mapping) or not isinstance(spec, Iterable)
    pieces = []
    for item in [spec] if single else sorted(spec, key=str) if isinstance(spec, set) else spec:
        if isinstance(item, str | int) and str(item) in frame:
            pieces.append(syntax.column_token(str(item)))
            continue
        if not isinstance(item, str):
            raise InputError(
                f"{argument}= takes formula terms as text, or a list of column names, and was "
                f"given {type(item).__name__} {repr(item)[:40]}."
            )
        *left, right = syntax.split_sides(syntax.mask(item, frame))
        if left not in ([], [""]) or not right:
            raise InputError(
                f"{argument}={item!r} must be terms such as 'a + b', with nothing before a ~."
            )
        pieces.append(right)
    return " + ".join(pieces) or "1"


def _parse(
    masked: str,
    frame: Frame,
    scope: Mapping[str, Any],
    where: str,
    dot: list[str],
    offsets: bool = False,
) -> Terms:
    text, dotted = syntax.unmask(masked), syntax.has_dot(masked)
    carets = "^" in masked and "**" not in masked
    try:
        parse = syntax.parse(syntax.expand_dot(masked, dot) if dotted else masked)
        found = {f: resolve(f, frame, scope, where, carets) for f in dict.fromkeys(parse.mentioned)}
    except SyntaxError as error:
        odd = [name for name in frame.names if name in masked and not syntax.is_name(name)]
        hint = f" Put backticks around the name `{odd[0]}`." if odd else ""
        raise InputError(f"Cannot read {text!r} in {where}: {error.msg}.{hint}") from None
    kept = {factor for term in parse.terms for factor in term}
    for factor in found.keys() - kept:
        if not dotted and parse.mentioned.count(factor) == 1:
            raise InputError(
                f"In {where}, {text!r} removes the term {found[factor].name}, which it never "
                "added. For a difference write I(a - b)."
            )
    distinct: dict[frozenset[str], Term] = {}
    for masks in parse.terms:
        term = tuple({found[factor].name: found[factor] for factor in masks}.values())
        if any(f.function == "offset" for f in term) and (len(term) > 1 or not offsets):
            raise InputError(
                f"In {where}, {text!r} cannot have that offset(): an offset is a term of its own "
                "on the right of a model's formula."
            )
        distinct.setdefault(frozenset(factor.name for factor in term), term)
    return Terms(text, tuple(distinct.values()), parse.intercept)
