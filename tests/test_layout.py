"""Modules and folders depend on each other in one direction, in Python and in C++."""

import ast
import collections
import graphlib
import itertools
import re
from pathlib import Path

import pytest

import epijump

PACKAGE = Path(epijump.__file__).parent
CPP = Path(__file__).parents[1] / "cpp"


def _module_file(name):
    """As a path within the package, or None if the name is no module of ours."""
    package, *parts = name.split(".")
    for ending in (".py", ".pyi", "/__init__.py") if package == "epijump" else ():
        path = Path("/".join([str(PACKAGE), *parts]) + ending)
        if path.is_file():
            return path.relative_to(PACKAGE)
    return None


def _imported(path):
    """Also within functions, and for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (_module_file(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield _module_file(f"{node.module}.{alias.name}") or _module_file(node.module)


def _python_uses():
    return {
        (path.relative_to(PACKAGE), used)
        for path in PACKAGE.rglob("*.py")
        for used in _imported(path)
        if used
    }


def _cpp_uses():
    return {
        (path.relative_to(CPP), Path(used))
        for path in CPP.rglob("*.[ch]pp")
        for used in re.findall(r'^\s*#\s*include\s+"(.+/.+)"', path.read_text(), re.MULTILINE)
        if (CPP / used).is_file()
    }


def _folders(path):
    """Those that hold a file, outermost first, and then the group of files that it is in.

    A file at the very top is a group of its own.
    """
    folders = [each.as_posix() for each in reversed(path.parents[:-1])]
    return [*folders, f"{folders[-1]}/*" if folders else path.name]


def _cycle(uses, groups=_folders):
    """Each use counts between the outermost two groups that tell its files apart."""
    graph = collections.defaultdict(dict)
    for user, used in sorted(uses):
        for ours, theirs in zip(groups(user), groups(used), strict=False):
            if ours != theirs:
                graph[ours].setdefault(theirs, f"{user} uses {used}")
                break
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [graph[user][used] for used, user in itertools.pairwise(error.args[1])]
    return []


def test_python_modules_form_no_cycle():
    assert _cycle(_python_uses(), lambda path: [path]) == []


@pytest.mark.parametrize("find_uses", [_python_uses, _cpp_uses], ids=["Python", "C++"])
def test_folders_form_no_cycle(find_uses):
    uses = find_uses()
    assert len(uses) > 100
    assert _cycle(uses) == []


@pytest.mark.parametrize(
    ("uses", "length"),
    [
        ("a/x b/x, b/y c/x, c/y a/y", 3),
        ("e/a/x e/b/x, e/b/y e/a/y", 2),
        ("e/a/x e/base, e/factory e/a/x", 2),
        ("e/a/x m/x, m/y e/b/x", 2),
        ("e/a/x e/base, e/b/x e/a/x, top e/b/x, r/x top, e/a/x e/a/y, e/a/y e/a/x", 0),
    ],
)
def test_a_cycle_would_be_found(uses, length):
    assert len(_cycle({tuple(map(Path, each.split())) for each in uses.split(", ")})) == length
