"""Writes arithmetic on arrays as a program of the core, which can then differentiate it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._model.evaluation import by_core
from epijump._model.expression import Node, walk
from epijump._support.checks import Floats

Slots = NDArray[np.intp]


class _Stage(NamedTuple):
    op: str
    slots: Slots  # [instruction, 3]: its result and its operands


class _Formulas(NamedTuple):
    slots: Floats
    stages: list[_Stage]
    outputs: Slots


class Traced:
    """An array of values, each of which is known by its slot. Operations broadcast."""

    def __init__(self, tape: Tape, slots: Any) -> None:
        self.tape, self.slots = tape, np.asarray(slots)

    def __getitem__(self, index: Any) -> Traced:
        return Traced(self.tape, self.slots[index])

    def __add__(self, other: Any) -> Traced:
        return self.then("add", other)

    def __sub__(self, other: Any) -> Traced:
        return self.then("subtract", other)

    def __mul__(self, other: Any) -> Traced:
        return self.then("multiply", other)

    def __truediv__(self, other: Any) -> Traced:
        return self.then("divide", other)

    def __neg__(self) -> Traced:
        return self * -1

    def then(self, op: str, other: Any = 0.0) -> Traced:
        return self.tape.operation(op, self, other)

    def spread(self, *shape: int) -> Traced:
        return Traced(self.tape, np.broadcast_to(self.slots, shape))

    def where(self, condition: Any, otherwise: Any) -> Traced:
        return Traced(self.tape, np.where(condition, self.slots, self.tape.traced(otherwise).slots))

    @property
    def known(self) -> Floats:
        """The constants, and NaN for what varies."""
        return np.asarray(self.tape.constants[self.slots])

    def sum(self) -> Traced:
        """Over the last axis."""
        rest = self
        while (count := rest.slots.shape[-1]) > 1:
            half = count // 2
            pairs = rest[..., :half] + rest[..., half : 2 * half]
            rest = Traced(self.tape, np.append(pairs.slots, rest.slots[..., 2 * half :], -1))
        return rest[..., 0]


class Tape:
    """Its first slots are the inputs. What is constant is worked out at once."""

    def __init__(self, inputs: int) -> None:
        self.constants = np.full(inputs, np.nan)
        self._stages: list[_Stage] = []
        self._slot_of: dict[float, int] = {}

    def _added(self, constants: Any) -> Slots:
        first, self.constants = self.constants.size, np.append(self.constants, constants)
        return np.arange(first, self.constants.size)

    def traced(self, value: Any) -> Traced:
        if isinstance(value, Traced):
            return value
        numbers = np.asarray(value, float).ravel().tolist()
        if new := [number for number in dict.fromkeys(numbers) if number not in self._slot_of]:
            self._slot_of.update(zip(new, self._added(new).tolist(), strict=True))
        slots = np.array([self._slot_of[number] for number in numbers], np.intp)
        return Traced(self, slots.reshape(np.shape(value)))

    def operation(self, op: str, first: Any, second: Any) -> Traced:
        left, right = np.broadcast_arrays(self.traced(first).slots, self.traced(second).slots)
        size = self.constants.size
        pairs, places = np.unique((left * size + right).ravel(), return_inverse=True)
        a, b = np.divmod(pairs, size)
        x, y, results = self.constants[a], self.constants[b], np.full(pairs.size, -1)
        if op in ("add", "subtract", "multiply", "divide"):
            neutral = op in ("multiply", "divide")
            results = np.where(y == neutral, a, results)
            results = np.where((x == neutral) & (op in ("add", "multiply")), b, results)
            results = np.where((y == 0) & (op == "multiply"), b, results)
            results = np.where((x == 0) & (op == "multiply"), a, results)
        if (constant := ~np.isnan(x) & ~np.isnan(y)).any():
            results[constant] = self.traced(by_core(op, x[constant], y[constant])).slots
        if (new := results < 0).any():
            results[new] = self._added(np.full(new.sum(), np.nan))
            self._stages.append(_Stage(op, np.column_stack([results, a, b])[new]))
        return Traced(self, results[places].reshape(left.shape))

    def formula(self, root: Node, read: Callable[[str], Any]) -> Traced:
        found: dict[Node, Any] = {}
        for node in walk([root]):
            if node.args:
                found[node] = self.operation(node.op, found[node.args[0]], found[node.args[-1]])
            else:
                found[node] = read(node.name) if node.name else node.value
        return self.traced(found[root])

    def compiled(self, outputs: Slots) -> _core.Formulas:
        """Without what they do not need."""
        needed, stages = np.zeros(self.constants.size, bool), []
        needed[outputs] = True
        for op, slots in reversed(self._stages):
            kept = slots[needed[slots[:, 0]]]
            needed[kept] = True
            stages.append(_Stage(op, kept))
        return _core.Formulas(_Formulas(self.constants, stages[::-1], outputs))
