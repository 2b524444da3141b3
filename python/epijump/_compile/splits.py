"""Lets a method without immediate transitions run the compartments that only split people.

A transition that leads to one runs as a copy for each outcome, whose rate is multiplied by the
chance of that outcome. The compartment stays empty, and its exits are reported with the copies.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from epijump._compile.hidden import Copy
from epijump._compile.scope import Mode, Scope
from epijump._model.expression import ONE, Node, Reads, combine, number, rewrite
from epijump._model.system import System

_MOST_OUTCOMES = 1000
_MOST_EXITS = 100  # on the way to one outcome


class Outcome(NamedTuple):
    copy: Copy
    chance: Node = ONE
    exits: tuple[str, ...] = ()


# It keeps the number of a transition whose firings are all those of copies.
IDLE = Outcome(Copy({}, {}, {}))


def refusal(problem: str, other_fix: str = "or give the outcomes rates") -> ValueError:
    return ValueError(f'{problem}; simulate it with method="next-reaction", {other_fix}')


class Splits:
    """`weight` gives that of a transition."""

    def __init__(self, system: System, scope: Scope, weight: Callable[[str], Node]) -> None:
        self._scope, self._exits, self._model = scope, system.splits, system.model
        self._weights = {name: weight(name) for names in self._exits.values() for name in names}

    def outcomes(self, name: str, copies: list[Copy]) -> list[Outcome]:
        """What a transition runs as. The first keeps its number."""
        if name in self._weights:
            return [IDLE]
        if not any(self._waiting(copy) for copy in copies):
            return list(map(Outcome, copies))
        found = [IDLE]
        for copy in copies:
            for count, outcome in enumerate(self._settled(name, Outcome(copy))):
                if count == _MOST_OUTCOMES:
                    raise refusal(f"transition {name!r} has more than {count:,} outcomes")
                found.append(outcome)
        return found

    def _waiting(self, copy: Copy) -> list[str]:
        return [source for source in self._exits if copy.changes.get(source, 0) > 0]

    def _after(self, root: Node, changes: Mapping[str, int]) -> Node:
        """A weight is read when the person has arrived. To a continuous method one person is
        nothing, except in the compartments that are otherwise empty."""
        scope = self._scope
        growth = sum(changes.get(key, 0) for key in scope.counts)
        if scope.mode.continuous and scope.mode is not Mode.MASTER:
            changes, growth = {source: changes.get(source, 0) for source in self._exits}, 0

        def changed(node: Node) -> Node | None:
            if node.op == "count":
                by = number(changes.get(node.name, 0))
                return by if node.name in self._exits else node + by
            if node in scope.sums:
                before = scope.sums[node].summand
                after = rewrite(before, changed)
                return node if after is before else node + (after - before)
            return node + number(growth) if node is scope.total else None

        return rewrite(root, changed)

    def _settled(self, name: str, outcome: Outcome, unordered: bool = False) -> Iterator[Outcome]:
        copy, chance, taken = outcome
        if not (waiting := self._waiting(copy)):
            yield outcome
            return
        if len(taken) == _MOST_EXITS:
            raise refusal(f"transition {name!r} sets off more than {_MOST_EXITS} immediate ones")
        exits, unordered = self._exits[waiting[-1]], unordered or len(waiting) > 1
        if unordered and any(self._weights[way].reads & Reads.STATE for way in exits):
            raise refusal(
                f"transition {name!r} fills several compartments with weights at once, and those "
                f"of {waiting[-1]} read counts, so their order matters"
            )
        weights = [self._after(self._weights[way], copy.changes) for way in exits]
        # A negative weight thus gives a negative rate, and only zeros give NaN. Both are errors.
        total = combine("add", list(map(abs, weights)))
        for way, weight in zip(exits, weights, strict=True):
            (onward,) = self._scope.stages.copies(way, self._model.transitions[way].arrow)
            changes = Counter(copy.changes)
            changes.update(onward.changes)
            later = copy._replace(changes={key: by for key, by in changes.items() if by})
            yield from self._settled(
                name, Outcome(later, chance * (weight / total), (*taken, way)), unordered
            )
