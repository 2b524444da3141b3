"""Compiles At and When, and the watch that times extinctions."""

from collections.abc import Sequence

from epijump import _core
from epijump._checks import unknown
from epijump._compile.scope import Scope
from epijump._model.expression import ONE, ZERO, Node, Reads, combine, leaf, operation, truth
from epijump._model.interventions import At, Intervention, When
from epijump._model.system import System


class InterventionCompiler:
    """If `infected` names compartments, a passive watch on their being empty comes first."""

    def __init__(
        self,
        system: System,
        scope: Scope,
        interventions: Sequence[Intervention],
        infected: Sequence[str],
    ) -> None:
        self._system, self._scope = system, scope
        self.interventions: list[_core.Intervention] = []
        self._differences: list[Node] = []
        if infected:
            watch = self._append("the extinction watch")
            watch.passive = True
            cases = combine("add", [scope.counts[name] for name in infected])
            self._watch(watch, operation("equal", cases, ZERO))
        for each in interventions:
            self._compile(each)

    def alarm(self) -> Node:
        """Not zero while some condition differs from its previous truth."""
        if len(self._differences) == 1:
            return self._differences[0]
        return combine("add", [each * each for each in self._differences])

    def _append(self, name: str) -> _core.Intervention:
        compiled = _core.Intervention()
        compiled.name = name
        self.interventions.append(compiled)
        return compiled

    def _watch(self, compiled: _core.Intervention, condition: Node) -> None:
        previous = leaf("previous", str(len(self.interventions)), Reads.STATE)
        compiled.condition, compiled.previous = map(self._scope.slot, (condition, previous))
        self._differences.append(condition - previous)

    def _patches(self, intervention: Intervention) -> list[int]:
        places = self._system.places
        if intervention.patches is None:
            return list(range(self._system.patch_count))
        if places is None:
            raise ValueError(f"{intervention} names patches, but the model has none")
        return [places.index(str(intervention), label) for label in intervention.patches]

    def _assignments(self, intervention: Intervention) -> list[tuple[Node, Node]]:
        scope, model = self._scope, self._system.model
        assignments = []
        for name, formula in intervention.set.items():
            if name not in scope.counts and name not in model.parameters:
                known = [*model.compartments, *model.parameters]
                raise ValueError(
                    f"in {intervention}: {unknown('compartment or parameter', name, known)}"
                )
            model._check_formula(f"the value that {intervention} gives {name}", formula)
            assignments.append(
                (scope.counts.get(name) or scope.parameters[name], scope.resolve(formula))
            )
            if name in scope.series:
                _, slope, _, overridden = scope.series[name]
                assignments += [(slope, ZERO), (overridden, ONE)]
        return assignments

    def _compile(self, intervention: Intervention) -> None:
        scope = self._scope
        compiled = self._append(f"intervention {intervention}")
        compiled.stop = intervention.stop
        assignments = self._assignments(intervention)
        compiled.program = scope.varying_program(value for _, value in assignments)
        compiled.assignments = [_core.Assignment(*map(scope.slot, pair)) for pair in assignments]
        patches = self._patches(intervention)
        if isinstance(intervention, At):
            compiled.timed, compiled.time, compiled.patches = True, intervention.time, patches
        elif isinstance(intervention, When):
            self._system.model._check_formula("the condition of When", intervention.condition)
            condition = scope.condition(truth(scope.resolve(intervention.condition)))
            if intervention.patches is not None:
                chosen = set(patches)
                mask = [float(patch in chosen) for patch in range(self._system.patch_count)]
                condition = condition * scope.per_patch(str(len(self.interventions)), mask)
            compiled.at_start = intervention.at_start
            self._watch(compiled, condition)
