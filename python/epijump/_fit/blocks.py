"""Which patches a block particle filter resamples together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epijump._fit.data import Data, Expected
from epijump._model.expression import walk
from epijump._model.interventions import Intervention, When
from epijump._model.parser import parse
from epijump._model.system import System
from epijump._support.checks import shown


def blocks_of(system: System, blocks: Any) -> list[int]:
    """The number of each patch's block."""
    places = system.places
    if blocks is None or isinstance(blocks, bool | np.bool_):
        return list(range(system.patch_count)) if blocks else [0] * system.patch_count
    if isinstance(blocks, str | Mapping) or not isinstance(blocks, Iterable):
        raise TypeError(f"blocks must be True, False or lists of patches, not {shown(blocks)}")
    if places is None:
        raise ValueError("blocks names patches, but the model has none")
    block_of = [-1] * places.count
    for number, block in enumerate(blocks):
        several = isinstance(block, Iterable) and not isinstance(block, str | Mapping)
        patches = [
            each
            for label in (block if several else [block])
            for each in places.named("blocks", label)
        ]
        if not patches:
            raise ValueError(f"block {number} names no patch; leave it out")
        for patch in patches:
            if block_of[patch] >= 0:
                raise ValueError(f"patch {places.labels[patch]!r} is in blocks twice; keep one")
            block_of[patch] = number
    if -1 in block_of:
        raise ValueError(
            f"patch {places.labels[block_of.index(-1)]!r} is in no block; add it to one"
        )
    return block_of


def check_blocks(
    system: System,
    block_of: list[int],
    data: Data,
    expected: Mapping[str, Expected],
    interventions: Iterable[Intervention],
) -> None:
    """Refuses what ties the blocks' histories together, which resampling would tear apart."""
    if not max(block_of):
        return
    for name in dict.fromkeys(name for name, _ in data.columns):
        groups = expected[name].extent.group_of
        if len(set(zip(groups, block_of, strict=True))) > len(set(groups)):
            raise ValueError(
                f"a report of {name!r} is a total over patches of several blocks; put those "
                "patches in one block, or leave out its column or blocks="
            )
    for name, transition in system.model.transitions.items():
        if getattr(getattr(transition, "rate", None), "piecewise", False):
            raise ValueError(
                f"transition {name!r} has a piecewise rate, which is held from the last event, but "
                "blocks= would renew it at every row; leave out piecewise=True or blocks="
            )
    for each in interventions:
        roots = [parse("the condition", each.condition)] if isinstance(each, When) else []
        if each.stop or any(node.op == "sum" for node in walk(map(system.model._expanded, roots))):
            raise ValueError(
                f"{each} acts on all patches together, but blocks= gives each block a history of "
                "its own; leave out one or the other"
            )
