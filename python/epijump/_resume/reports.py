"""Keeps the drawn observations of a run from showing where it was resumed.

A report depends only on the seed, the replicate, the time and its arguments. So all that a leg can
lack is the firings between the last row and its own start. Those are carried over to it, as
[replicate, patch, observed transition].
"""

import numpy as np

from epijump._plan.plan import Plan
from epijump._run.block import Block, Ragged, Source
from epijump._run.execute import Job, check_size
from epijump._support.checks import Floats

UNREPORTED = "unreported"  # among the totals of a replay: what it would carry over


def keep_shared_reports(plan: Plan, earlier: Source, later: Block) -> None:
    """What has been reported stays, whatever a resumption changes at that instant."""
    for name in plan.selection.observations:
        later.variables[name][:, 0] = earlier.variable(name)[:, -1]


def nothing_unreported(plan: Plan, replicates: range) -> Floats:
    return np.zeros((len(replicates), plan.system.patch_count, len(plan.selection.observed)))


def unreported(
    plan: Plan, start: Ragged | None, carried: Floats | None, block: Block, threads: int
) -> Floats:
    """The firings since the last row, where the last leg gave `block` and ends between rows."""
    selection, times = plan.selection, plan.legs[-1].times.size
    names = selection.observed
    if not (selection.all_patches and set(names) <= set(selection.transitions)):
        plan = plan._replace(record={"variables": names})
        check_size(plan, len(block.replicates), times)
        block = Job(plan, block.replicates).run(start, threads)
    shape = len(block.replicates), -1, plan.system.patch_count
    rows = np.stack([block.variable(name)[:, -2:].reshape(shape) for name in names], axis=-1)
    if carried is None or times > 2:
        return np.ascontiguousarray(rows[:, -1], float)
    return np.ascontiguousarray(sum(np.moveaxis(rows, 1, 0), carried))
