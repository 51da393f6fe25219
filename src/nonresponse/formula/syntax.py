"""Formula text to terms, through formulaic's parser.

Quoted names, dotted names and strings are first masked as plain identifiers that spell them in
hexadecimal. No character of a column's name therefore reaches a parser, and a parse depends only
on the masked text, so it can be cached.
"""

import ast
import keyword
import re
from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]
from formulaic.parser.types import ASTNode  # type: ignore[import-untyped]

from nonresponse.data.limits import MAX_EXPANSION
from nonresponse.errors import InputError
from nonresponse.formula.precedence import as_python

_STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_PIECE = re.compile(
    rf"`(?P<quoted>[^`]*)`|Q\(\s*(?P<q>{_STRING})\s*\)|(?P<string>{_STRING})|(?P<word>[\w.]+)"
)
_MASKED = re.compile(r"_nr([qds])([0-9a-f]*)_")
_NUMBER = re.compile(r"[\d.]+([eE]\d*)?")
_DOTTED_FUNCTIONS = re.compile(r"(as|is)\.[\w.]+|complete\.cases|na\.\w+")
_ASSIGNED = re.compile(r"\s*=(?!=)")
_CODE = re.compile(r"[\w.]+[(\[]|[([{]|[)\]}]")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")
_BRACKETS = re.compile(r"[([{]|[)\]}]|~")


@dataclass(frozen=True)
class Parse:
    """Terms as tuples of masked factors, in written order; and every factor that was mentioned."""

    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    mentioned: tuple[str, ...]


def mask_name(name: str, kind: str = "q") -> str:
    """`kind` is q for a name in backticks, d for one written bare, and s for a string."""
    return f"_nr{kind}{name.encode(errors='surrogatepass').hex()}_"


def column_token(name: str) -> str:
    """The masked factor that stands for a column."""
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain and not _MASKED.search(name) else mask_name(name)


def mask(text: str, columns: Container[str]) -> str:
    def replace(match: re.Match[str]) -> str:
        if match["string"]:
            return mask_name(match["string"], "s")
        if match["word"] is None:
            return column_token(ast.literal_eval(match["q"]) if match["q"] else match["quoted"])
        word = head = match["word"]
        if _NUMBER.fullmatch(word):
            return word
        is_called = text.startswith("(", match.end()) and word.partition(".")[0] not in columns
        is_keyword = "." in word and _ASSIGNED.match(text, match.end())
        if is_keyword or (is_called and _DOTTED_FUNCTIONS.fullmatch(word)):
            return mask_name(word, "d")
        while head and head not in columns:  # the column may be followed by a method
            head = head.rpartition(".")[0]
        if not head or column_token(head) == head:
            return word
        return mask_name(head, "d") + word[len(head) :]

    return _PIECE.sub(replace, text)


def unmask(text: str, kinds: str = "qds") -> str:
    """The text as it was written."""

    def replace(match: re.Match[str]) -> str:
        if match[1] not in kinds:
            return match[0]
        return f"`{_decode(match)}`" if match[1] == "q" else _decode(match)

    return _MASKED.sub(replace, text)


def name_of(identifier: str) -> str:
    """The name that a possibly masked identifier stands for."""
    match = _MASKED.fullmatch(identifier)
    return _decode(match) if match else identifier


def is_name(factor: str) -> bool:
    return re.fullmatch(r"[\w.]+", factor) is not None


def has_dot(masked: str) -> bool:
    return _DOT.search(masked) is not None


def expand_dot(masked: str, names: list[str]) -> str:
    return _DOT.sub(f"({' + '.join(map(column_token, names))})" if names else "1", masked)


def split_sides(masked: str) -> list[str]:
    """The pieces between tildes, other than those in brackets, which are Python's `not`."""
    sides, depth, start = [], 0, 0
    for match in _BRACKETS.finditer(masked):
        if match[0] != "~":
            depth += 1 if match[0] in "([{" else -1
        elif depth == 0:
            sides.append(masked[start : match.start()].strip())
            start = match.end()
    return [*sides, masked[start:].strip()]


@lru_cache(maxsize=512)
def as_response(masked: str) -> str:
    """On the left of a formula, operators other than a + between terms are arithmetic, as in R."""
    try:
        nodes = [ast.parse(as_python(masked), mode="eval").body]
    except SyntaxError:
        return masked
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            nodes += [node.left, node.right]
        elif isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare) or (
            isinstance(node, ast.Constant) and len(nodes) > 1
        ):
            return f"I({masked})"
    return masked


@lru_cache(maxsize=512)
def parse(masked: str) -> Parse:
    """One side of a formula. Raises SyntaxError, with a short reason, if it is malformed."""
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        tree = parser.get_ast(_with_python_code(masked).replace("^", "**"))
        mentioned = _survey(tree)
        found: Any = parser.get_terms_from_ast(tree, context={})
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, StopIteration) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).split("\n")[0]
        if "|" in masked and "`|`" in reason:
            reason = "there are no random effects here, but cluster= allows for grouped rows"
        raise SyntaxError(unmask(reason).rstrip(".")) from None
    terms = [tuple(factor.expr for factor in term.factors) for term in found.root]
    intercept = ("1",) in terms
    terms = [kept for term in terms if (kept := tuple(f for f in term if f != "1"))]
    return Parse(tuple(terms), intercept, mentioned)


def _with_python_code(masked: str) -> str:
    """Each call, and each expression in braces, as Python's parser should be given it."""
    pieces, done, depth, start = [], 0, 0, 0
    for match in _CODE.finditer(masked):
        if match[0] not in ")]}":
            start = start if depth else match.start()
            depth += bool(depth) or match[0] != "("
        elif depth:
            depth -= 1
            if not depth and re.search("[&|!%<>]|not", code := masked[start : match.end()]):
                pieces += [masked[done:start], as_python(code)]
                done = match.end()
    return "".join([*pieces, masked[done:]])


def _survey(tree: Any) -> tuple[str, ...]:
    """List the factors of a syntax tree, and refuse one that would multiply out without end."""
    nodes, stack = [], [tree]
    while stack:
        nodes.append(stack.pop())
        stack.extend(getattr(nodes[-1], "args", ()))
    size: dict[int, float] = {}
    for node in reversed(nodes):
        if not isinstance(node, ASTNode):
            size[id(node)] = 1
            continue
        args: Any = node.args
        first, last, symbol = size[id(args[0])], size[id(args[-1])], node.operator.symbol
        for operand in args[:1] if symbol == "**" else args:
            token = getattr(operand, "token", "")
            if _NUMBER.fullmatch(token) and (token != "1" or symbol not in ("+", "-")):
                raise SyntaxError("a number is not a term, so put arithmetic inside I()")
        if symbol == "**" and not isinstance(args[0], ASTNode):
            raise SyntaxError(f"a power of one term goes inside I(), as in I({args[0].token}^2)")
        if symbol == "**" and str(getattr(args[1], "token", "")).isdigit():
            power = min(int(args[1].token), 30)
            size[id(node)] = max(first**power, int(args[1].token))
        else:
            products = {":": first * last, "*": first * last + first + last}
            size[id(node)] = products.get(symbol, first + last)
        if size[id(node)] > MAX_EXPANSION:
            raise InputError(
                f"The formula multiplies out to more than {MAX_EXPANSION:,} products, which is "
                "the limit. Use fewer interactions."
            )
    leaves = [node.token for node in reversed(nodes) if not isinstance(node, ASTNode)]
    return tuple(leaf for leaf in leaves if not _NUMBER.fullmatch(leaf))


def _decode(match: re.Match[str]) -> str:
    return bytes.fromhex(match[2]).decode(errors="surrogatepass")
