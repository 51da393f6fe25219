#!/usr/bin/env python3
"""No module reads another's private names, and `__init__.py` files only export.

import-linter checks the layers and the cycles. This adds the imports that it cannot see.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src" / "nonresponse"
LIBRARIES = {"_asdict", "_fields", "_replace", "_getframe"}
"""Documented names of the standard library."""
BY_NAME = {SOURCE / "__init__.py", SOURCE / "formula" / "expression.py"}
"""They import by name: the public API on first use, and the modules that a formula names."""


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in LIBRARIES


def defined(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                yield name
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def only_exports(node: ast.stmt) -> bool:
    match node:
        case ast.Expr(ast.Constant()) | ast.Import() | ast.ImportFrom():
            return True
        case ast.Assign([ast.Name("__all__")]):
            return True
    return False


def imports_the_root(node: ast.AST) -> bool:
    match node:
        case ast.ImportFrom(SOURCE.name) | ast.alias(SOURCE.name):
            return True
    return False


def faults(path: Path) -> Iterator[tuple[int, str]]:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    own = set(defined(tree))
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(_, name) | ast.Call(
                ast.Name("getattr"), [_, ast.Constant(name), *_]
            ):
                if is_private(name) and name not in own:
                    yield node.lineno, f"reads another module's {name}"
            case ast.alias(name) if is_private(name):
                yield node.lineno, f"imports the private {name}"
        match node:
            case ast.Name("import_module" | "__import__") | ast.Attribute(_, "import_module"):
                if path not in BY_NAME:
                    yield node.lineno, "hides an import"
        if imports_the_root(node) and path.parent != SOURCE / "cli" and path not in BY_NAME:
            yield getattr(node, "lineno", 0), "imports the root package"
    if path.name == "__init__.py" and path not in BY_NAME:
        yield from (
            (node.lineno, "does more than export") for node in tree.body if not only_exports(node)
        )


if __name__ == "__main__":
    found = [
        f"{path}:{line}: {fault}"
        for path in sorted(SOURCE.rglob("*.py"))
        for line, fault in faults(path)
    ]
    sys.exit("\n".join(found) or None)
