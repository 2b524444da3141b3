"""Works out from the firings of interventions which measures are in force at a time."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from epijump._compile.interventions import core_number
from epijump._compile.measures import held_by
from epijump._model.interventions import At, Intervention
from epijump._plan.plan import Plan
from epijump._run.core_call import Words
from epijump._support.times import same_instant


class InForce(NamedTuple):
    patch: int
    position: int  # among the run's interventions
    begun: float
    end: float

    def outlasts(self, time: Any) -> Any:
        """As Measures::end_of in the core. `time` may be an array."""
        duration = self.end - self.begun
        return (self.end > time) & ~same_instant(time, self.end, abs(self.begun), duration)


def repeats_until(at: At, time: float) -> list[float]:
    count = math.floor((time - at.time) / at.every) + 2 if at.every else 1
    times = at.time + np.arange(count) * (at.every or 0)
    if at.every:
        times[1:][same_instant(time, times[1:], at.time, at.every)] = time
    return list(times[times <= time].tolist())


def end_of(intervention: Intervention, begun: float) -> float:
    """As Timetable::end_of in the core."""
    duration = intervention.duration or 0.0
    if isinstance(intervention, At) and (every := intervention.every):
        repeats = duration / every
        if repeats >= 1 and repeats.is_integer():
            turn = round((begun - intervention.time) / every)
            return float(intervention.time + (turn + repeats) * every)
    return begun + duration


class MeasureWriter:
    """Gives the words of a checkpoint that Measures::load reads in the core."""

    def __init__(self, plan: Plan) -> None:
        self._infected = plan.infected
        self._held = functools.cache(lambda index: held_by(plan.interventions[index], plan.system))

    def words(
        self, measures: Iterable[InForce], read: Callable[[str, float, int], float]
    ) -> Words | None:
        """`read` gives what a name stood for at a time in a patch. None if that is not known."""
        count, words = 0, []
        for patch, position, begun, end in measures:
            held = [
                read(node.name, begun, patch) if node.op in ("count", "total", "time") else math.nan
                for node in self._held(position)
            ]
            if np.isnan(held).any():
                return None
            count += 1
            words += [patch, core_number(position, self._infected)]
            words += np.array([end, *held]).view(np.uint64).tolist()
        return np.array([count, *words], np.uint64)
