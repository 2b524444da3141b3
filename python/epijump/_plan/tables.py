"""Whether "exact" should pick method="table-direct"."""

from collections.abc import Callable, Mapping

from epijump import _core
from epijump._compile.scope import Mode
from epijump._model.arrows import parse_arrow
from epijump._model.system import System
from epijump._model.values import PerReplicate, Value
from epijump._plan.flat import FLAT
from epijump._plan.methods import METHODS, individuals_in

TABLE = "table-direct"
_FEWEST_IN_A_PATCH = 500  # smaller counts leave their boxes too often
# Leaps are faster with more active individuals than this for each transition of each patch.
_MOST_FOR_A_RATE = 4000


def _pays(system: System, initial: Mapping[str, Value]) -> bool:
    """No replicate may depend on the values of another, so counts that are swept are not read."""
    patches = system.patch_count
    fixed = {name: value for name, value in initial.items() if not isinstance(value, PerReplicate)}
    if individuals_in(system, fixed) < _FEWEST_IN_A_PATCH * patches:
        return False
    exposed = {name for law in system.infections.values() for name in parse_arrow(law.arrow).inputs}
    if any(name not in fixed for name in initial if not exposed or name in exposed):
        return False
    # Those who can only die, such as the immune, take little part in an epidemic's events.
    active = {name for arrow in system.model._arrows() if arrow.outputs for name in arrow.inputs}
    active.update(system.moves)
    counted = {name: value for name, value in fixed.items() if not exposed or name in active}
    most = _MOST_FOR_A_RATE * patches * len(system.transition_names)
    return individuals_in(system, counted) < most


def tables_if_suited(
    system: System,
    name: str,
    asked: object,
    initial: Mapping[str, Value],
    net: Callable[[], _core.Net],
) -> str:
    """Returns `name`, or "table-direct" in place of a slower method that "exact" has picked."""
    if asked != "exact" or system.patch_count == 1:
        return name
    replaceable = METHODS[name].exact and METHODS[name].mode is Mode.JUMPS and name != FLAT
    if not replaceable or not _pays(system, initial):
        return name
    compiled = net()
    if _core.obstacle_to_tables(compiled):
        return name
    # An event that changes a total in a rate is faster than a single step, but slower than a leap.
    changers = _core.changers_of_totals(compiled)
    return name if name == "batch-leap" and 4 * sum(changers) > len(changers) else TABLE
