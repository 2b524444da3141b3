"""Takes replicates up from their stored counts, with a fresh random stream."""

import copy
import functools
import hashlib
import math
import struct
import sys

import numpy as np

from epijump._compile.interventions import core_number
from epijump._compile.measures import held_by
from epijump._model.arrows import parse_arrow
from epijump._model.delays import Exponential
from epijump._model.immutable import FrozenDict
from epijump._model.interventions import At, Intervention, When
from epijump._plan.hidden import with_hidden_counts
from epijump._plan.inputs import structure_of
from epijump._plan.plan import Plan
from epijump._plan.windows import has_delays, has_marks
from epijump._resume.history import History, ReplicateHistory
from epijump._resume.stored import Mask, Stored
from epijump._run.block import Block
from epijump._run.checkpoints import SavedMeasure, States, checkpoints_of, saved_states
from epijump._run.core_call import Words
from epijump._run.execute import Job, Threads
from epijump._run.triggers import intervention_firings, times_shown
from epijump._support.checks import Floats

_TOLD_BY_ROWS = ("count", "total", "time")  # of the values that a measure holds


def _fresh_generators(seed: int, replicates: range, time: float) -> Words:
    keys = (struct.pack("<QQd", seed, replicate, time + 0.0) for replicate in replicates)
    digests = b"".join(hashlib.sha256(key).digest() for key in keys)
    return np.frombuffer(digests, "<u8").reshape(-1, 4)


def _parameters_at_end(stored: Stored, plan: Plan, wanted: Mask) -> tuple[Floats, Mask]:
    """The values, and whether each follows its Series, at the end of a cut of the stored plan.

    Both are [replicate, patch, parameter], and are right for the `wanted` replicates. A parameter
    that nothing has changed since is in the last checkpoint. The others come from their history,
    and are NaN if they cannot be known.
    """
    history = History(stored, plan)
    saved = saved_states(stored.plan, stored.log("checkpoints"))
    values, following = saved.parameters, saved.following
    end, known = plan.legs[-1].times[-1], len(plan.legs[-1].interventions)
    later_legs = stored.plan.legs[len(plan.legs) :]
    given_again = [history.columns[name] for leg in later_legs for name in leg.changes]
    timed = [history.columns[name] for name, _ in history.given(-1).structure.series]
    for position in np.flatnonzero(wanted).tolist():
        stale = np.zeros(values.shape[1:], bool)
        stale[:, given_again] = True
        if history.stop_times[position] > end:  # that stop has frozen every Series and walk
            stale[:, timed] = True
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


def _measures_at_end(
    stored: Stored, plan: Plan, wanted: Mask
) -> tuple[list[list[SavedMeasure]], Mask]:
    """Each replicate's measures in force, and for which of the replicates they are not known."""
    measures: list[list[SavedMeasure]] = [[] for _ in wanted]
    unknown = np.zeros_like(wanted)
    if not any(intervention.duration for intervention in plan.interventions):
        return measures, unknown
    history = History(stored, plan)
    held_nodes = functools.cache(lambda index: held_by(plan.interventions[index], plan.system))
    end, known = plan.legs[-1].times[-1], len(plan.interventions)
    for position in np.flatnonzero(wanted).tolist():
        firings = history.firings(position)
        earlier = [firing for firing in firings if firing[0] <= end and firing[1] < known]
        redone = ReplicateHistory(history, position, earlier)
        time = np.fmin(end, history.stop_times[position])
        found = []
        for patch, index, begun, ends in (one for one in redone.measures if one.outlasts(time)):
            held = [
                redone.read(node.name, begun, patch) if node.op in _TOLD_BY_ROWS else math.nan
                for node in held_nodes(index)
            ]
            found.append((patch, core_number(index, plan.infected), ends, held))
        if redone.unlogged_measures(time) or any(np.isnan(held).any() for *_, held in found):
            unknown[position] = True
        else:
            measures[position] += found
    return measures, unknown


def _waiting(intervention: Intervention) -> Intervention:
    """A copy that does not fire now, but knows the formulas of its measure."""
    waiting = copy.copy(intervention)
    if isinstance(intervention, At):
        waiting._set(time=-sys.float_info.max, every=None)
    else:
        waiting._set(at_start=False, stop=False, move=FrozenDict())
        waiting._set(set=intervention.set if intervention.duration else FrozenDict())
    return waiting


class Restoration:
    """The state at the end of `plan`, which is a cut of the stored one, for the wanted replicates.

    `obstacles` maps each reason why the stored data do not hold it to the replicates concerned.
    """

    def __init__(self, stored: Stored, plan: Plan, wanted: Mask) -> None:
        self._stored, self._plan = stored, plan
        self._time = time = float(plan.legs[-1].times[-1])
        self.obstacles: dict[str, Mask] = {}
        self.possible = wanted.copy()
        system, row = plan.system, stored.row(time)
        if system.hidden_state:
            self._rule_out(f"the rows do not tell {system.hidden_state}", wanted)
        elif has_marks(system.model) and time > plan.legs[0].times[0]:
            which = (
                "whose reports are to come"
                if has_delays(system.model)
                else "in the windows of reports"
            )
            self._rule_out(f"the rows do not tell the firings {which}", wanted)
        elif not stored.has_all_counts:
            self._rule_out("record= left out some compartments or patches", wanted)
        elif row is None:
            self._rule_out(f"there is no row at {time:g}", wanted)
        else:
            self._counts = stored.counts(row).clip(0)
            self._stop_times = stored.stop_times(time)
            self._check_clocks()
            self._add_hidden_counts(row)
            self._values, self._following = _parameters_at_end(stored, plan, self.possible)
            self._measures, unmeasured = _measures_at_end(stored, plan, self.possible)
            for name in plan.walks:
                self._take_walk(name, row)
            for column, name in enumerate(system.parameters):
                unknown = np.asarray(np.isnan(self._values[:, :, column]).any(axis=1))
                self._rule_out(f"the value that an intervention gave {name} was not kept", unknown)
            self._rule_out("the rows do not tell how a measure in force began", unmeasured)

    def _rule_out(self, reason: str, replicates: Mask) -> None:
        if (concerned := replicates & self.possible).any():
            self.obstacles[reason] = concerned
            self.possible &= ~concerned

    def _take_walk(self, name: str, row: int) -> None:
        """Gives the parameter the row's value, from which the core finds the walk's offset."""
        plan, recorded = self._plan, self._stored.walk(name)
        column = list(plan.system.parameters).index(name)
        values, walks_here = self._values[:, :, column], np.zeros(plan.system.patch_count, bool)
        for placed in structure_of(plan.system, {name: plan.parameters[name]}).walks:
            walks_here[list(placed.patches)] = True
        needed = (self._following[:, :, column] & walks_here) | np.isnan(values)
        if recorded is None:
            self._rule_out(f"record= left out the walk {name}", np.asarray(needed.any(axis=1)))
            return
        values[needed] = recorded[:, :, row][needed]
        setters = {
            core_number(position, plan.infected)
            for position, action in enumerate(plan.interventions)
            if name in action.set
        }
        covered = [
            any(number in setters and own[patch] for patch, number, *_ in measures)
            for own, measures in zip(needed, self._measures, strict=True)
        ]
        reason = f"the rows show the walk {name} only with a measure that is in force"
        self._rule_out(reason, np.array(covered))

    def _check_clocks(self) -> None:
        model = self._plan.system.model
        for name, transition in model.transitions.items():
            delay = getattr(transition, "delay", None)
            memoryless = (
                isinstance(delay, Exponential) or (name, 1) in self._plan.legs[-1].hidden.shapes
            )
            if delay is None or (memoryless and transition.when is None):
                continue
            sources = [
                model.compartments.index(source) for source in parse_arrow(transition.arrow).inputs
            ]
            waiting = self._counts[:, :, sources].any(axis=(1, 2)) & np.isnan(self._stop_times)
            self._rule_out(f"the rows do not hold the clocks of transition {name!r}", waiting)

    def _add_hidden_counts(self, row: int) -> None:
        hidden, counted = self._plan.legs[-1].hidden, {}
        for name in hidden.counters:
            if reason := self._stored.why_uncounted(name):
                self._rule_out(reason, self.possible.copy())
            else:
                counted[name] = self._stored.counted(name, row)
        self._counts = with_hidden_counts(self._plan.system, hidden, self._counts, counted)

    def _state_times(self) -> Floats:
        """Each is after that of the row, if the row waited for one of the replicate's firings."""
        firings = intervention_firings(self._stored.log("triggers"), self._plan.infected)
        shown = firings.where(times_shown(firings, self._stored.times) == self._time)
        times = np.full(self.possible.size, self._time)
        np.maximum.at(times, shown.owners(), shown.items["time"])
        return times

    def block(self, threads: Threads) -> Block:
        """One row. Those for which it is not `possible` are stopped, so that they cost nothing."""
        plan, replicates, time = self._plan, self._stored.replicates, self._time
        leg, possible = plan.legs[-1], self.possible[:, None, None]
        states = States(
            self._state_times(),
            np.where(self.possible, self._stop_times, time),
            _fresh_generators(plan.seed, replicates, time),
            np.where(possible, self._counts, 0),
            np.where(possible, self._values, 0),
            self._following & possible,
            self._measures,
        )
        # By the time of a row each When has been answered. Copies that wait take up its truth.
        waiting = tuple(
            (position, _waiting(intervention))
            for position, intervention in enumerate(leg.interventions)
            if isinstance(intervention, When) or intervention.duration
        )
        # A run of no length has the engine write its own words.
        leg = leg._replace(times=np.array([time]), live=waiting)
        job = Job(plan._replace(initial={}, ages={}, legs=(leg,)), replicates)
        return job.run(checkpoints_of(plan, job.net, states), *threads, afresh=True)
