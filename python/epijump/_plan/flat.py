"""Whether method="flat-direct" can run a model, and whether "exact" should pick it."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from epijump import _core
from epijump._model.system import System

FLAT = "flat-direct"
_MOST_PATCHES = 16  # more never pay, so their nets need not be looked at
_FLATTENED: WeakKeyDictionary[_core.Net, _core.FlatNet] = WeakKeyDictionary()
_PAYS: WeakKeyDictionary[_core.Net, bool] = WeakKeyDictionary()


class Work(NamedTuple):
    """What is computed again after an event: in one patch, or in the whole of a flattened net."""

    terms: int
    instructions: int
    functions: int  # those of the instructions that are elementary functions
    infections: int
    switches_read_counts: bool

    def nanoseconds(self) -> float:
        return 2.0 * self.terms + 1.5 * self.instructions + 8 * self.functions


def flattened(net: _core.Net) -> _core.FlatNet:
    if net not in _FLATTENED:
        if obstacle := _core.FlatNet.obstacle(net):
            raise ValueError(
                f"method={FLAT!r} cannot run this model, because {obstacle}; "
                'use method="direct" or "exact"'
            )
        _FLATTENED[net] = _core.FlatNet(net)
    return _FLATTENED[net]


def _pays(net: _core.Net) -> bool:
    """Whether it keeps up with "direct" at its own worst: one replicate, with a few cases."""
    patch = Work(*_core.work_of_a_step(net))
    if patch.switches_read_counts or _core.FlatNet.obstacle(net):
        return False
    # Less than an event takes in a tree, since rows and logged events cost the flat net more.
    in_a_tree = (60 if patch.infections else 30) + patch._replace(terms=0).nanoseconds()
    return Work(*flattened(net).work_of_a_step()).nanoseconds() <= in_a_tree


def flat_if_suited(
    system: System,
    name: str,
    asked: object,
    net: Callable[[], _core.Net],
    bare_net: Callable[[], _core.Net],
) -> str:
    """Returns `name`, or swaps "direct" and "flat-direct" where the other suits the net.

    `asked` is the call's own `method`, which is None if the leg inherits it.

    Speed is judged by `bare_net`, which lacks the interventions and the watch on extinction. Else
    a condition that never acts could tip the choice, and change every number of a seed.
    """
    if asked is None and name == FLAT:
        return "direct" if _core.FlatNet.obstacle(net()) else FLAT
    if asked != "exact" or name != "direct" or not 1 < system.patch_count <= _MOST_PATCHES:
        return name
    if (bare := bare_net()) not in _PAYS:
        _PAYS[bare] = _pays(bare)
    return FLAT if _PAYS[bare] and not _core.FlatNet.obstacle(net()) else name
