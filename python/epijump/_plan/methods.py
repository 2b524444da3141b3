"""The simulation methods, their options, and which models each can run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from epijump import _core
from epijump._compile.interventions import Numbered
from epijump._compile.scope import Mode
from epijump._model.interventions import When
from epijump._model.system import System
from epijump._model.values import Series, Value
from epijump._support.checks import positive_duration, positive_number, unknown


class Method(NamedTuple):
    engine: _core.Method
    mode: Mode
    options: Mapping[str, float | None]  # with their defaults; None: required
    logs_events: bool
    frozen: bool = False  # it keeps its numbers for a seed in every release


METHODS = {
    "direct": Method(_core.Method.direct, Mode.JUMPS, {}, True, frozen=True),
    "next-reaction": Method(_core.Method.next_reaction, Mode.CLOCKS, {}, True, frozen=True),
    "local-direct": Method(_core.Method.local_direct, Mode.JUMPS, {}, True),
    "local-next-reaction": Method(_core.Method.local_next_reaction, Mode.CLOCKS, {}, True),
    "tau": Method(_core.Method.tau, Mode.JUMPS, {"epsilon": 0.05}, False),
    "ode": Method(_core.Method.ode, Mode.ODE, {"rtol": 1e-8, "atol": 1e-250}, False),
    "sde": Method(_core.Method.sde, Mode.SDE, {"dt": None}, False),
    "dtmc": Method(_core.Method.dtmc, Mode.JUMPS, {"dt": None}, True),
    "pairing": Method(_core.Method.pairing, Mode.JUMPS, {"dt": None}, True),
}
EXACT = ("direct", "next-reaction", "local-direct", "local-next-reaction")
OPTIONS = ("epsilon", "dt", "rtol", "atol")
_FEWEST_FOR_LOCAL = 64  # with fewer patches, starting all afresh costs little


def _changes_single_patches(values: Mapping[str, Value], live: Sequence[Numbered]) -> bool:
    by_patch = (
        each.values() if isinstance(each, Mapping) else each
        for each in values.values()
        if isinstance(each, Mapping | tuple)
    )
    return any(isinstance(entry, Series) for each in by_patch for entry in each) or any(
        each.set and (each.patches is not None or isinstance(each, When)) for _, each in live
    )


def chosen_method(
    system: System,
    name: object,
    events: bool,
    values: Mapping[str, Value],
    live: Sequence[Numbered],
) -> str:
    """The method that `name` stands for, provided that it can run the model."""
    if system.pairing:
        if name not in ("exact", "pairing"):
            raise ValueError(
                f"method={name!r} cannot run a Pairing, which has its own steps; leave method out"
            )
        return "pairing"
    if name == "exact":
        local = system.patch_count >= _FEWEST_FOR_LOCAL and _changes_single_patches(values, live)
        return "local-" * local + ("next-reaction" if system.needs_clocks else "direct")
    if not isinstance(name, str) or name not in METHODS or name == "pairing":
        raise ValueError(unknown("method", name, ["exact", *list(METHODS)[:-1]]))
    if system.needs_clocks and METHODS[name].mode is not Mode.CLOCKS:
        raise ValueError(
            f"method={name!r} runs Markov models only, and {system.needs_clocks}; "
            'use method="next-reaction" or "exact"'
        )
    if events and not METHODS[name].logs_events:
        raise ValueError(
            f'method={name!r} has no single events to log; use method="exact" or events=False'
        )
    return name


def chosen_options(
    method: str, given: Mapping[str, Any], inherited: Mapping[str, float]
) -> dict[str, float]:
    """`given` holds None for each option that the caller left out."""
    defaults = METHODS[method].options
    options = {}
    for name, value in given.items():
        if value is not None and name not in defaults:
            users = " or ".join(
                repr(other)
                for other, each in METHODS.items()
                if name in each.options and other != "pairing"
            )
            raise ValueError(f"{name} has no effect on method={method!r}; it belongs to {users}")
    for name, default in defaults.items():
        value = given.get(name)
        if value is None:
            value = inherited.get(name, default)
        if value is None:
            raise ValueError(f"method={method!r} needs a step length, such as {name}=0.01")
        options[name] = (positive_duration if name == "dt" else positive_number)(name, value)
        if name in ("epsilon", "rtol") and options[name] >= 1:
            raise ValueError(f"{name} must be below 1, not {value}")
    return options
