"""Takes replicates up from their stored counts, with a fresh random stream."""

import copy
import hashlib
import itertools
import math
import struct
import sys

import numpy as np

from epijump import _core
from epijump._model.arrows import parse_arrow
from epijump._model.delays import Exponential
from epijump._model.immutable import FrozenDict
from epijump._model.interventions import At, Intervention, When
from epijump._plan.hidden import with_hidden_counts
from epijump._plan.plan import Plan
from epijump._plan.windows import window_lengths
from epijump._resume.assigned import measures_at_end, parameters_at_end
from epijump._resume.stored import Mask, Stored
from epijump._run.block import Block
from epijump._run.checkpoints import Patches, packed
from epijump._run.core_call import Words
from epijump._run.execute import Job
from epijump._run.triggers import intervention_firings, times_shown
from epijump._support.checks import Floats
from epijump._support.times import same_instant

_NO_METHOD = 2**32 - 1  # an engine starts anew from the checkpoint of any other method


def _fresh_generators(seed: int, replicates: range, time: float) -> Words:
    keys = (struct.pack("<QQd", seed, replicate, time + 0.0) for replicate in replicates)
    digests = b"".join(hashlib.sha256(key).digest() for key in keys)
    return np.frombuffer(digests, "<u8").reshape(-1, 4)


def _step_grid(plan: Plan, time: float) -> Floats:
    """The origin of the steps, then dt as in CutGrid, or how many are taken as in StepGrid."""
    last = plan.legs[-1]
    *_, first = itertools.takewhile(
        lambda leg: (leg.method, leg.options) == (last.method, last.options), reversed(plan.legs)
    )
    origin, dt = first.times[0], last.options["dt"]
    if last.method == "binomial":
        return np.array([origin, dt])
    steps = math.floor((time - origin) / dt)
    return np.array([origin, steps + same_instant(time, origin + (steps + 1) * dt, origin, dt)])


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
        elif window_lengths(system.model) and time > plan.legs[0].times[0]:
            self._rule_out("the rows do not tell the firings in the windows of reports", wanted)
        elif not stored.has_all_counts:
            self._rule_out("record= left out some compartments or patches", wanted)
        elif row is None:
            self._rule_out(f"there is no row at {time:g}", wanted)
        else:
            self._counts = stored.counts(row).clip(0)
            self._stop_times = stored.stop_times(time)
            self._check_clocks()
            self._add_hidden_counts(row)
            self._values, self._following = parameters_at_end(stored, plan, self.possible)
            for column, name in enumerate(system.parameters):
                unknown = np.asarray(np.isnan(self._values[:, :, column]).any(axis=1))
                self._rule_out(f"the value that an intervention gave {name} was not kept", unknown)
            self._measures, unknown = measures_at_end(stored, plan, self.possible)
            self._rule_out("the rows do not tell how a measure in force began", unknown)

    def _rule_out(self, reason: str, replicates: Mask) -> None:
        if (concerned := replicates & self.possible).any():
            self.obstacles[reason] = concerned
            self.possible &= ~concerned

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
                model.compartments.index(each) for each in parse_arrow(transition.arrow).inputs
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

    def _clock(self) -> float:
        """The time of the state, which is after that of the row if that waited for a firing."""
        firings = intervention_firings(self._stored.log("triggers"), self._plan.infected)
        shown = times_shown(firings, self._stored.times) == self._time
        return float(firings.items["time"][shown].max(initial=self._time))

    def block(self, threads: int) -> Block:
        """One row. Those for which it is not `possible` are stopped, so that they cost nothing."""
        plan, replicates, time = self._plan, self._stored.replicates, self._time
        leg, possible = plan.legs[-1], self.possible[:, None, None]
        counts, values = (np.where(possible, each, 0) for each in (self._counts, self._values))
        method, engine = _NO_METHOD, np.empty(0)
        if leg.method in ("dtmc", "binomial"):
            method, engine = _core.method_number(leg.method), _step_grid(plan, time)
        generators = _fresh_generators(plan.seed, replicates, time)
        stop_times = np.where(self.possible, self._stop_times, time)
        patches = Patches(counts, values, self._following)
        checkpoints = packed(
            method, self._clock(), stop_times, generators, patches, engine, self._measures
        )
        # By the time of a row each When has been answered. Copies that wait take up its truth.
        waiting = tuple(
            (position, _waiting(each))
            for position, each in enumerate(leg.interventions)
            if isinstance(each, When) or each.duration
        )
        # A run of no length has the engine write its own words.
        leg = leg._replace(times=np.array([time]), live=waiting)
        instant = plan._replace(initial={}, ages={}, legs=(leg,))
        return Job(instant, replicates).run(checkpoints, threads, afresh=True)
