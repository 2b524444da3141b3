"""Lets Whens on different patches share one program, so that one for each patch costs no more."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epijump._compile import records
from epijump._compile.scope import Scope
from epijump._model.expression import ONE, Node, Reads, operation, walk


class Watch(NamedTuple):
    compiled: records.Intervention
    condition: Node
    patches: Sequence[int] | None  # None: all


def _operations(condition: Node) -> list[Node]:
    return [node for node in walk([condition]) if node.args]


def _form(condition: Node) -> object:
    """What conditions that differ only in their numbers have in common."""
    places = {node: place for place, node in enumerate(_operations(condition))}
    return (
        tuple(
            (node.op, *(None if arg.op == "number" else places.get(arg, arg) for arg in node.args))
            for node in places
        )
        or condition
    )


def _merged(group: list[Watch], scope: Scope, patch_count: int) -> Node:
    """The group's condition, with a value for each patch wherever their numbers differ."""
    forms = [_operations(watch.condition) for watch in group]
    done: dict[Node, Node] = {}
    for twins in zip(*forms, strict=True):
        args = [done.get(arg, arg) for arg in twins[0].args]
        for place, arg in enumerate(twins[0].args):
            if arg.op == "number" and any(twin.args[place] is not arg for twin in twins):
                values = np.full(patch_count, arg.value)
                for watch, twin in zip(group, twins, strict=True):
                    values[list(watch.patches or ())] = twin.args[place].value
                args[place] = scope.per_patch(values.tolist())
        done[twins[0]] = operation(twins[0].op, *args)
    return done.get(group[0].condition, group[0].condition)


def shared_watches(
    watches: Sequence[Watch], scope: Scope, patch_count: int, share_timed: bool
) -> Iterator[tuple[Node, Node, list[records.Intervention]]]:
    """For each group its condition, a factor that is 1 in its patches, and its members."""
    groups: dict[object, list[Watch]] = {}
    depths: dict[tuple[object, int], int] = {}  # how many groups of a form watch a patch
    for position, watch in enumerate(watches):
        key: object = position
        if watch.patches is not None and (share_timed or not watch.condition.reads & Reads.TIME):
            form = _form(watch.condition)
            depth = max((depths.get((form, patch), 0) for patch in watch.patches), default=0)
            depths.update(((form, patch), depth + 1) for patch in watch.patches)
            key = form, depth
        groups.setdefault(key, []).append(watch)
    for group in groups.values():
        mask = ONE
        if group[0].patches is not None:
            chosen = np.zeros(patch_count)
            chosen[[patch for watch in group for patch in watch.patches or ()]] = 1
            mask = scope.per_patch(chosen.tolist())
        yield _merged(group, scope, patch_count), mask, [watch.compiled for watch in group]
