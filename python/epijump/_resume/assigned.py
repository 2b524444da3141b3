"""Works out from a stored result its parameters, and the measures in force, at an earlier time.

A parameter that nothing has changed since is in the last checkpoint. The others come from their
history, and are NaN if they cannot be known.
"""

import numpy as np

from epijump._plan.plan import Plan
from epijump._resume.history import History, ReplicateHistory
from epijump._resume.in_force import MeasureWriter
from epijump._resume.stored import Mask, Stored
from epijump._run.checkpoints import unpacked
from epijump._run.core_call import Words
from epijump._support.checks import Floats


def parameters_at_end(stored: Stored, plan: Plan, wanted: Mask) -> tuple[Floats, Mask]:
    """The values, and whether each follows its Series, at the end of a cut of the stored plan.

    Both are [replicate, patch, parameter], and are right for the `wanted` replicates.
    """
    history = History(stored, plan)
    _, values, following = unpacked(stored.plan, stored.log("checkpoints"))
    end, known = plan.legs[-1].times[-1], len(plan.legs[-1].interventions)
    later_legs = stored.plan.legs[len(plan.legs) :]
    given_again = [history.columns[name] for leg in later_legs for name in leg.changes]
    for position in np.flatnonzero(wanted).tolist():
        stale = np.zeros(values.shape[1:], bool)
        stale[:, given_again] = True
        earlier = []
        for time, index, patch in history.firings(position):
            if time <= end and index < known:
                earlier.append((time, index, patch))
            elif columns := list(history.assignments[index]):
                stale[np.ix_(history.patches(index, patch), columns)] = True
        if stale.any():
            redone = ReplicateHistory(history, position, earlier)
            values[position][stale] = redone.values[stale]
            following[position][stale] = redone.following[stale]
    return values, following


def measures_at_end(stored: Stored, plan: Plan, wanted: Mask) -> tuple[list[Words], Mask]:
    """Each replicate's words for the measures in force, and for which of them that is not known."""
    unknown = np.zeros_like(wanted)
    if not any(each.duration for each in plan.interventions):
        return [], unknown
    history, writer = History(stored, plan), MeasureWriter(plan)
    end, known = plan.legs[-1].times[-1], len(plan.interventions)
    words = [np.zeros(1, np.uint64)] * wanted.size
    for position in np.flatnonzero(wanted).tolist():
        earlier = [each for each in history.firings(position) if each[0] <= end and each[1] < known]
        redone = ReplicateHistory(history, position, earlier)
        time = np.fmin(end, history.stop_times[position])
        found = writer.words((one for one in redone.measures if one.outlasts(time)), redone.read)
        if found is None or redone.unlogged_measures(time):
            unknown[position] = True
        else:
            words[position] = found
    return words, unknown
