"""Checks a run's walks, and finds their values where they have not yet strayed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epijump._compile.walks import PlacedWalk
from epijump._model.evaluation import Evaluator
from epijump._model.model import written_out
from epijump._model.parser import Formula
from epijump._model.system import System
from epijump._model.walks import walks_in, walks_in_order
from epijump._support.checks import Floats

_MOST_STEPS = 10_000_000


def check_walks(system: System, values: Mapping[str, Any], times: Floats) -> None:
    """For a leg with these parameters and rows."""
    latest = np.abs(times).max()
    for name in walks_in_order(system.model, values):
        if name in (*system.transition_names, *system.model.observations):
            raise ValueError(
                f"a result records the RandomWalk of {name} under that name, which a transition or "
                "an observation has too; rename one of them"
            )
        for walk in walks_in(values[name]):
            if (times[-1] - times[0]) / walk.every > _MOST_STEPS or walk.every < 1e-12 * latest:
                raise ValueError(
                    f"the RandomWalk of {name} has every={walk.every:g}, which is too often for a "
                    f"run up to t = {times[-1]:g}; use a longer interval"
                )
            for source in walk._names_read(system.model):
                if system.is_for_pairs(values[source]):
                    raise ValueError(
                        f"the RandomWalk of {name} reads {source}, which is a matrix; give it a "
                        "parameter with one value for each patch"
                    )


def value_of(system: System, formula: Formula, table: Mapping[str, Any]) -> Floats:
    """Of a formula of the parameters in a table such as `parameters_at` gives."""
    known = {"pi": np.pi, **table}
    root = written_out(system.model, formula)
    return np.array(Evaluator(lambda node: known[node.name])(root), ndmin=2)


def at_levels(
    system: System, walks: Iterable[PlacedWalk], table: Mapping[str, Any]
) -> dict[str, Any]:
    """The table of parameters, each [replicate or 1, patch or 1], with each walk at its level.

    Each walk must come after those that it reads.
    """
    table = dict(table)
    for name, walk, patches in walks:
        level = value_of(system, walk.level, table)
        if len(patches) < system.patch_count:
            level = np.where(np.isin(range(system.patch_count), patches), level, table[name])
        table[name] = level
    return table


def check_arguments(system: System, walks: Iterable[PlacedWalk], table: Mapping[str, Any]) -> None:
    """`table` is as `at_levels` gives it. The core checks what they change to in a run."""
    for name, walk, patches in walks:
        for role, formula in walk._formulas().items():
            found = value_of(system, formula, table)
            own = found[:, patches] if found.shape[1] > 1 else found
            walk._check(f"the RandomWalk of {name}", role, own)
