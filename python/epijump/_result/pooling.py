"""Definitions that cannot simply be added up over patches."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._model.expression import COMPARISONS, Node, walk
from epijump._model.model import Model
from epijump._model.parser import parse
from epijump._model.reports import extent_of_formula
from epijump._model.system import System
from epijump._plan.selection import Selection


def repeating_axes(
    system: System, selection: Selection, name: str, values: NDArray[Any]
) -> list[str]:
    """Those along which every patch holds the same total(...), which must count only once."""
    if name not in selection.definitions or not selection.axes:
        return []
    own = extent_of_formula(system, name).axes
    # A parameter may share the total out, so the values have the last word.
    return [
        axis
        for at, axis in enumerate(selection.axes, 2)
        if axis not in own
        and np.array_equal(values, np.broadcast_to(values.take([0], at), values.shape), True)
    ]


def is_ratio(model: Model, name: str) -> bool:
    """Whether a definition, like I / N, divides by a patch's counts and does not grow with them."""
    if name not in model.definitions:
        return False
    root = model._expanded(parse(name, name))
    counts = {*model.compartments, "N"} - model.parameters.keys()
    powers: dict[Node, int] = {}  # of the counts
    divides = False
    for node in walk([root], lambda each: each.op in ("sum", *COMPARISONS)):
        of_args = [powers.get(arg, 0) for arg in node.args]
        if node.op == "multiply":
            powers[node] = sum(of_args)
        elif node.op == "divide":
            powers[node] = of_args[0] - of_args[1]
            divides |= of_args[1] > 0
        else:
            counted = node.op == "cumulative" or (node.op == "name" and node.name in counts)
            powers[node] = 1 if counted else max(of_args, default=0)
    return divides and powers[root] <= 0
