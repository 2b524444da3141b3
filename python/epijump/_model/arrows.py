"""Arrows such as "S + I -> 2 I"."""

import re
from typing import NamedTuple

from epijump._model.parser import MOST_CHARACTERS, NAME
from epijump._support.checks import shown

MOST_COPIES = 10**9
_TERM = re.compile(rf"(?:([0-9]{{1,18}})\s*(?:\*\s*)?)?({NAME})")
_EXAMPLES = 'write it like "S -> I", "-> S", "I ->" or "S + I -> 2 I"'


class Arrow(NamedTuple):
    """How many of each compartment go in, and how many come out."""

    inputs: dict[str, int]
    outputs: dict[str, int]

    @property
    def changes(self) -> dict[str, int]:
        """What one firing adds to each compartment that it changes."""
        inputs, outputs = self
        net = {name: outputs.get(name, 0) - inputs.get(name, 0) for name in inputs | outputs}
        return {name: change for name, change in net.items() if change}

    @property
    def lost(self) -> set[str]:
        return {name for name, change in self.changes.items() if change < 0}

    @property
    def gained(self) -> dict[str, int]:
        return {name: change for name, change in self.changes.items() if change > 0}

    @property
    def growth(self) -> int:
        """What one firing adds to the population."""
        return sum(self.changes.values())


def parse_arrow(arrow: object) -> Arrow:
    if not isinstance(arrow, str):
        raise TypeError(f"an arrow is text, not {shown(arrow)}; {_EXAMPLES}")
    sides = arrow.replace("→", "->").split("->")
    if len(sides) != 2 or len(arrow) > MOST_CHARACTERS:
        raise ValueError(f"bad arrow {shown(arrow)}: it needs exactly one '->'; {_EXAMPLES}")
    inputs, outputs = (_parse_side(arrow, side) for side in sides)
    if not inputs and not outputs:
        raise ValueError(f"bad arrow {shown(arrow)}: both sides are empty; {_EXAMPLES}")
    return Arrow(inputs, outputs)


def _parse_side(arrow: str, side: str) -> dict[str, int]:
    copies: dict[str, int] = {}
    for term in side.split("+") if side.strip() else []:
        match = _TERM.fullmatch(term.strip())
        if not match:
            raise ValueError(
                f"bad arrow {shown(arrow)}: {shown(term.strip())} is not a compartment with an "
                f"optional whole number before it; {_EXAMPLES}"
            )
        count = int(match[1] or 1)
        copies[match[2]] = copies.get(match[2], 0) + count
        if count < 1 or copies[match[2]] > MOST_COPIES:
            raise ValueError(
                f"bad arrow {shown(arrow)}: the number before {match[2]} must be between 1 and "
                f"{MOST_COPIES:,}"
            )
    return copies
