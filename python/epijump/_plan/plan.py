"""Everything that decides a run's numbers, so that any replicate can be made again anywhere."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from epijump._compile.interventions import Numbered
from epijump._model.frozen import same
from epijump._model.interventions import At, Intervention
from epijump._model.system import Simulable, System, system_of
from epijump._model.values import PerReplicate, Value, checked_values
from epijump._plan.methods import chosen_method, chosen_options
from epijump._plan.selection import Selection, selection_for
from epijump._support.checks import Floats, shown


class Leg(NamedTuple):
    """One call of simulate or resume."""

    times: Floats
    method: str
    options: Mapping[str, float]
    changes: Mapping[str, Value]  # the parameters that this call gave
    added: tuple[Intervention, ...]
    parameters: Mapping[str, Value]  # all of them, as of this leg
    interventions: tuple[Intervention, ...]  # likewise
    # Those that can still fire, with their positions. None in a pickle of the first release.
    live: tuple[Numbered, ...] | None = None


class Plan(NamedTuple):
    model: Simulable
    initial: Mapping[str, Value]
    ages: Mapping[str, Mapping[int, Floats]]
    seed: int
    replicates: int
    record: Any  # None, or a Selection's request
    events: bool
    infected: tuple[str, ...]
    legs: tuple[Leg, ...] = ()

    @property
    def system(self) -> System:
        return system_of(self.model)

    @property
    def selection(self) -> Selection:
        return selection_for(self.system, self.record)

    def live(self) -> tuple[Numbered, ...]:
        """The interventions that can fire in the last leg."""
        leg = self.legs[-1]
        if leg.live is not None:
            return leg.live
        known = len(leg.interventions) - len(leg.added)
        numbered = tuple(enumerate(leg.interventions))
        return _outlasting(numbered[:known], leg.times[0]) + numbered[known:]

    def extended(
        self,
        times: Floats,
        method: object,
        options: Mapping[str, Any],
        parameters: Any,
        interventions: Any,
    ) -> Plan:
        """The plan with one more leg, which inherits whatever is None."""
        system = self.system
        last = self.legs[-1] if self.legs else None
        values = last.parameters if last else system.parameters
        earlier = last.interventions if last else ()
        changes = {}
        if parameters is not None:
            changes = checked_values("parameter", parameters, system.model.parameters)
        if last and changes:
            changes = {
                key: value
                for key, value in changes.items()
                if not same(value, values[key]) or any(key in each.set for each in earlier)
            }
        added = _checked_interventions(interventions, times[0])
        for each in added:
            each._refuse_durations_for(system.model.compartments)
        live = tuple(enumerate(added, len(earlier)))
        if last:
            live = _outlasting(self.live(), times[0]) + live
        values = {**values, **changes} if changes else values
        if last and method is None:
            name = last.method
        else:
            name = chosen_method(system, method, self.events, values, live)
        inherited = {"dt": system.pairing.dt} if system.pairing else {}
        if last and last.method == name:
            inherited = dict(last.options)
        leg = Leg(
            times,
            name,
            chosen_options(name, options, inherited),
            changes,
            added,
            values,
            earlier + added,
            live,
        )
        if last:
            for key, sweep in sweeps_in(changes).items():
                check_sweep(key, sweep, self.replicates)
        return Plan(*self[:-1], (*self.legs, leg))

    def until(self, time: float) -> Plan:
        """The plan cut off at an earlier time. What a resumption changed at that time stays."""
        *legs, last = [leg for leg in self.legs if leg.times[0] <= time]
        last = last._replace(times=np.append(last.times[last.times < time], time))
        return self._replace(legs=(*legs, last))


def _outlasting(interventions: tuple[Numbered, ...], time: float) -> tuple[Numbered, ...]:
    return tuple(
        (position, each)
        for position, each in interventions
        if not isinstance(each, At) or each.time > time
    )


def sweeps_in(values: Mapping[str, Any]) -> dict[str, PerReplicate]:
    return {name: value for name, value in values.items() if type(value) is PerReplicate}


def check_sweep(name: str, sweep: PerReplicate, replicates: int) -> None:
    if len(sweep) != replicates:
        raise ValueError(
            f"{name} is PerReplicate with {len(sweep)} values, but replicates={replicates}; "
            f"give one value for each replicate, or ask for {len(sweep)} replicates"
        )


def _checked_interventions(interventions: Any, start: float) -> tuple[Intervention, ...]:
    if type(interventions) is not tuple:
        several = isinstance(interventions, Iterable) and not isinstance(interventions, str)
        interventions = (
            tuple(interventions) if several else (interventions,) * (interventions is not None)
        )
    for each in interventions:
        if not isinstance(each, Intervention):
            raise TypeError(f"an intervention must be an At or a When, not {shown(each)}")
        if isinstance(each, At) and each.time < start:
            raise ValueError(
                f"intervention {each} lies before the start, t = {start:g}; move it, or start "
                "earlier (on resume, with at=)"
            )
    return tuple(interventions)
