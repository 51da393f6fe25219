"""Code that looks at missing values. It would never meet one, as it runs on observed rows."""

import ast
import re
from collections.abc import Iterable
from typing import Any

from nonresponse.errors import InputError
from nonresponse.formula import syntax

_TESTS = frozenset(
    {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "hasnans"}
    | {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"}
    | {"is.na", "is.nan", "is.finite", "complete.cases", "coalesce", "replace_na"}
)
_MISSING = frozenset({"nan", "NaN", "NA", "NaT", "None"})
_MENTIONS = _TESTS | _MISSING | {"fill_value", "fmin", "fmax", "nansum", "nanmean", "nanmax"}
_MENTIONS |= {"nanmin", "concat", "DataFrame"}  # whose sums across columns skip missing values


def test_in(tree: ast.AST) -> str | None:
    """The first part of the code that tests for missing values, or replaces them."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (name := _last_name(node.func)) in _TESTS:
            return name
        if isinstance(node, ast.Compare):
            sides = node.left, node.comparators[0]
            is_self = isinstance(node.ops[0], ast.Eq | ast.NotEq) and (
                ast.dump(sides[0]) == ast.dump(sides[1])
            )
            if is_self or any(map(_is_missing_value, sides)):
                return syntax.unmask(ast.unparse(node))
    return None


def is_mentioned(source: str, captured: Iterable[Any]) -> bool:
    words = set(re.findall(r"\w+", source))
    for value in captured:
        words.update(getattr(getattr(value, "__code__", None), "co_names", ()))
        words.add(str(getattr(value, "__name__", "")))
    return not words.isdisjoint(_MENTIONS)


def refusal(term: str, part: str) -> InputError:
    return InputError(
        f"The term {term} looks at missing values ({part}), but terms are evaluated only where "
        "their variables are observed. If you mean it as a new variable, make it a column of the "
        "data."
    )


def _last_name(node: ast.expr) -> str:
    return syntax.name_of(getattr(node, "attr", None) or getattr(node, "id", ""))


def _is_missing_value(node: ast.expr) -> bool:
    is_none = isinstance(node, ast.Constant) and node.value is None
    return is_none or (isinstance(node, ast.Attribute) and node.attr in _MISSING)
