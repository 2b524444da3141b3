"""What each case does: how it leaves its compartment, where it goes and whom it infects.

These are F and V of van den Driessche and Watmough (2002), with the delays kept apart.
"""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from epijump._generations.infected import Arrow
from epijump._generations.limit import NEGLIGIBLE, Limit, Reach
from epijump._generations.mixing import Force
from epijump._model.delays import Delay, Exponential
from epijump._model.expression import ONE, Node, number, operation, truth
from epijump._model.parser import PI, Formula
from epijump._model.seasonal import SeasonalHazard
from epijump._model.transitions import Infection, Transition, probability_name
from epijump._support.checks import Floats


class Flow(NamedTuple):
    """Arrays here are [state, patch]."""

    source: str  # a compartment, for each unit of time in it, or a delay or immediate transition
    target: str
    amount: Floats


class Spread(NamedTuple):
    """New cases that reach other patches: `force` acts on the sum of the sources by weight."""

    weights: dict[str, Floats]
    force: Callable[[Floats], Floats]
    targets: dict[str, Floats]


class Clock(NamedTuple):
    name: str
    law: Delay
    enabled: Any
    arguments: list[Floats]


class Flows:
    def __init__(self, limit: Limit) -> None:
        self.limit, self.infected = limit, limit.infected
        self.hazards = {name: np.zeros(limit.shape) for name in self.infected}
        self.clocks: dict[str, list[Clock]] = {name: [] for name in self.infected}
        self.immediates: dict[str, dict[str, Floats]] = {name: {} for name in self.infected}
        self.transfers: list[Flow] = []
        self.new_cases: list[Flow] = []
        self.spreads: list[Spread] = []

        transitions = limit.system.model.transitions
        arrows = {name: Arrow.of(each) for name, each in transitions.items()}
        self.entries = self._entries(list(arrows.values()))
        for name, arrow in arrows.items():
            cases = sum(arrow.inputs.get(each, 0) for each in self.infected)
            touches = not {*arrow.inputs, *arrow.outputs}.isdisjoint(self.infected)
            if touches and cases <= 1:  # two cases do not meet while there are few
                self._add(name, transitions[name], arrow)

    def _entries(self, arrows: list[Arrow]) -> list[str]:
        """Where new cases appear. Whatever else cases make, such as virus in water, is no case."""
        making = [each for each in arrows if each.lost.isdisjoint(self.infected)]
        taking = [each for each in making if each.lost and each.gained.keys() & self.infected]
        made = {name for each in taking or making for name in each.gained}
        return [name for name in self.infected if name in made] or list(self.infected)

    def _checked(self, name: str, values: Floats, enabled: Any) -> Floats:
        values = np.where(enabled, values, 0.0)
        if (wrong := ~np.isfinite(values) | (values < 0)).any():
            raise ValueError(
                f"transition {name!r} has the rate {values[wrong][0]:g} for each case while there "
                "are few; a reproduction number needs one that is finite and not negative"
            )
        return values

    def _refuse_unless_zero(self, name: str, arrow: Arrow, rates: Any) -> None:
        if not np.any(np.abs(rates) > NEGLIGIBLE):
            return
        infected = ", ".join(self.infected)
        if arrow.lost.isdisjoint(self.infected):
            raise ValueError(
                f"the model has no disease-free state: transition {name!r} makes cases even when "
                f"there is nobody in {infected}; switch off such imports with parameters=, or name "
                "all the infected compartments with infected="
            )
        raise ValueError(
            f"transition {name!r} does not slow down as its own compartment empties, so it has no "
            'rate for each case; write its rate like "gamma * I"'
        )

    def _enabled(self, transition: Transition | Infection, arrow: Arrow) -> Any:
        limit = self.limit
        guard = ONE if transition.when is None else truth(limit.written_out(transition.when))
        enabled = limit.value(limit.with_a_case(guard)) != 0
        for name, copies in arrow.inputs.items():
            if name not in self.infected:
                enabled = enabled & (limit.states.counts[name] > copies - 1)
        return enabled

    def _add(self, name: str, transition: Transition | Infection, arrow: Arrow) -> None:
        limit, enabled = self.limit, self._enabled(transition, arrow)
        source = next((each for each in arrow.inputs if each in self.infected), None)
        if source is None and arrow.gained.keys().isdisjoint(self.infected):
            return
        if isinstance(transition, Infection):
            if source is None:
                self._infection(name, transition, arrow, enabled)
            else:  # a case is infected again only by others
                pressure = limit.vanishing(limit.written_out(transition.infectious))
                self._refuse_reinfection(name, limit.value(pressure) * enabled)
        elif transition.rate is not None:
            self._rate(name, arrow, limit.vanishing(self._hazard(transition.rate)), enabled)
        elif transition.delay is None:
            weight = limit.value(limit.with_a_case(limit.written_out(transition.weight or 0)))
            weight = self._checked(name, weight, enabled)
            if source is None:
                self._refuse_unless_zero(name, arrow, weight)
            else:
                self.immediates[source][name] = weight
                self._onward(name, source, arrow.outputs, np.ones(limit.shape))
        elif source is None:
            self._refuse_unless_zero(name, arrow, enabled)
        else:
            self._delay(name, source, transition.delay, arrow, enabled)

    def _refuse_reinfection(self, name: str, pressure: Floats) -> None:
        if (pressure > NEGLIGIBLE).any():
            raise ValueError(
                f"transition {name!r} infects cases again from outside "
                f"{', '.join(self.infected)}; add its infectious compartments to infected="
            )

    def _hazard(self, rate: Formula | Delay) -> Node:
        """Like any rate that changes with time, a seasonal one is held as it stands."""
        written = self.limit.written_out
        if not isinstance(rate, Delay):
            return written(rate)
        level, *season = map(written, rate._arguments().values())
        if not season:
            return level
        amplitude, phase, period = season
        angle = number(2) * PI * (written("t") - phase) / period
        return level * (ONE + amplitude * operation("cos", angle))

    def _delay(self, name: str, source: str, law: Delay, arrow: Arrow, enabled: Any) -> None:
        limit = self.limit
        if isinstance(law, Exponential | SeasonalHazard):
            rate = self._checked(name, limit.value(self._hazard(law)), enabled)
            self.hazards[source] += rate
            self._onward(source, source, arrow.outputs, rate)
        else:
            arguments = [limit.value(limit.written_out(x)) for x in law._arguments().values()]
            self.clocks[source].append(Clock(name, law, enabled, arguments))
            self._onward(name, source, arrow.outputs, np.ones(limit.shape))

    def _onward(self, source: str, left: str, outputs: dict[str, int], amount: Floats) -> None:
        """A case that has left goes on as one of the outputs, and has made the others."""
        made = Counter({name: n for name, n in outputs.items() if name in self.infected})
        if made:
            itself = min(made, key=lambda name: (name != left, name in self.entries))
            self.transfers.append(Flow(source, itself, amount))
            self._made(source, made - Counter([itself]), amount)

    def _made(self, source: str, gained: dict[str, int], amount: Floats) -> None:
        for name in gained.keys() & self.infected:
            flows = self.new_cases if name in self.entries else self.transfers
            flows.append(Flow(source, name, gained[name] * amount))

    def _rate(self, name: str, arrow: Arrow, rate: Node, enabled: Any) -> None:
        left = next((each for each in arrow.lost if each in self.infected), None)
        if left is None and arrow.gained.keys().isdisjoint(self.infected):
            return
        self._refuse_unless_zero(name, arrow, np.where(enabled, self.limit.value(rate), 0))
        for source, slope in self.limit.slopes(rate).items():
            slope = self._checked(name, slope, enabled)
            if left is None:
                self._made(source, arrow.gained, slope)
            elif source == left:
                self.hazards[left] += slope
                self._onward(left, left, arrow.gained, slope)
            else:
                self._refuse_unless_zero(name, arrow, slope)
        for reach in self._reaches(name, rate, enabled):
            if left is not None:
                felt = self.limit.carried(
                    reach, sum(reach.weights.values(), np.zeros(enabled.shape))
                )
                self._refuse_unless_zero(name, arrow, felt)
                continue
            targets = {
                key: by * enabled for key, by in arrow.gained.items() if key in self.infected
            }
            if others := targets.keys() - self.entries:
                raise ValueError(
                    f"transition {name!r} fills {min(others)} through total() without making new "
                    "cases, which the reproduction number cannot follow; write it with moves="
                )
            force = functools.partial(self.limit.carried, reach)
            self.spreads.append(Spread(reach.weights, force, targets))

    def _reaches(self, name: str, node: Node, enabled: Any) -> Iterator[Reach]:
        for weights, (*inner, (call, factor)) in self.limit.through_totals(node):
            yield Reach(
                {source: self._checked(name, each, True) for source, each in weights.items()},
                (*inner, (call, self._checked(name, factor, enabled))),
            )

    def _infection(self, name: str, infection: Infection, arrow: Arrow, enabled: Any) -> None:
        limit = self.limit

        def value(formula: Any) -> Floats:
            root = limit.written_out(1.0 if formula is None else formula)
            return self._checked(name, limit.value(limit.vanishing(root)), True)

        sizes, chance = limit.value(limit.written_out("N")), infection.probability
        pairs = limit.states.pairs.get(name)
        exposed = limit.states.counts[next(iter(arrow.inputs))] * enabled
        exposed = exposed * value(infection.susceptibility)
        if pairs is None:
            plain = isinstance(chance, str | float | None)
            chances = value(chance) if plain else limit.states.parameter(probability_name(name))
            exposed = exposed * chances
        contact_rate = limit.value(limit.vanishing(limit.written_out(infection.contact_rate)))
        force = Force(limit, self._checked(name, contact_rate, sizes > 0), sizes, pairs)
        infectious = limit.vanishing(limit.written_out(infection.infectious))
        self._refuse_unless_zero(name, arrow, exposed * force(limit.value(infectious)))
        slopes = limit.slopes(infectious)
        weights = {source: self._checked(name, each, True) for source, each in slopes.items()}
        targets = {key: by * exposed for key, by in arrow.gained.items() if key in self.infected}
        self.spreads.append(Spread(weights, force, targets))

        def carried_force(reach: Reach, values: Floats) -> Floats:
            return force(limit.carried(reach, values))

        for reach in self._reaches(name, infectious, sizes > 0):
            onward = functools.partial(carried_force, reach)
            self.spreads.append(Spread(reach.weights, onward, targets))
