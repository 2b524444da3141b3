"""Compiles each kind of transition."""

import math
import sys
from collections.abc import Mapping

import numpy as np

from epijump._compile import records
from epijump._compile.boundaries import Boundaries, cancelling_terms
from epijump._compile.instants import as_meant, with_reachable_equalities
from epijump._compile.intervals import bounds
from epijump._compile.matrices import is_layered, move_routes, visited_patches
from epijump._compile.scope import TIME, WINDOW, Mode, Scope
from epijump._compile.splits import IDLE, Outcome, Splits, refusal
from epijump._compile.terms import (
    Rate,
    Term,
    bounded,
    compile_rate,
    fades_with,
    present,
    share_of_stage,
)
from epijump._model.coupling import Coupling, repeated
from epijump._model.delays import Delay, Empirical, SeasonalHazard, Shifted, Tabulated
from epijump._model.expression import (
    ONE,
    ZERO,
    Node,
    Reads,
    combine,
    leaf,
    number,
    operation,
    truth,
    walk,
)
from epijump._model.metapopulation import move_name
from epijump._model.parser import Formula
from epijump._model.system import System
from epijump._model.transitions import Infection, Transition, probability_name
from epijump._support.checks import Floats

_FORBIDDEN = {Reads.STATE: "counts", Reads.TIME: "t or a linear Series"}


def _finite_unless(needed: Node, value: Node) -> Node:
    finite = operation("less_equal", operation("abs", value), number(sys.float_info.max))
    return value if value.op == "number" else operation("gate", needed + finite, value)


def delay_record(delay: Delay, slots: list[int]) -> records.Delay:
    """`slots` hold its arguments."""
    law = type(delay).__name__
    if isinstance(delay, Shifted):
        return records.Delay(law, slots, base=type(delay.rest).__name__, shift=delay.shift)
    if isinstance(delay, Tabulated):
        return records.Delay(law, hazards=delay.hazards, coefficients=delay.coefficients.ravel())
    if not isinstance(delay, Empirical):
        return records.Delay(law, slots, [], [])
    order = np.argsort(delay.values, kind="stable")
    weights = np.ones(order.size) if delay.weights is None else delay.weights
    order = order[weights[order] > 0]
    return records.Delay(law, [], delay.values[order].tolist(), weights[order].cumsum().tolist())


class TransitionCompiler:
    """`pairs` maps an Infection's name to its matrix of probabilities, where it has one."""

    def __init__(
        self,
        system: System,
        scope: Scope,
        boundaries: Boundaries | None,
        pairs: Mapping[str, Floats],
    ) -> None:
        self._system, self._scope, self._pairs = system, scope, pairs
        self._boundaries = boundaries
        self.transitions: list[records.Transition] = []
        self.infections: list[records.Infection] = []
        self.moves: list[records.Move] = []
        self.kept_current: list[Node] = []  # by the window and state programs
        self.on_demand: list[Node] = []  # by the instant program
        self.formulas: list[Node] = []  # as a solver of differential equations reads them
        self.magnitudes: list[Node] = []

        mixing = system.mixing
        self._by_contacts = mixing is not None and mixing.by_contacts
        visited = mixing is not None and mixing.regions.by_visits and mixing.regions.size > 1
        self._coupled = self._by_contacts or visited or bool(pairs)
        self._layer_weights = mixing.layer_weights if mixing and is_layered(system) else []
        arrows = {name: law.arrow for name, law in system.model.transitions.items()}
        arrows |= {move_name(name): f"{name} ->" for name in system.moves}
        moves = {move_name(name): matrices for name, matrices in system.moves.items()}
        has_splits = system.splits and not scope.mode.has_clocks
        self._splits = Splits(system, scope, self._weight) if has_splits else None
        copies = [
            (place > 0, index, name, outcome)
            for index, (name, arrow) in enumerate(arrows.items())
            for place, outcome in enumerate(self._outcomes(name, arrow))
        ]
        # The first copy of each keeps the transition's own number.
        for _, index, name, outcome in sorted(copies, key=lambda listed: listed[0]):
            self._begin(name, outcome, index if outcome.copy.reported else -1)
            if outcome is IDLE:
                self._store(bounded(Term(ZERO, ONE, ONE)))
            elif name in moves:
                assert system.places is not None
                self._move(repeated(moves[name], system.places.shape))
            else:
                self._of_model(system.model.transitions[name])

    def _outcomes(self, name: str, arrow: str) -> list[Outcome]:
        copies = self._scope.stages.copies(name, arrow)
        return self._splits.outcomes(name, copies) if self._splits else list(map(Outcome, copies))

    def _weight(self, name: str) -> Node:
        weight = getattr(self._system.model.transitions[name], "weight", 0.0)
        return self._resolve("weight", weight, Reads.TIME, name)

    def _of_model(self, transition: Transition | Infection) -> None:
        scope = self._scope
        guard = ONE if transition.when is None else truth(scope.resolve(transition.when))
        if isinstance(transition, Infection):
            self._infection(transition, guard)
        else:
            self._transition(transition, guard)
        if transition.noise is not None and scope.mode is Mode.STEPS:
            for source in self._taken:
                raise ValueError(
                    f"transition {self._current.name!r} has noise and takes from {source}, whose "
                    "gamma delay runs as stages; write the stages as compartments"
                )
            if self._current.also_reported:
                raise ValueError(
                    f"transition {self._current.name!r} has noise and leads to weights, whose "
                    "outcomes would not share it; put a compartment with a rate between them"
                )
            self._current.noisy = True
            self._current.noise = self._demand_slot(scope.resolve(transition.noise))

    def _begin(self, name: str, outcome: Outcome, reported: int) -> None:
        copy, self._chance, exits = outcome
        counts, slot = self._scope.all_counts, self._scope.slot
        self._inputs = {counts[source]: copies for source, copies in copy.inputs.items()}
        self._taken = copy.taken
        self._current = compiled = records.Transition(
            name,
            inputs=[records.Change(slot(node), copies) for node, copies in self._inputs.items()],
            changes=[records.Change(slot(counts[key]), by) for key, by in copy.changes.items()],
            guard=slot(ONE),
            reported=reported,
            also_reported=list(map(self._system.transition_names.index, exits)),
        )
        if self._boundaries or self._scope.mode is Mode.RUNGE_KUTTA:
            compiled.magnitude = slot(ZERO)
        self.transitions.append(compiled)

    def _current_slot(self, node: Node) -> int:
        self.kept_current.append(node)
        return self._scope.slot(node)

    def _demand_slot(self, node: Node) -> int:
        self.on_demand.append(node)
        return self._scope.slot(node)

    def _term(self, term: Term) -> records.Term:
        return records.Term(*map(self._current_slot, term))

    def _resolve(self, role: str, formula: Formula, forbidden: Reads, name: str = "") -> Node:
        node = self._scope.resolve(formula)
        for reads, what in _FORBIDDEN.items():
            if node.reads & forbidden & reads:
                raise ValueError(
                    f"the {role} of transition {name or self._current.name!r}, {formula!r}, may "
                    f"not depend on {what}; to change it, use a step Series or an intervention"
                )
        return node

    def _store(self, rate: Rate) -> None:
        compiled = self._current
        compiled.lower, compiled.upper, compiled.gap, compiled.unclamped = map(self._term, rate[:4])
        compiled.exact = self._demand_slot(rate.exact)
        compiled.timed, compiled.checked = rate.timed, rate.checked

    def _solvable(self, formula: Node) -> Node:
        """A solver of differential equations must stop at a jump, or it may step over a pulse.

        A step's rates are read at its start, which is a computed time.
        """
        if self._scope.mode in (Mode.STEPS, Mode.SDE):
            return as_meant(formula)
        if not self._scope.mode.integrated:
            return formula
        self.formulas.append(self._scope.with_switches(formula))
        return self.formulas[-1]

    def _note_magnitude(self, rate: Node) -> None:
        self.magnitudes.append(cancelling_terms(rate))
        self._current.magnitude = self._scope.slot(self.magnitudes[-1])

    def _instant_guard(self, guard: Node) -> Node:
        return self._scope.condition(with_reachable_equalities(guard, counts_move=False))

    def _compile(self, rate: Node, guard: Node) -> Rate:
        chance = self._chance  # which may be 0 / 0 while nobody arrives
        rate *= operation("gate", rate, chance) if chance.reads & Reads.STATE else chance
        rate, guard, inputs = self._solvable(rate), self._solvable(guard), self._inputs
        if self._boundaries:
            self._note_magnitude(rate)
            rate, inputs = self._boundaries.rate(rate, guard, inputs)
            guard = ONE
        elif self._scope.mode is Mode.RUNGE_KUTTA:
            self._note_magnitude(rate)
            rate, inputs = self._with_drains(rate)
        return compile_rate(rate, inputs, guard, self._scope.mode)

    def _with_drains(self, rate: Node) -> tuple[Node, dict[Node, int]]:
        """The rate, and its inputs but for those that it can empty, as a fixed flow can.

        The rate goes on while those are empty, and the core cuts its firings to what flows in.
        """
        slot, inputs = self._scope.slot, dict(self._inputs)
        lowered = {change.slot for change in self._current.changes if change.amount < 0}
        written = rate
        for source in self._inputs:
            if slot(source) in lowered and not fades_with(written, source, self._scope.all_counts):
                del inputs[source]
                rate = _finite_unless(source, rate)
        self._current.inputs = [records.Change(slot(node), by) for node, by in inputs.items()]
        return rate, inputs

    def _transition(self, transition: Transition, guard: Node) -> None:
        scope = self._scope
        for role, formula in transition.delay._given().items() if transition.delay else ():
            self._resolve(role, formula, Reads.STATE | Reads.TIME)
        if any(self._current.name in names for names in scope.stages.delays.values()):
            self._stage(transition, guard)
        elif transition.delay is not None:
            self._current.kind = "delay"
            self._store(bounded(Term(ZERO, ONE, ONE)))
            self._current.guard = self._current_slot(self._instant_guard(guard))
            self._current.delay = self._delay(transition.delay)
        elif transition.weight is not None:
            self._current.kind = "immediate"
            weight = self._weight(self._current.name)
            for needed in (*present(self._inputs), self._instant_guard(guard)):
                weight = operation("gate", needed, weight)
            self._store(bounded(Term(ONE, ONE, weight)))
        elif isinstance(transition.rate, SeasonalHazard):
            self._seasonal(transition.rate, guard)
        elif transition.rate is not None:
            self._store(self._compile(self._in_stage(scope.resolve(transition.rate)), guard))

    def _in_stage(self, rate: Node) -> Node:
        counts = self._scope.all_counts
        for source, stage in self._taken.items():
            stages = [counts[name] for name in self._scope.stages.chains[source]]
            rate = share_of_stage(rate, counts[source], counts[stage], stages)
        return rate

    def _stage(self, transition: Transition, guard: Node) -> None:
        """One step of a delay that runs as a chain of exponential stages."""
        assert transition.delay is not None
        role, formula = list(transition.delay._arguments().items())[-1]
        argument = self._scope.resolve(formula)
        (members,) = self._inputs
        self._store(
            self._compile(members * argument if role == "rate" else members / argument, guard)
        )

    def _delay(self, delay: Delay) -> records.Delay:
        arguments = map(self._scope.resolve, delay._arguments().values())
        return delay_record(delay, list(map(self._current_slot, arguments)))

    def _seasonal(self, hazard: SeasonalHazard, guard: Node) -> None:
        level = self._in_stage(self._resolve("rate", hazard.rate, Reads.TIME))
        amplitude, phase, period = shape = [
            self._resolve(role, getattr(hazard, role), Reads.STATE | Reads.TIME)
            for role in ("amplitude", "phase", "period")
        ]
        season = ONE + amplitude * operation("cos", number(2 * math.pi) / period * (TIME - phase))
        if self._scope.mode is not Mode.CLOCKS and not (
            hazard.piecewise and self._scope.mode.has_clocks
        ):
            self._store(self._compile(level * season, guard))
            return
        rate = self._compile(level, self._scope.condition(guard))
        if hazard.piecewise:
            self._current.kind = "piecewise"
            rate = rate._replace(exact=rate.lower.product() * season)
        else:
            self._current.kind = "seasonal"
            slots = [self._current_slot(node) for node in (ONE, *shape)]
            self._current.delay = records.Delay("SeasonalHazard", slots, [], [])
        self._store(rate)

    def _probability(self, infection: Infection) -> Node:
        name = self._current.name
        if infection.probability is None or name in self._pairs:
            return ONE
        if isinstance(infection.probability, str | float):
            return self._resolve("probability", infection.probability, Reads.STATE)
        return self._scope.meaning(probability_name(name))

    def _bounded_slots(self, node: Node, needed: Node = ONE) -> records.Bounded:
        """Where it is not `needed`, a value that is not finite counts as 0."""
        low, high = bounds(node, WINDOW) if self._scope.mode.bounds_rates else (ZERO, ZERO)
        if needed is not ONE:
            node, low, high = (_finite_unless(needed, value) for value in (node, low, high))
        return records.Bounded(
            self._demand_slot(node), self._current_slot(low), self._current_slot(high)
        )

    def _contacts_needed(self, contact_rate: Node, susceptible: Node) -> Node:
        """Not 0 where somebody could be infected. Elsewhere the contact rate may well be 0 / 0."""
        scope = self._scope
        if not contact_rate.reads & Reads.STATE and scope.total not in walk([contact_rate]):
            return ONE
        residents = susceptible if contact_rate.reads & Reads.STATE else scope.total
        visited = visited_patches(self._system)
        return ONE if all(visited) else residents + scope.per_patch(visited)

    def _infection(self, infection: Infection, guard: Node) -> None:
        scope, name = self._scope, self._current.name
        (susceptible,) = self._inputs
        infectious = self._resolve("infectious", infection.infectious, Reads.TIME)
        size = self._resolve("N", "N", Reads.TIME)
        contact_rate = scope.resolve(infection.contact_rate)
        probability = self._probability(infection)
        given = 1.0 if infection.susceptibility is None else infection.susceptibility
        susceptibility = self._resolve("susceptibility", given, Reads.STATE | Reads.TIME)
        logarithmic = infection.probability is not None
        if not self._coupled:
            scale = contact_rate * susceptibility * susceptible
            chance = operation("share", probability * infectious, size)
            rate = scale * operation("escape", chance) if logarithmic else scale * infectious / size
            self._store(self._compile(rate, guard))
            return

        needed = self._contacts_needed(contact_rate, susceptible)
        if not self._chance.reads & Reads.STATE:
            susceptibility *= self._chance
        elif scope.mode is Mode.JUMPS:  # its samplers count the susceptible one by one
            raise refusal(
                f"infection {name!r} couples patches and leads to weights that read counts",
                'or with "binomial" or "ode"',
            )
        else:  # the chance may be 0 / 0 while nobody is susceptible
            susceptible *= self._solvable(operation("gate", susceptible, self._chance))
        layers = [
            self._solvable(combine("multiply", [contact_rate, *map(scope.meaning, weights)]))
            for weights in self._layer_weights
        ]
        contact_rate, probability, guard = map(self._solvable, (contact_rate, probability, guard))
        exposed = operation("gate", scope.condition(guard), susceptible)
        if self._boundaries:
            all_layers = combine("add", layers or [contact_rate])
            self._note_magnitude(all_layers * probability * (infectious + ONE))
            layers = list(map(self._boundaries.mean, layers))
            contact_rate, infectious = map(self._boundaries.mean, (contact_rate, infectious))
            exposed = scope.condition(self._boundaries.mean(susceptible, guard))
        weight = leaf("weight", str(len(self.infections)), Reads.STATE)
        by_prevalence = self._by_contacts or bool(layers)
        pressure = operation("share", infectious, size) if by_prevalence else infectious
        # Only the upper term sets the pace. The others stand for the local rate, from which the
        # engines judge how fast the season moves.
        local = combine("add", layers or [contact_rate]) * probability
        parts = (ONE, infectious, local) if local.reads & Reads.STATE else (local, infectious, ONE)
        stand_in = bounded(Term(*parts), scope.mode.bounds_rates)
        self._store(stand_in._replace(upper=Term(weight, ONE, pressure)))
        if scope.mode.integrated and guard.reads & Reads.TIME:
            self._current.timed = True
        self._current.kind, self._current.link = "infection", len(self.infections)

        compiled = records.Infection(
            transition=len(self.transitions) - 1,
            susceptible=self._current_slot(exposed),
            susceptibility=self._current_slot(susceptibility),
            infectious=self._current_slot(infectious),
            size=self._current_slot(size),
            weight=scope.slot(weight),
            contact_rate=self._bounded_slots(contact_rate, needed),
            probability=self._bounded_slots(probability),
            logarithmic=logarithmic,
            constant_size=not size.reads,
            pair_probability=self._pairs.get(name, ()),
            layers=[self._bounded_slots(layer, needed) for layer in layers],
            layers_read_counts=any(layer.reads & Reads.STATE for layer in layers),
        )
        self.infections.append(compiled)

    def _move(self, matrix: Coupling) -> None:
        (members,) = self._inputs
        routes, leaving = move_routes(matrix, self._system.patch_count)
        per_head = self._scope.per_patch(leaving)
        self._store(bounded(Term(per_head, members, ONE)))
        self._current.kind, self._current.link = "move", len(self.moves)
        self.moves.append(routes)
