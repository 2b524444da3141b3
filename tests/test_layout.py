"""The package's modules depend on each other in one direction."""

import ast
import graphlib
from pathlib import Path

import epijump

PACKAGE = Path(epijump.__file__).parent


def _name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_there_are_no_import_cycles():
    graph = {_name(path): set(_imports(path)) for path in PACKAGE.rglob("*.py")}
    assert set(graph) <= set(graphlib.TopologicalSorter(graph).static_order())
