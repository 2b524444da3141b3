"""Arrows such as "S + I -> 2 I"."""

import re
from typing import NamedTuple

from epijump._model.parser import MOST_CHARACTERS, NAME
from epijump._support.checks import shown

MOST_COPIES = 10**9
_TERM = re.compile(rf"(?:([0-9]{{1,18}})\s*(?:\*\s*)?)?({NAME})")
_EXAMPLES = 'write it like "S -> I", "-> S", "I ->" or "S + I -> 2 I"'


def parse_arrow(arrow: object) -> tuple[dict[str, int], dict[str, int]]:
    """How many of each compartment go in, and how many come out."""
    if not isinstance(arrow, str):
        raise TypeError(f"an arrow is text, not {shown(arrow)}; {_EXAMPLES}")
    sides = arrow.replace("→", "->").split("->")
    if len(sides) != 2 or len(arrow) > MOST_CHARACTERS:
        raise ValueError(f"bad arrow {shown(arrow)}: it needs exactly one '->'; {_EXAMPLES}")
    inputs, outputs = (_parse_side(arrow, side) for side in sides)
    if not inputs and not outputs:
        raise ValueError(f"bad arrow {shown(arrow)}: both sides are empty; {_EXAMPLES}")
    return inputs, outputs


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


class Arrow(NamedTuple):
    inputs: dict[str, int]
    outputs: dict[str, int]
    lost: set[str]
    gained: dict[str, int]

    @classmethod
    def of(cls, text: str) -> "Arrow":
        inputs, outputs = parse_arrow(text)
        net = {name: outputs.get(name, 0) - inputs.get(name, 0) for name in inputs | outputs}
        lost = {name for name, by in net.items() if by < 0}
        return cls(dict(inputs), dict(outputs), lost, {n: by for n, by in net.items() if by > 0})
