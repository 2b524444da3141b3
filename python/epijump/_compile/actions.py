"""Compiles what an intervention does at the instant when it fires."""

from epijump._compile import records
from epijump._compile.instants import acts_at_computed_times, as_meant
from epijump._compile.scope import Scope, instructions
from epijump._model.expression import ONE, ZERO, Node, rewrite, walk
from epijump._model.interventions import Intervention, ends_of_move
from epijump._model.parser import Formula


def _underlying_value(name: str, formula: Formula, scope: Scope) -> Node:
    """It reads its own parameter without the measures in force, which would else apply twice."""
    return rewrite(scope.resolve(formula), {scope.meaning(name): scope.underlying[name]}.get)


def _assignments(intervention: Intervention, scope: Scope) -> list[tuple[Node, Node]]:
    assignments = []
    for name, formula in intervention.set.items():
        if name in scope.counts:
            assignments.append((scope.counts[name], scope.resolve(formula)))
        elif not intervention.duration:
            assignments.append((scope.parameters[name], _underlying_value(name, formula, scope)))
            if name in scope.series:
                _, slope, _, overridden = scope.series[name]
                assignments += [(slope, ZERO), (overridden, ONE)]
    return assignments


def _outflows(shares: dict[str, int], scope: Scope) -> list[records.Outflow]:
    """`shares` has the frame's slot for each arrow."""
    branches: dict[str, list[records.Branch]] = {}
    for arrow, share in shares.items():
        source, destination = ends_of_move(arrow)
        slot = scope.slot(scope.counts[destination or source])
        branches.setdefault(source, []).append(records.Branch(share, slot, destination is None))
    return [records.Outflow(scope.slot(scope.counts[name]), branches[name]) for name in branches]


def compile_action(intervention: Intervention, scope: Scope) -> records.Action:
    assignments = _assignments(intervention, scope)
    shares = {arrow: scope.resolve(share) for arrow, share in intervention.move.items()}
    if acts_at_computed_times(intervention, scope):
        assignments = [(target, as_meant(value)) for target, value in assignments]
        shares = {arrow: as_meant(share) for arrow, share in shares.items()}
    roots = [*(value for _, value in assignments), *shares.values()]
    frame = {node: slot for slot, node in enumerate(walk(roots))}
    inputs = [node for node in frame if not node.args and node.op != "number"]
    return records.Action(
        [node.value for node in frame],
        [records.Assignment(frame[node], scope.slot(node)) for node in inputs],
        instructions((node for node in frame if node.args), frame.__getitem__),
        [records.Assignment(scope.slot(target), frame[value]) for target, value in assignments],
        _outflows({arrow: frame[share] for arrow, share in shares.items()}, scope),
        any(
            node.op == "sum"
            for node in walk([*roots, *map(scope.resolve, intervention.set.values())])
        ),
    )
