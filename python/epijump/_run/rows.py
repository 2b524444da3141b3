"""Joins and thins the rows of blocks."""

from typing import Any

import numpy as np

from epijump._plan.plan import Plan
from epijump._run.block import Block


def joined(plan: Plan, earlier: Block, later: Block) -> Block:
    """The shared time gives one row: the state after any new intervention, and all its firings."""
    variables = {}
    transitions = plan.selection.transitions
    for name, old in earlier.variables.items():
        variables[name] = values = np.concatenate([old[:, :-1], later.variables[name]], axis=1)
        if name in transitions and (old.shape[1] > 1 or plan.legs[0].opens_later):
            values[:, old.shape[1] - 1] += old[:, -1]
    totals = {**later.totals, "n_events": earlier.total("n_events") + later.total("n_events")}
    logs = {name: earlier.log(name).followed_by(later.log(name)) for name in ("events", "triggers")}
    return Block(later.replicates, variables, totals, {**later.logs, **logs})


def keep_rows(plan: Plan, block: Block, keep: Any) -> Block:
    """Drops rows, adding their incidence to the next row kept. The last is always kept."""
    if keep.all():
        return block
    rows = np.flatnonzero(keep)
    transitions = plan.selection.transitions
    variables = {
        name: np.add.reduceat(values, np.append(0, rows[:-1] + 1), axis=1)
        if name in transitions
        else values[:, rows]
        for name, values in block.variables.items()
    }
    return block._replace(variables=variables)
