"""Decides which hidden counts a leg needs, and lays out their first values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epijump._compile.hidden import NOTHING_HIDDEN, Hidden, Stages, counter_name
from epijump._compile.splits import refusal
from epijump._model.delays import Gamma
from epijump._model.expression import Node, number, rewrite, walk
from epijump._model.immutable import cached
from epijump._model.interventions import Intervention, ends_of_move
from epijump._model.model import Model, written_out
from epijump._model.sums import formulas_of, local_parameters, sums_in
from epijump._model.system import System
from epijump._model.values import Value
from epijump._support.checks import Floats

_MOST_STAGES = 1000
_SHORTEST_STAGE = 1e-5  # a briefer one could be lost in rounding, which only clocks allow


def _cancelled(shape: Node) -> Node:
    """A product of powers that is the same at unrelated values is so at all, as m / (m / 2) is."""
    nodes = list(walk([shape]))
    if any(
        node.op not in ("name", "number", "multiply", "divide", "abs", "sqrt") for node in nodes
    ):
        return shape
    names = [node for node in nodes if node.op == "name"]
    level, other = (
        rewrite(shape, dict(zip(names, map(number, values), strict=True)).get)
        for values in (np.ones(len(names)), np.random.default_rng(0).uniform(2, 3, len(names)))
    )
    return level if math.isclose(level.value, other.value, rel_tol=1e-12) else shape


def _shape(
    model: Model, name: str, delay: Gamma, values: Mapping[str, Value], changed: set[str]
) -> int:
    def value(node: Node) -> Node | None:
        known = values.get(node.name) if node.op == "name" and node.name not in changed else None
        return number(known) if isinstance(known, float) else None

    shape = rewrite(written_out(model, delay._arguments()["shape"]), value)
    if shape.op != "number":
        shape = _cancelled(shape)
    whole = round(shape.value) if math.isfinite(shape.value) else 0
    if whole < 1 or not math.isclose(shape.value, whole, rel_tol=1e-12):
        found = "varies" if shape.op != "number" else f"is {shape.value:.13g}"
        is_near = whole >= 1 and shape.op == "number"
        near = f"give it the shape {whole} with the same mean, or " if is_near else ""
        raise ValueError(
            f"only a gamma delay of one whole shape can run as a chain of stages, and the shape "
            f'of transition {name!r} {found}; {near}use method="exact"'
        )
    return whole


def _shapes(
    model: Model, values: Mapping[str, Value], interventions: Sequence[Intervention]
) -> tuple[tuple[str, int], ...]:
    changed = {name for action in interventions for name in action.set}
    shapes = tuple(
        (name, _shape(model, name, delay, values, changed) if isinstance(delay, Gamma) else 1)
        for name, transition in model.transitions.items()
        if (delay := getattr(transition, "delay", None))
    )
    for name, _ in shapes:
        if model.transitions[name].when is not None:
            raise ValueError(
                f"transition {name!r} has a delay and a guard, and only clocks can tell who has "
                'finished the one and waits for the other; use method="exact", or a rate'
            )
    for source, delays in Stages.delays_of(model, shapes).items():
        if math.prod(delays.values()) > _MOST_STAGES:
            raise ValueError(
                f"the delays out of {source} would need more than {_MOST_STAGES:,} stages; use "
                'method="exact", or smaller shapes'
            )
    return shapes


@cached
def settled_stages(model: Model) -> Stages | None:
    """The stages of the model's delays, if nothing that a run may change can tell them from clocks.

    When a scale changes, a clock keeps its age and a chain its stage. So a gamma delay's arguments
    must be plain numbers, unless its shape is 1.
    """
    try:
        shapes = _shapes(model, {}, ())
        stages = Stages(model, Hidden(shapes))
        for name, transition in model.transitions.items():
            stages.copies(name, transition.arrow)
    except ValueError:
        return None
    for name, shape in shapes:
        delay: Any = getattr(model.transitions[name], "delay", None)
        is_gamma = isinstance(delay, Gamma)
        pace = written_out(model, delay._arguments()["scale" if is_gamma else "rate"])
        if pace.op != "number":
            if shape > 1:
                return None
        elif pace.value < _SHORTEST_STAGE if is_gamma else pace.value * _SHORTEST_STAGE > 1:
            return None
    return stages


def _chains(shapes: tuple[tuple[str, int], ...]) -> dict[str, int]:
    return {name: shape for name, shape in shapes if shape > 1}


@cached
def _needed_by_formulas(model: Model) -> Hidden:
    summed, counted = sums_in(formulas_of(model))
    return Hidden((), tuple(dict.fromkeys(counted)), () if summed else None)


def hidden_for(
    system: System,
    before: Hidden | None,
    markov: bool,
    values: Mapping[str, Value],
    earlier_values: Iterable[Mapping[str, Value]],
    added: Sequence[Intervention],
    interventions: Sequence[Intervention],
) -> Hidden:
    """`before` is that of the last leg, and `markov` says that the method has no clocks."""
    earlier = _needed_by_formulas(system.model) if before is None else before
    if earlier == NOTHING_HIDDEN and not added and not system.needs_clocks:
        return NOTHING_HIDDEN
    shapes: tuple[tuple[str, int], ...] = ()
    if system.needs_clocks and (markov or earlier.shapes):
        shapes = _shapes(system.model, values, interventions)
    if before is not None and _chains(shapes) != _chains(before.shapes):
        raise ValueError(
            "the stages of a gamma delay cannot change in mid-run, nor be made from running "
            "clocks; keep the shape and the method, or simulate from the start"
        )
    summed, counted = sums_in(formula for action in added for formula in formulas_of(action))
    summed |= earlier.local is not None
    local = None
    if summed:
        legs = [values] if earlier.local is not None else [values, *earlier_values]
        given = (item for leg in legs for item in leg.items())
        local = local_parameters(system, given, interventions, earlier.local or ())
    return Hidden(shapes, tuple(dict.fromkeys([*earlier.counters, *counted])), local)


def refuse_ages_in_stages(system: System, hidden: Hidden, aged: Iterable[str]) -> None:
    for name in Stages(system.model, hidden).chains.keys() & aged:
        raise ValueError(
            f"ages= cannot place the members of {name} in the stages of its gamma delay; use "
            'method="exact"'
        )


def refuse_people_in_splits(
    system: System, counts: Floats, interventions: Sequence[Intervention]
) -> None:
    """A method without immediate transitions keeps those compartments empty.

    `counts` are [..., compartment].
    """
    for name in system.splits:
        problem = f"people in {name}, whose exits are immediate"
        if counts[..., system.model.compartments.index(name)].any():
            raise refusal(f"the run begins with {problem}", "or put them in its outcomes")
        for action in interventions:
            if name in action.set or name in (ends_of_move(arrow)[1] for arrow in action.move):
                raise refusal(f"{action} puts {problem}", "or put them in its outcomes")


def with_hidden_counts(
    system: System, hidden: Hidden, counts: Floats, counted: Mapping[str, Floats]
) -> Floats:
    """Everyone starts in the first stage. `counted` has counters' values, [replicate, patch]."""
    if not hidden.shapes and not hidden.counters:
        return counts
    stages, compartments = Stages(system.model, hidden), system.model.compartments
    columns = {counter_name(name): values for name, values in counted.items()}
    for source, names in stages.chains.items():
        columns[names[0]] = counts[:, :, compartments.index(source)]
    every = [*np.moveaxis(counts, 2, 0), *(columns.get(name, 0.0) for name in stages.names)]
    return np.stack(np.broadcast_arrays(*every), axis=2)
