"""Works out expressions over NumPy arrays, to the same bits as the core."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epijump import _core
from epijump._model.expression import Node, walk

# IEEE 754 fixes the bits of these operations, so NumPy's results are the core's.
_EXACT: dict[str, Callable[[Any, Any], Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "share": lambda a, b: np.where(b > 0, np.divide(a, b), 0.0),
    "gate": lambda a, b: np.where(a == 0, 0.0, b),
    "min": np.minimum,
    "max": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "abs": lambda a, _: np.abs(a),
    "floor": lambda a, _: np.floor(a),
}


def by_core(op: str, a: Any, b: Any = 0.0) -> Any:
    """An operation such as "exp" or "log", with the same bits on every processor."""
    a, b = np.broadcast_arrays(a, b)
    return _core.apply_to_all(op, a.ravel(), b.ravel()).reshape(a.shape)


class Evaluator:
    """`read` gives the value of a named leaf, and `add_up` that of a total() from its summand's.

    Each node is worked out once.
    """

    def __init__(
        self, read: Callable[[Node], Any], add_up: Callable[[Node, Any], Any] | None = None
    ) -> None:
        self._read, self._add_up = read, add_up
        self._values: dict[Node, Any] = {}

    def __call__(self, root: Node) -> Any:
        values = self._values
        with np.errstate(all="ignore"):
            for node in walk([root], values.__contains__):
                if not node.args:
                    values[node] = self._read(node) if node.name else node.value
                    continue
                a, b = values[node.args[0]], values[node.args[-1]]
                if node.op == "sum" and self._add_up:
                    values[node] = self._add_up(node, a)
                    continue
                exact = _EXACT.get(node.op)
                values[node] = exact(a, b) if exact else by_core(node.op, a, b)
        return values[root]
