"""Linear and non-linear functions of the estimates, by the delta method, with a joint test."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, nearest
from nonresponse.estimates import Estimates, estimates_from
from nonresponse.inference.estimator import AnyVariance
from nonresponse.inference.kenward_roger import SmallSampleVariance
from nonresponse.numerics.linear import whitener
from nonresponse.prose import listing
from nonresponse.result import Result

Hypothesis = (
    str
    | Mapping[str, float]
    | Callable[[pd.Series], Any]
    | Sequence[Any]
    | Floats
    | pd.Series
    | pd.DataFrame
)

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda p: np.log(p / (1 - p)),
}


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Functions of the estimates. The `standardised` ones are independent, with variance one."""

    estimates: Estimates
    standardised: Floats
    joint_df: float
    f_multiplier: float | None = None
    """If the variance has its own F test. `joint_df` is then that of its denominator."""

    @property
    def statistic(self) -> float:
        return float(self.standardised @ self.standardised)

    @property
    def df(self) -> int:
        return len(self.standardised)

    @property
    def denominator_df(self) -> float:
        """Of the F distribution behind `pvalue`; infinite for the chi-squared."""
        return self.joint_df - (self.df - 1 if self.f_multiplier is None else 0)

    @property
    def pvalue(self) -> float:
        if np.isinf(joint := self.joint_df):
            return float(special.chdtrc(self.df, self.statistic)) if self.df else np.nan
        if self.f_multiplier is not None and self.df:
            statistic = self.f_multiplier * self.statistic / self.df
            return float(special.fdtrc(self.df, joint, statistic))
        spare = self.denominator_df
        if not 0 < self.df < joint + 1:
            return np.nan
        return float(special.fdtrc(self.df, spare, self.statistic * spare / (joint * self.df)))


class Estimated(Protocol):
    """As a `Result` has them."""

    @property
    def estimates(self) -> Estimates: ...

    @property
    def variance(self) -> AnyVariance: ...

    @property
    def jacobian(self) -> Floats: ...


def contrast(result: Estimated, hypothesis: Hypothesis) -> Contrasts:
    estimates = result.estimates
    rows = [row for part in _parts(hypothesis) for row in _linearize(estimates, part)]
    if not rows:
        raise InputError("contrast() needs at least one hypothesis, such as 'a - b'.")
    for name, value, gradient in rows:
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise InputError(f"The contrast {name} is not finite at the estimates. Rewrite it.")
    names = [name or f"contrast {i + 1}" for i, (name, _, _) in enumerate(rows)]
    gradient = np.array([row[2] for row in rows]) @ result.jacobian
    return wald_test(names, np.array([row[1] for row in rows]), gradient, result.variance)


def wald_test(
    names: list[str], values: Floats, gradient: Floats, variance: AnyVariance
) -> Contrasts:
    """Of functions that have these values, and this gradient by what has that variance."""
    found = estimates_from(names, values, variance, gradient)
    if isinstance(variance, SmallSampleVariance):
        multiplier, joint = variance.f_test(gradient)
        standardised = whitener(variance.test_covariance(gradient)) @ values
        return Contrasts(found, standardised, joint, multiplier)
    return Contrasts(found, whitener(found.covariance) @ values, variance.joint_df(gradient))


def estimates_or_contrasts(result: Result, hypothesis: Hypothesis | None) -> Estimates:
    return result.estimates if hypothesis is None else contrast(result, hypothesis).estimates


def _parts(hypothesis: Any) -> list[Any]:
    if isinstance(hypothesis, pd.DataFrame):
        return [row for _, row in hypothesis.iterrows()]
    several = isinstance(hypothesis, list | tuple | np.ndarray) and not (
        len(hypothesis) and isinstance(hypothesis[0], int | float | np.number)
    )
    return list(hypothesis) if several else [hypothesis]


def _linearize(estimates: Estimates, part: Any) -> list[tuple[str, float, Floats]]:
    """The name, value and gradient of each function in one part of a hypothesis."""
    names, point = estimates.names, estimates.values
    if isinstance(part, str):
        return [(part, *_expression(part, names, point))]
    if callable(part):
        return _function(part, estimates)
    label = part.name if isinstance(part, pd.Series) and isinstance(part.name, str) else ""
    if isinstance(part, Mapping | pd.Series):
        given = dict(part)
        for name in given:
            _position(name, names)
        part = [given.get(name, 0.0) for name in names]
    try:
        row = np.asarray(part, dtype=float).reshape(len(names))
    except (TypeError, ValueError):
        raise InputError(
            f"A contrast must be an expression, a dict, a function or {len(names)} numbers, one "
            f"for each of {listing(names)}; got {part!r}."
        ) from None
    return [(label, float(row @ point), row)]


def _function(
    function: Callable[[pd.Series], Any], estimates: Estimates
) -> list[tuple[str, float, Floats]]:
    """Central differences, a small fraction of a standard error wide."""

    def at(point: Floats) -> pd.Series:
        return pd.Series(function(estimates.series(point)), dtype=float)

    point = estimates.values
    steps = np.where(estimates.errors > 0, 1e-4 * estimates.errors, 1e-8)
    slopes = [(at(point + move) - at(point - move)).to_numpy() for move in np.diag(steps)]
    gradients = np.array(slopes).T / (2 * steps)
    return [
        (name if isinstance(name, str) else "", value, gradient)
        for (name, value), gradient in zip(at(point).items(), gradients, strict=True)
    ]


def _expression(text: str, names: list[str], point: Floats) -> tuple[float, Floats]:
    """Arithmetic on term names, differentiated exactly by a complex step. It is not run as code."""
    bare = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    code = re.sub(
        rf"(?<![\w.])({bare})(?![\w.\[])|`([^`]*)`",
        lambda found: f" _{_position(found[1] or found[2], names)}_ ",
        text,
    )
    sides = re.split("==?", code.replace("^", "**"))
    step = 1e-100
    moved = point[:, None] + 1j * step * np.eye(len(point))
    try:
        if len(sides) > 2:
            raise SyntaxError
        with np.errstate(all="ignore"):
            trees = [ast.parse(side.strip(), mode="eval").body for side in sides]
            value, result = (
                _evaluate(trees[0], x, names) - (_evaluate(trees[1], x, names) if trees[1:] else 0)
                for x in (point, moved)
            )
    except SyntaxError:
        raise InputError(
            f"Cannot read the contrast {text!r}. Use numbers, + - * / ^, one =, "
            f"{', '.join(_FUNCTIONS)} and the terms {listing(names)}."
        ) from None
    return float(value), np.imag(result) / step + np.zeros(len(point))


def _evaluate(node: ast.expr, point: Any, names: list[str]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.float64(value)
        case ast.Name(id=name):
            term = re.fullmatch(r"_(\d+)_", name)
            return point[
                int(term[1]) if term and int(term[1]) < len(names) else _position(name, names)
            ]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](
                _evaluate(left, point, names), _evaluate(right, point, names)
            )
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, point, names))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, point, names))
    raise SyntaxError


def _position(name: str, names: list[str]) -> int:
    if name not in names:
        raise InputError(
            f"There is no term {name!r}; the fit has {listing(names)}.{nearest(name, names)}"
        )
    return names.index(name)
