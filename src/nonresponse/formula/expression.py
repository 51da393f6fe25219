"""One factor of a formula: the columns and other names that it uses, and its evaluation."""

import ast
import builtins
import importlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, nearest
from nonresponse.formula import missingness, syntax, transforms
from nonresponse.formula.operators import OPERATORS, as_number
from nonresponse.formula.precedence import INNER_SCOPES, as_python

_ON_TRUTH_VALUES = ("logical_", "bitwise_", "invert")
_SUPERSEDED = ("math", "patsy", "formulaic")
"""Where a name imported from these modules is also built in, the built-in version is meant."""


@dataclass(frozen=True)
class Expression:
    """A column, or if `source` is set, masked Python code over columns.

    `function` is the outermost function called, and `wraps` its first argument if that is a column.
    """

    name: str
    variables: tuple[str, ...]
    source: str | None = None
    function: str | None = None
    wraps: str | None = None
    scope: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(name, (name,))

    def calls_only(self, *tables: Mapping[str, Any]) -> bool:
        """Whether it is made of nothing but operators, NumPy's ufuncs and these built-in names."""
        code = _compile(self.source or "0")
        known = all(any(name in table for table in tables) for name in code.functions)
        return known and not code.runs_other_code and all(map(_is_plain, self.scope.values()))

    @property
    def test_of_missingness(self) -> str | None:
        """The part of the code that tests for missing values or replaces them, if any does."""
        return _compile(self.source or "0").test_of_missingness

    @property
    def may_handle_missing(self) -> bool:
        """Whether the code, or a function of the caller's in it, speaks of missing values."""
        return missingness.is_mentioned(self.source or "", self.scope.values())

    def evaluate(self, columns: Mapping[str, Any], state: dict[int, Any], learn: bool) -> Any:
        """Run the code. `state` keeps, for each call in it, what was learned from the data.

        That is the knots of a spline, say, or the whole result of a summary such as `x.mean()`.
        """
        code, rows = _compile(self.source or "0"), len(columns[self.variables[0]])

        def call(key: int, function: Any, /, *args: Any, **options: Any) -> Any:
            if getattr(function, "__is_stateful_transform__", False):
                return function(*args, _state=state.setdefault(key, {}), **options)
            if key in state:
                return state[key]
            if isinstance(function, np.ufunc) and not function.__name__.startswith(
                _ON_TRUTH_VALUES
            ):  # NumPy would add them as "or", and take their logarithms in half precision
                args = tuple(map(as_number, args))
            result = function(*args, **options)
            if learn and _is_summary(result, rows):
                state[key] = result
            return result

        names: dict[str, Any] = {"_nr_call": call, "_nr_operators": OPERATORS}
        for name, identifier in code.values:
            names[identifier] = columns[name] if name in columns else self._look_up(name)
        for name, identifier in code.callees:
            names[identifier] = self._look_up(name, called=True)
        with np.errstate(all="ignore"):
            return eval(code.compiled, names)

    def _look_up(self, name: str, called: bool = False) -> Any:
        if name in self.scope and (not called or _overrides(name, self.scope[name])):
            value = self.scope[name]
            return importlib.import_module(value.name) if isinstance(value, _Module) else value
        return transforms.BUILT_IN[name] if name in transforms.BUILT_IN else getattr(builtins, name)


def resolve(
    factor: str, frame: Frame, scope: Mapping[str, Any], argument: str, carets: bool = False
) -> Expression:
    """Find what each name of a masked factor means. `carets` names powers as R writes them."""
    if syntax.is_name(factor):
        column = syntax.name_of(factor)
        if column not in frame and column.strip("'\"") in frame:
            raise InputError(f"In {argument}, quote a name with backticks: `{column[1:-1]}`.")
        frame.require(column, argument)
        return Expression.column(column)

    code = _compile(factor)
    title = syntax.unmask(code.text.replace(" ** ", "^") if carets else code.text, "qd")
    variables, captured = [], {}
    for name, _ in code.values:
        if name in frame:
            frame.require(name)
            variables.append(name)
        elif name in scope:
            captured[name] = _capture(name, scope[name], title, len(frame))
        elif name not in transforms.BUILT_IN and not isinstance(getattr(builtins, name, 0), type):
            frame.require(name, f"{title} in {argument}")
    for name, _ in code.callees:
        if name in scope and _overrides(name, scope[name]):
            captured[name] = scope[name]
        elif name not in transforms.BUILT_IN and not hasattr(builtins, name):
            if name == code.test_of_missingness:
                raise missingness.refusal(title, name)
            hint = nearest(name, transforms.BUILT_IN) or " Define or import it before the call."
            raise InputError(f"{title} in {argument} calls {name}, which is not known.{hint}")
    if not variables:
        raise InputError(f"{title} in {argument} uses no column of the data. Name one in it.")
    title = getattr(captured.get(code.function or ""), "__titles__", {}).get(title, title)  # R's
    wraps = code.wraps if code.wraps in variables else None
    return Expression(
        title, tuple(dict.fromkeys(variables)), factor, code.function, wraps, captured
    )


@dataclass(frozen=True)
class _Module:
    """Stands for a module among captured names, because modules do not pickle."""

    name: str


@dataclass(frozen=True)
class _Code:
    """`values` and `callees` pair each free name with its identifier in `compiled`.

    They are kept apart so that a column named C or scale does not hide the function.
    """

    text: str
    compiled: CodeType
    values: tuple[tuple[str, str], ...]
    callees: tuple[tuple[str, str], ...]
    functions: frozenset[str]
    runs_other_code: bool
    function: str | None
    wraps: str | None
    test_of_missingness: str | None


class _Rewriter(ast.NodeTransformer):
    """Lists free names, and sends each call through `_nr_call` with a number of its own.

    Operators become those of R, except in a lambda or a comprehension, which is plain Python.
    """

    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self.callees: dict[str, str] = {}
        self.bound: list[set[str]] = []
        self.calls = 0
        self.runs_other_code = False

    def visit(self, node: ast.AST) -> Any:
        self.runs_other_code |= isinstance(node, (ast.Subscript, *INNER_SCOPES))
        if not isinstance(node, INNER_SCOPES):
            return super().visit(node)
        inner = list(ast.walk(node))
        targets = {n.id for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self.bound.append(targets | {n.arg for n in inner if isinstance(n, ast.arg)})
        node = self.generic_visit(node)
        self.bound.pop()
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if not any(node.id in names for names in self.bound):
            self.values[node.id] = syntax.name_of(node.id)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._operation(node, node.op, [node.left, node.right])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._operation(node, node.op, [node.operand])

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        return self._operation(node, node.ops[0], [node.left, *node.comparators])

    def _operation(self, node: ast.AST, operator: ast.AST, operands: list[ast.expr]) -> ast.AST:
        name = type(operator).__name__
        self.runs_other_code |= name in ("In", "NotIn")  # which may search a whole column
        if self.bound or name not in OPERATORS:
            return self.generic_visit(node)
        table = ast.Name("_nr_operators", ast.Load())
        function = ast.Subscript(table, ast.Constant(name), ast.Load())
        return ast.Call(function, list(map(self.visit, operands)), [])

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        if node.arg and "." in (name := syntax.name_of(node.arg)):  # R's na.rm is na_rm
            node.arg = name.replace(".", "_").lower()
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        from_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
        self.runs_other_code |= not (from_numpy and isinstance(vars(np).get(node.attr), np.ufunc))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if isinstance(function, ast.Name) and not any(function.id in b for b in self.bound):
            self.callees[f"_nr_f{function.id}"] = syntax.name_of(function.id)
            function = ast.Name(f"_nr_f{function.id}", ast.Load())
        else:
            function = self.visit(function)
        args, options = list(map(self.visit, node.args)), list(map(self.visit, node.keywords))
        if self.bound:  # called once for each value, so there is nothing to learn
            return ast.Call(function, args, options)
        self.calls += 1
        numbered = [ast.Constant(self.calls), function, *args]
        return ast.Call(ast.Name("_nr_call", ast.Load()), numbered, options)


@lru_cache(maxsize=1024)
def _compile(source: str) -> _Code:
    tree = ast.parse(syntax.unmask(as_python(source), "s"), mode="eval")
    text, top = ast.unparse(tree), tree.body
    function = wraps = None
    if isinstance(top, ast.Call) and isinstance(top.func, ast.Name):
        function, first = syntax.name_of(top.func.id), top.args[0] if top.args else None
        while isinstance(first, ast.Call) and getattr(first.func, "id", "") == "factor":
            first = first.args[0] if first.args else None
        wraps = syntax.name_of(first.id) if isinstance(first, ast.Name) else None
    rewriter, test = _Rewriter(), missingness.test_in(tree)
    compiled = compile(ast.fix_missing_locations(rewriter.visit(tree)), "<formula>", "eval")
    values = tuple((name, identifier) for identifier, name in rewriter.values.items())
    callees = tuple((name, identifier) for identifier, name in rewriter.callees.items())
    functions = frozenset(rewriter.callees.values())
    return _Code(
        text, compiled, values, callees, functions, rewriter.runs_other_code, function, wraps, test
    )


def _overrides(name: str, value: Any) -> bool:
    """Whether the caller's own `value` is the function that a formula means by `name`."""
    if name not in transforms.BUILT_IN:
        return callable(value)
    origin = str(getattr(value, "__module__", "")).split(".")[0]
    return callable(value) and name not in transforms.RESERVED and origin not in _SUPERSEDED


def _capture(name: str, value: Any, title: str, rows: int) -> Any:
    if isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value:
        return _module(value.__name__)
    if tuple(getattr(value, "shape", ()))[:1] == (rows,) or (
        isinstance(value, list) and len(value) == rows > 10
    ):
        raise InputError(
            f"{title} uses {name}, which has a value for each row but is not a column of the "
            "data. Add what you need from it as a column, so that its missing values are counted."
        )
    return value


@cache
def _module(name: str) -> _Module:
    return _Module(name)


def _is_plain(value: Any) -> bool:
    return np.isscalar(value) or isinstance(value, np.ufunc) or value is _module("numpy")


def _is_summary(result: Any, rows: int) -> bool:
    if isinstance(result, np.ndarray | pd.Series | list):
        return np.shape(result)[:1] != (rows,)
    return np.isscalar(result)
