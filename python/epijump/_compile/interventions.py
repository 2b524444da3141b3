"""Compiles interventions, and the watch that times extinctions."""

from collections.abc import Sequence

from epijump._compile import records
from epijump._compile.actions import compile_action
from epijump._compile.boundaries import Boundaries
from epijump._compile.conditions import skipped_by_noise, with_reachable_equalities
from epijump._compile.derivatives import gradient
from epijump._compile.measures import compile_measure
from epijump._compile.movements import compile_movements
from epijump._compile.numbering import EXTINCTION_WATCH, core_number
from epijump._compile.scope import Mode, Scope
from epijump._compile.watches import Watch, shared_watches
from epijump._model.arrows import parse_arrow
from epijump._model.expression import ZERO, Node, Reads, combine, leaf, operation, truth
from epijump._model.interventions import At, Intervention, When, ends_of_move
from epijump._model.movements import Movements
from epijump._model.sums import is_national
from epijump._model.system import System

Numbered = tuple[int, Intervention]  # with its position among all of a run's


class InterventionCompiler:
    """If `infected` names compartments, a passive watch on their being empty comes first.

    `frozen`: the method keeps its numbers for a seed, so the times at which it stops are fixed.
    """

    def __init__(
        self,
        system: System,
        scope: Scope,
        boundaries: Boundaries | None,
        interventions: Sequence[Numbered],
        infected: Sequence[str],
        frozen: bool,
    ) -> None:
        self._system, self._scope, self._boundaries = system, scope, boundaries
        self.interventions: list[records.Intervention] = []
        self.conditions: list[Node] = []
        self._differences: list[Node] = []
        self._watches: list[Watch] = []
        if infected:
            watch = self._append(
                "the extinction watch", EXTINCTION_WATCH, range(system.patch_count)
            )
            watch.passive = True
            cases = combine("add", [scope.counts[name] for name in infected])
            self._watches.append(Watch(watch, operation("equal", cases, ZERO), None))
        for position, each in interventions:
            if isinstance(each, Movements):
                self._compile_movements(each, core_number(position, infected))
            else:
                self._compile(each, core_number(position, infected))
        for condition, mask, members in shared_watches(
            self._watches, scope, system.patch_count, share_timed=not frozen
        ):
            self._watch(condition, mask, members)

    def alarm(self) -> Node:
        """Not zero while some condition differs from its previous truth."""
        if len(self._differences) == 1:
            return self._differences[0]
        return combine("add", [each * each for each in self._differences])

    def _append(self, name: str, number: int, patches: Sequence[int]) -> records.Intervention:
        compiled = records.Intervention(name, number, list(patches))
        self.interventions.append(compiled)
        return compiled

    def _watch(self, condition: Node, mask: Node, members: list[records.Intervention]) -> None:
        scope = self._scope
        condition = with_reachable_equalities(condition, scope.mode.integrated)
        self.conditions.append(condition)
        if self._boundaries:
            condition = self._boundaries.condition(scope.with_switches(condition))
        condition = scope.condition(condition) * mask
        previous = leaf("previous", str(len(self._differences)), Reads.STATE)
        for compiled in members:
            compiled.condition, compiled.previous = scope.slot(condition), scope.slot(previous)
        self._differences.append(condition - previous)

    def _patches(self, intervention: Intervention) -> Sequence[int]:
        places = self._system.places
        if intervention.patches is None:
            return range(self._system.patch_count)
        if places is None:
            raise ValueError(f"{intervention} names patches, but the model has none")
        return places.chosen(str(intervention), intervention.patches)

    def _changing(self) -> set[Node]:
        """The counts that transitions change."""
        counts = self._scope.counts
        changing = {counts[name] for name in self._system.moves}
        grows = bool(changing)
        for each in self._system.model.transitions.values():
            inputs, outputs = parse_arrow(each.arrow)
            changing |= {counts[n] for n in inputs | outputs if inputs.get(n) != outputs.get(n)}
            grows |= sum(inputs.values()) != sum(outputs.values())
        changing |= set(self._scope.all_counts.values()) - set(counts.values())
        changing |= {self._scope.total} if grows else set()
        for node, (summand, _) in self._scope.sums.items():
            changing |= {node} if changing.intersection(gradient(summand)) else set()
        return changing

    def _compile_movements(self, table: Movements, number: int) -> None:
        scope, system = self._scope, self._system
        movable = {name: scope.slot(scope.counts[name]) for name in system.model.compartments}
        rows = compile_movements(table, system.places, movable)
        if table.time.size:
            compiled = self._append(f"intervention {table}", number, ())
            compiled.timed, compiled.movements = True, rows

    def _check_agents(self, intervention: Intervention) -> None:
        """The engine of a Pairing tells from the counts alone which agents have moved where."""
        ends = list(map(ends_of_move, intervention.move))
        if len({source for source, _ in ends}) > 1 or any(end is None for _, end in ends):
            raise ValueError(
                f"in a Pairing, {intervention} can move agents out of one compartment only, and "
                "cannot remove any; give each source an intervention of its own"
            )

    def _compile(self, intervention: Intervention, number: int) -> None:
        scope, model = self._scope, self._system.model
        intervention._check_names(model)
        if isinstance(intervention, When):
            model._check_formula("the condition of When", intervention.condition)
        if self._system.own_method == "pairing":
            self._check_agents(intervention)
        action = compile_action(intervention, scope)
        patches = self._patches(intervention)
        compiled = self._append(f"intervention {intervention}", number, patches)
        compiled.stop, compiled.action = intervention.stop, action
        if intervention.duration:
            compiled.duration = intervention.duration
            compiled.measure = compile_measure(intervention, scope)
        if isinstance(intervention, At):
            compiled.every = intervention.every or 0.0
            compiled.timed, compiled.time = True, intervention.time
        elif isinstance(intervention, When):
            condition = truth(scope.resolve(intervention.condition))
            if scope.mode is Mode.SDE and skipped_by_noise(condition, self._changing()):
                raise ValueError(
                    f'{intervention} tests for equality, which the steps of method="sde" would '
                    "jump over; write it with >= or <=, or use another method"
                )
            compiled.at_start = intervention.at_start
            compiled.national = bool(scope.sums) and is_national(
                intervention, self._system, scope.local
            )
            chosen = None if intervention.patches is None else patches
            self._watches.append(Watch(compiled, condition, chosen))
