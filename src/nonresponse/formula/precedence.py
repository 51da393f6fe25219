"""Code with R's operators, rewritten so that Python's parser groups it as R's would.

In R, `&` and `|` bind less tightly than comparisons, and `%%`, `%/%` and `%in%` more tightly than
products. Names and strings must have been masked.
"""

import ast
import re
from functools import lru_cache, reduce

PARENTHESES = "_nrd_"
"""The function whose masked name is empty: parentheses that no parser drops as redundant."""

INNER_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)

_SPELLINGS = {
    "^": "**",
    "&": " and _nr_join and ",
    "|": " or _nr_join or ",
    "!": " not ",
    "%%": " @ _nr_mod @ ",
    "%/%": " @ _nr_floor @ ",
    "%in%": " @ _nr_in @ ",
}
_OPERATOR = re.compile(r"[&|^]|!(?!=)|%(?:/|in)?%")
_SPECIAL = ("_nr_mod", "_nr_floor", "_nr_in")


@lru_cache(maxsize=1024)
def as_python(code: str) -> str:
    """The result means the same by either language's precedence. Raises SyntaxError."""
    if "&&" in code or "||" in code:
        raise SyntaxError("write & and | for conditions on rows")
    spelled = _OPERATOR.sub(lambda match: _SPELLINGS[match[0]], code)
    return ast.unparse(_Regrouper().visit(ast.parse(spelled.strip(), mode="eval")))


class _Regrouper(ast.NodeTransformer):
    def __init__(self) -> None:
        self.depth = 0

    def generic_visit(self, node: ast.AST) -> ast.AST:
        self.depth += isinstance(node, INNER_SCOPES)
        super().generic_visit(node)
        self.depth -= isinstance(node, INNER_SCOPES)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        values = [self.visit(v) for v in node.values if getattr(v, "id", "") != "_nr_join"]
        if len(values) == len(node.values):  # Python's own word
            return ast.BoolOp(node.op, values)
        joiner = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, joiner, right), values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if not isinstance(node.op, ast.Not):
            return ast.UnaryOp(node.op, operand)
        if self.depth:
            return ast.UnaryOp(node.op, _kept_whole(operand))
        return ast.UnaryOp(ast.Invert(), operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1 and not self.depth:
            raise SyntaxError("join comparisons with &, as in 0 < x & x < 5")
        left, *others = (_kept_whole(self.visit(v)) for v in [node.left, *node.comparators])
        return ast.Compare(left, node.ops, others)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        inner = node.left
        if not (isinstance(inner, ast.BinOp) and getattr(inner.right, "id", "") in _SPECIAL):
            return self.generic_visit(node)
        # What Python took as (a * b) %% c is a * (b %% c), unless it was written in parentheses.
        is_bare = inner.left.col_offset == inner.col_offset
        left, right = self.visit(inner.left), self.visit(node.right)
        marker = getattr(inner.right, "id", "")
        if is_bare and isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div):
            return ast.BinOp(left.left, left.op, _special(marker, left.right, right))
        return _special(marker, left, right)


def _special(marker: str, left: ast.expr, right: ast.expr) -> ast.expr:
    if marker == "_nr_in":
        return ast.Compare(_kept_whole(left), [ast.In()], [_kept_whole(right)])
    return ast.BinOp(left, ast.Mod() if marker == "_nr_mod" else ast.FloorDiv(), right)


def _kept_whole(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return ast.Call(ast.Name(PARENTHESES, ast.Load()), [node], [])
    return node
