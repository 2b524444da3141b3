"""Finds the compartments that only split people between outcomes."""

from epijump._model.arrows import parse_arrow
from epijump._model.immutable import cached
from epijump._model.model import Model


@cached
def splits_of(model: Model) -> dict[str, list[str]]:
    """The exits of each compartment from which only unguarded weights take, one person at a time.

    Each comes after those that it leads to. One from which a person can go round in a circle of
    weights is left out.
    """
    arrows = {name: parse_arrow(law.arrow) for name, law in model.transitions.items()}
    exits: dict[str, list[str]] = {}
    others: set[str] = set()
    for name, law in model.transitions.items():
        inputs = arrows[name].inputs
        immediate = getattr(law, "weight", None) is not None
        if immediate and law.when is None and list(inputs.values()) == [1]:
            exits.setdefault(next(iter(inputs)), []).append(name)
        else:
            others.update(inputs)
    waiting = {source: names for source, names in exits.items() if source not in others}
    found: dict[str, list[str]] = {}
    while ready := [
        source
        for source, names in waiting.items()
        if all(waiting.keys().isdisjoint(arrows[name].outputs) for name in names)
    ]:
        found |= {source: waiting.pop(source) for source in ready}
    return found
