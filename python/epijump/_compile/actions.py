"""Compiles what an intervention assigns."""

from epijump._compile import records
from epijump._compile.scope import Scope, instructions
from epijump._model.expression import ONE, ZERO, Node, walk
from epijump._model.interventions import Intervention
from epijump._model.model import Model
from epijump._support.checks import unknown


def _assignments(intervention: Intervention, model: Model, scope: Scope) -> list[tuple[Node, Node]]:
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


def compile_action(intervention: Intervention, model: Model, scope: Scope) -> records.Action:
    assignments = _assignments(intervention, model, scope)
    frame = {node: slot for slot, node in enumerate(walk(value for _, value in assignments))}
    inputs = [node for node in frame if not node.args and node.op != "number"]
    return records.Action(
        [node.value for node in frame],
        [records.Assignment(frame[node], scope.slot(node)) for node in inputs],
        instructions((node for node in frame if node.args), frame.__getitem__),
        [records.Assignment(scope.slot(target), frame[value]) for target, value in assignments],
    )
