"""Formulas where the Python API takes numbers, since TOML has no arithmetic."""

import math

from epijump._model.evaluation import Evaluator
from epijump._model.expression import names_in, reads_sums
from epijump._model.parser import parse
from epijump._support.checks import finite_array, unknown


def evaluated(formula: str) -> float:
    root = parse("the formula", formula)
    if reads_sums(root):
        raise ValueError(f"a number is needed here, so {formula!r} cannot use counts or totals")
    for name in sorted(set(names_in(root)) - {"pi"}):
        raise ValueError(f"in the formula {formula!r}: {unknown('name', name, ['pi'])}")
    return float(finite_array(repr(formula), Evaluator(lambda _: math.pi)(root)))
