"""Formulas where the Python API takes numbers, since TOML has no arithmetic."""

import math

from epijump._model.evaluation import Evaluator
from epijump._model.expression import names_in
from epijump._model.parser import parse
from epijump._support.checks import finite_array, unknown


def evaluated(formula: str) -> float:
    root = parse("the formula", formula)
    for name in sorted(set(names_in(root)) - {"pi"}):
        raise ValueError(f"in the formula {formula!r}: {unknown('name', name, ['pi'])}")
    return float(finite_array(repr(formula), Evaluator(lambda _: math.pi)(root)))
