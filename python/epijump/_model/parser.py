"""The rate language: Python's arithmetic, parsed against an allow-list and never evaluated."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable

from epijump._model.expression import (
    ONE,
    ZERO,
    Node,
    combine,
    leaf,
    negation,
    number,
    operation,
    truth,
    where,
)
from epijump._support.checks import finite_number, is_number, shown, unknown
from epijump._support.times import warn_of_date

Formula = str | float
MOST_CHARACTERS = 100_000
MOST_DEPTH = 100
NAME = r"[^\W\d]\w*"
WORDS = frozenset({"and", "or", "not", "if", "else"})
_QUOTES = "'\""
_TOKEN = re.compile(
    rf"""(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>{NAME}|'[^']*'|"[^"]*")"""
)


def _unary(op: str) -> Callable[[Node], Node]:
    return lambda x: operation(op, x)


_exp, _log, _floor = _unary("exp"), _unary("log"), _unary("floor")
_FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{op: (1, _unary(op)) for op in ("exp", "log", "log2", "log10", "sqrt", "abs", "floor")},
    **{op: (1, _unary(op)) for op in ("sin", "cos", "tanh", "atan")},
    "ln": (1, _log),
    "log1p": (1, lambda x: ZERO - operation("escape", ZERO - x)),
    "tan": (1, lambda x: operation("sin", x) / operation("cos", x)),
    "sinh": (1, lambda x: (_exp(x) - _exp(ZERO - x)) * number(0.5)),
    "cosh": (1, lambda x: (_exp(x) + _exp(ZERO - x)) * number(0.5)),
    "ceil": (1, lambda x: ZERO - _floor(ZERO - x)),
    "round": (1, lambda x: _floor(x + number(0.5))),
    "pow": (2, lambda x, y: operation("power", x, y)),
    "mod": (2, lambda x, y: operation("modulo", x, y)),
    "where": (3, where),
    "min": (-1, lambda *args: combine("min", args)),
    "max": (-1, lambda *args: combine("max", args)),
}
_BINARY: dict[type, Callable[[Node, Node], Node]] = {
    ast.Mult: Node.__mul__,
    ast.Div: Node.__truediv__,
    ast.FloorDiv: lambda x, y: _floor(x / y),
    ast.Pow: _FUNCTIONS["pow"][1],
    ast.Mod: _FUNCTIONS["mod"][1],
    ast.Lt: lambda x, y: operation("less", x, y),
    ast.Gt: lambda x, y: operation("less", y, x),
    ast.LtE: lambda x, y: operation("less_equal", x, y),
    ast.GtE: lambda x, y: operation("less_equal", y, x),
    ast.Eq: lambda x, y: operation("equal", x, y),
    ast.NotEq: lambda x, y: negation(operation("equal", x, y)),
}
_ALLOWED = (
    "use numbers, names, + - * / ** ^ %, comparisons, and, or, not, "
    "and functions such as exp(x) or min(x, y)"
)


class _Translator:
    def __init__(self, names: list[str]) -> None:
        self._names = names

    def translate(self, tree: ast.expr, depth: int = 0) -> Node:
        if depth > MOST_DEPTH:
            raise RecursionError
        inner = functools.partial(self.translate, depth=depth + 1)
        match tree:
            case ast.Constant(value=int() | float() as value):
                return number(finite_number("a number in it", value))
            case ast.Name() if self._name(tree)[0] not in _QUOTES:
                return leaf("name", self._name(tree))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(tree, inner)
            case ast.BinOp() if type(tree.op) in _BINARY:
                return _BINARY[type(tree.op)](inner(tree.left), inner(tree.right))
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(tree.operand)
            case ast.UnaryOp(op=ast.USub()):
                return ZERO - inner(tree.operand)
            case ast.UnaryOp(op=ast.Not()):
                return negation(inner(tree.operand))
            case ast.BoolOp():
                op = "min" if isinstance(tree.op, ast.And) else "max"
                return combine(op, [truth(inner(value)) for value in tree.values])
            case ast.Compare() if all(type(op) in _BINARY for op in tree.ops):
                sides = [inner(side) for side in (tree.left, *tree.comparators)]
                links = zip(tree.ops, sides, sides[1:], strict=False)
                return combine("min", [_BINARY[type(op)](x, y) for op, x, y in links], ONE)
            case ast.IfExp():
                return where(inner(tree.test), inner(tree.body), inner(tree.orelse))
            case ast.Call(func=ast.Name() as function, keywords=[]):
                return self._call(self._name(function), tree.args, inner)
        raise ValueError(f"it is not plain arithmetic; {_ALLOWED}")

    def _name(self, tree: ast.Name) -> str:
        if not re.fullmatch(r"_\d+", tree.id):
            raise SyntaxError
        return self._names[int(tree.id[1:])]

    def _call(self, name: str, args: list[ast.expr], inner: Callable[[ast.expr], Node]) -> Node:
        """A total is a "sum" of its formula and an "axis" leaf, and a counter a leaf of its own."""
        match name, args:
            case "total", [summand]:
                return operation("sum", inner(summand), leaf("axis", ""))
            case "total", [summand, ast.Name() as axis] if self._label(axis):
                return operation("sum", inner(summand), leaf("axis", self._label(axis)))
            case "total", _:
                raise ValueError("write total(formula), or total(formula, 'axis') for one axis")
            case "cumulative", [ast.Name() as transition]:
                return leaf("cumulative", self._label(transition))
            case "cumulative", _:
                raise ValueError("cumulative() takes the name of one transition")
        return _call(name, [inner(arg) for arg in args])

    def _label(self, tree: ast.Name) -> str:
        name = self._name(tree)
        return name[1:-1] if name[0] in _QUOTES else name

    @staticmethod
    def _sum(tree: ast.expr, inner: Callable[[ast.expr], Node]) -> Node:
        """A long sum is one level of nesting, however Python's parser sees it."""
        terms = []
        while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            terms.append((isinstance(tree.op, ast.Add), inner(tree.right)))
            tree = tree.left
        total = inner(tree)
        terms.reverse()
        if len(terms) > 8:
            added = combine("add", [total] + [term for plus, term in terms if plus])
            return added - combine("add", [term for plus, term in terms if not plus])
        for plus, term in terms:
            total = total + term if plus else total - term
        return total


def _call(name: str, args: list[Node]) -> Node:
    if name not in _FUNCTIONS:
        raise ValueError(
            unknown("function", name, [*_FUNCTIONS, "total", "cumulative"])
            + " (to multiply, write *)"
        )
    count, build = _FUNCTIONS[name]
    if len(args) != count and not (count < 0 and len(args) >= 2):
        wanted = "2 or more" if count < 0 else count
        raise ValueError(f"{name}() takes {wanted} argument(s), not {len(args)}")
    return build(*args)


@functools.lru_cache(maxsize=4096)
def _parse_text(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"it is longer than {MOST_CHARACTERS:,} characters; use definitions")
    names: list[str] = []

    # Python's parser sees only placeholders, so that lambda is a name and β stays as written.
    def hide(token: re.Match[str]) -> str:
        if token["name"] is None or token["name"] in WORDS:
            return token[0] + " "
        names.append(token["name"])
        return f"_{len(names) - 1} "

    source = " ".join(_TOKEN.sub(hide, text).replace("^", "**").split())
    if "#" in source:
        raise ValueError(f"it is not plain arithmetic; {_ALLOWED}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
        return _Translator(names).translate(tree.body)
    except (RecursionError, MemoryError):
        raise ValueError(
            f"it is nested more than {MOST_DEPTH} deep, or too long; split it with definitions"
        ) from None
    except SyntaxError:
        raise ValueError(
            f"it is not valid arithmetic; check its brackets and operators, and {_ALLOWED}"
        ) from None


def parse(what: str, formula: object) -> Node:
    """The graph of a formula or number, with a "name" leaf for each name in it."""
    if is_number(formula):
        return number(finite_number(what, formula))
    if not isinstance(formula, str):
        raise TypeError(
            f'{what} must be a number or a formula in quotes, such as "gamma * I", '
            f"not {shown(formula)}"
        )
    try:
        return _parse_text(formula)
    except ValueError as error:
        raise ValueError(f"cannot read {what} {shown(formula)}: {error}") from None


def checked_formula(what: str, formula: object) -> Formula:
    """The formula in the form in which it is kept and saved."""
    node = parse(what, formula)
    warn_of_date(what, formula)
    return str(formula) if isinstance(formula, str) else node.value


PI = number(math.pi)
