"""Writes MathML in the rate language."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import libsbml

from epijump._model.parser import MOST_CHARACTERS

# How tightly a piece of text binds.
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)


class Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def times(self, name: str) -> "Text":
        return Text(f"{self.within(_PRODUCT)} * {name}", _PRODUCT)

    def over(self, name: str) -> "Text":
        return Text(f"{self.within(_PRODUCT)} / {name}", _PRODUCT)


def literal(value: float) -> Text:
    if not math.isfinite(value):
        raise ValueError(f"epijump does not support the number {value}")
    return Text(repr(float(value)).removesuffix(".0"), _ATOM if value >= 0 else _SUM)


def _value_of(node: Any) -> float:
    """libsbml multiplies by the power of ten, and so makes 3e-1 more than 0.3."""
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        digits, _, power = repr(node.getMantissa()).partition("e")
        return float(f"{digits}e{int(power or 0) + node.getExponent()}")
    return float(node.getValue())


def _by_type(prefix: str, **entries: Any) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): entry for name, entry in entries.items()}


_CONSTANTS = {
    **_by_type("CONSTANT_", E=math.e, PI=math.pi, TRUE=1, FALSE=0),
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,  # as SBML level 3 fixes it
}
_RELATIONS = _by_type("RELATIONAL_", EQ="==", NEQ="!=", LT="<", LEQ="<=", GT=">", GEQ=">=")
# The operator, its binding, and its value with no operands.
_CHAINS = {
    **_by_type("", PLUS=("+", _SUM, 0), TIMES=("*", _PRODUCT, 1)),
    **_by_type("LOGICAL_", AND=("and", _LOGIC, 1), OR=("or", _LOGIC, 0)),
    **{kind: (sign, _COMPARISON, 1) for kind, sign in _RELATIONS.items()},
}
_CALLS = _by_type(
    "FUNCTION_",
    **{name.upper(): name for name in ("abs", "exp", "floor", "min", "max")},
    **{name.upper(): name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    LN="log",
    CEILING="ceil",
    ARCTAN="atan",
)
_TRUNCATED = "where({0} / {1} < 0, ceil({0} / {1}), floor({0} / {1}))"
_TEMPLATES = {
    libsbml.AST_LOGICAL_NOT: "not {0}",
    libsbml.AST_LOGICAL_IMPLIES: "not {0} or {1}",
    **_by_type(
        "FUNCTION_",
        LOG="log({1}) / log({0})",
        ROOT="{1} ** (1 / {0})",
        QUOTIENT=_TRUNCATED,
        REM="{0} - {1} * " + _TRUNCATED,
        SEC="1 / cos({0})",
        CSC="1 / sin({0})",
        COT="cos({0}) / sin({0})",
        SECH="1 / cosh({0})",
        CSCH="1 / sinh({0})",
        COTH="1 / tanh({0})",
        ARCSIN="2 * atan({0} / (1 + sqrt(1 - {0} ** 2)))",
        ARCCOS="2 * atan(sqrt((1 - {0}) / (1 + {0})))",
        ARCSINH="where({0} < 0, -1, 1) * log(abs({0}) + sqrt({0} ** 2 + 1))",
        ARCCOSH="log({0} + sqrt({0} ** 2 - 1))",
        ARCTANH="log((1 + {0}) / (1 - {0})) / 2",
    ),
}
_SYMBOLS = _by_type("FUNCTION_", DELAY="delay", RATE_OF="rateOf")  # a file may call them anything


def _chain(sign: str, binding: int, empty: int, operands: list[Text]) -> Text:
    if len(operands) < 2:
        return operands[0] if operands else literal(empty)
    first = operands[0].within(binding if binding >= _SUM else binding + 1)
    rest = [operand.within(binding + 1) for operand in operands[1:]]
    return Text(f" {sign} ".join([first, *rest]), binding)


def _piecewise(operands: list[Text]) -> Text:
    """Where no piece applies the value is undefined, and using it is an error."""
    text = operands[-1].text if len(operands) % 2 else "0 / 0"
    for value, condition in reversed(list(zip(operands[::2], operands[1::2], strict=False))):
        text = f"where({condition.text}, {value.text}, {text})"
    return Text(text, _ATOM if len(operands) > 1 else _LOGIC)


def _operation(node: Any, operands: list[Text]) -> Text:
    kind, count = node.getType(), len(operands)
    if not node.hasCorrectNumberArguments():
        name = node.getName() or node.getOperatorName()
        raise ValueError(f"{name} cannot take {count} argument(s)")
    if kind in _CHAINS:
        sign, binding, empty = _CHAINS[kind]
        return _chain(sign, binding, empty, operands)
    if kind == libsbml.AST_MINUS and count == 1:
        return Text(f"-{operands[0].within(_POWER)}", _SUM)
    if kind == libsbml.AST_MINUS:
        return _chain("-", _SUM, 0, operands)
    if kind == libsbml.AST_DIVIDE:
        return _chain("/", _PRODUCT, 1, operands)
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        return _piecewise(operands)
    if kind in (libsbml.AST_FUNCTION_MIN, libsbml.AST_FUNCTION_MAX) and count == 1:
        return operands[0]
    if kind in _CALLS:
        return Text(f"{_CALLS[kind]}({', '.join(operand.text for operand in operands)})")
    if node.isSqrt() or node.isLog10():
        return Text(f"{'sqrt' if node.isSqrt() else 'log10'}({operands[-1].text})")
    atoms = [operand.within(_ATOM) for operand in operands]
    if kind in (libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER):
        return Text(" ** ".join(atoms), _POWER)
    if kind == libsbml.AST_LOGICAL_XOR:
        return Text(f"mod({' + '.join(f'({atom} != 0)' for atom in atoms) or 0}, 2)")
    if kind in _TEMPLATES:
        return Text(_TEMPLATES[kind].format(*atoms), _LOGIC)
    raise ValueError(f"epijump does not support the function {_SYMBOLS.get(kind, node.getName())}")


def _children(node: Any) -> list[Any]:
    """libsbml nests a long sum or product to the left, deeper than Python can recurse."""
    kind, later = node.getType(), []
    if kind in (libsbml.AST_PLUS, libsbml.AST_TIMES):
        while node.getNumChildren() == 2 and node.getChild(0).getType() == kind:
            later.append(node.getChild(1))
            node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


class Translator:
    """`meaning` gives the text for an SBML id. Calls of function definitions are written out."""

    def __init__(self, model: Any, meaning: Callable[[str], Text]) -> None:
        self._model, self._meaning = model, meaning

    def translate(self, node: Any, local: Mapping[str, Text]) -> Text:
        kind = node.getType()
        if node.isNumber():
            return literal(_value_of(node))
        if kind in _CONSTANTS:
            return literal(_CONSTANTS[kind])
        if kind == libsbml.AST_NAME_TIME:
            return Text("t")
        if kind == libsbml.AST_NAME:
            return local.get(node.getName()) or self._meaning(node.getName())
        operands = [self.translate(child, local) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands)
        result = _operation(node, operands)
        if len(result.text) > MOST_CHARACTERS:
            raise ValueError(
                f"written out, it is longer than {MOST_CHARACTERS:,} characters; split it with "
                "assignment rules"
            )
        return result

    def _call(self, name: str, operands: list[Text]) -> Text:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise ValueError(f"the function {name!r} is not defined")
        # Before level 3 version 2, rateOf is a function whose body only holds its place.
        derivative = "wikipedia.org/wiki/Derivative" in function.getAnnotationString()
        if derivative or function.getBody().isNaN():
            raise ValueError(f"epijump does not support the function {name}")
        names = [function.getArgument(n).getName() for n in range(function.getNumArguments())]
        if len(names) != len(operands):
            raise ValueError(f"{name} takes {len(names)} argument(s), not {len(operands)}")
        return self.translate(function.getBody(), dict(zip(names, operands, strict=True)))
