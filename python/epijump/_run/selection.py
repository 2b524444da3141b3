"""What a run records."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from epijump import _core
from epijump._checks import shown, unknown
from epijump._model.arrows import parse_arrow
from epijump._model.expression import names_in
from epijump._model.parser import parse
from epijump._model.system import System


def _listed(what: str, names: Any) -> list[Any]:
    if isinstance(names, str | int):
        return [names]
    if not isinstance(names, Iterable):
        raise TypeError(f"{what} must be a list of names, not {shown(names)}")
    return list(dict.fromkeys(names))


class Selection:
    """`record` is None for everything, a list of names, or {"variables": ..., "patches": ...}."""

    def __init__(self, system: System, record: Any) -> None:
        request = record if isinstance(record, Mapping) else {"variables": record}
        for key in request:
            if key not in ("variables", "patches"):
                raise ValueError("in record: " + unknown("key", key, ["variables", "patches"]))
        model = system.model
        groups = (model.compartments, system.transition_names, tuple(model.definitions))
        known = {name: None for group in groups for name in group}
        wanted = known
        if request.get("variables") is not None:
            wanted = dict.fromkeys(_listed("record", request["variables"]))
        for name in wanted:
            if name not in known:
                raise ValueError("in record: " + unknown("compartment or transition", name, known))
        chosen = [[index for index, name in enumerate(group) if name in wanted] for group in groups]
        self.compartments, self.transitions, self.definitions = (
            tuple(group[index] for index in indices)
            for group, indices in zip(groups, chosen, strict=True)
        )
        self.variables = self.compartments + self.transitions + self.definitions

        places = system.places
        positions = list(range(system.patch_count))
        self.patches: Sequence[str | int] | None = places.labels if places else None
        self.all_patches = request.get("patches") is None
        if not self.all_patches:
            if places is None:
                raise ValueError("record names patches, but the model has none")
            positions = [
                places.index("record", each) for each in _listed("patches", request["patches"])
            ]
            if not positions:
                raise ValueError("record names no patch; leave out 'patches' to keep them all")
            self.patches = tuple(places.labels[position] for position in positions)
        self.patch_count = len(positions)
        self.core = _core.Selection(chosen[0], chosen[1], chosen[2], positions)

    def request(self) -> dict[str, Any]:
        """A `record` that gives this selection."""
        patches = {} if self.all_patches else {"patches": list(self.patches or ())}
        return {"variables": list(self.variables), **patches}


def selection_for(system: System, record: Any) -> Selection:
    if record is not None:
        return Selection(system, record)
    if system.default_selection is None:
        system.default_selection = Selection(system, None)
    selection: Selection = system.default_selection
    return selection


def _infected_by_inference(system: System) -> list[str]:
    """The infectious compartments, and those on the way from infection to them."""
    model = system.model
    arrows = {name: parse_arrow(each.arrow) for name, each in model.transitions.items()}
    formulas = [each.infectious for each in system.infections.values()]
    infectious: set[str] = set()
    while formulas:
        names = set(names_in(parse("infectious", formulas.pop()))) - infectious
        formulas += [model.definitions[name] for name in names if name in model.definitions]
        infectious |= names
    routes = [arrow for name, arrow in arrows.items() if name not in system.infections]
    reached = {name for each in system.infections for name in arrows[each][1]}
    leading = set(infectious)
    for _ in routes:
        reached.update(*(outputs for inputs, outputs in routes if reached & set(inputs)))
        leading.update(*(inputs for inputs, outputs in routes if leading & set(outputs)))
    susceptible = {name for each in system.infections for name in arrows[each][0]}
    healthy = {name for inputs, outputs in routes if susceptible & set(outputs) for name in inputs}
    infected = infectious | (reached & leading) - susceptible - healthy
    return [name for name in model.compartments if name in infected]


def infected_compartments(system: System, extinction: Any) -> tuple[str, ...]:
    """Those that must all be empty for the infection to count as extinct in a patch."""
    if extinction is False or extinction is None:
        return ()
    compartments = system.model.compartments
    if extinction is True:
        names = ["I"] if system.pairing else _infected_by_inference(system)
        if not names:
            raise ValueError(
                "extinction=True needs an Infection transition to tell who is infected; "
                'name the compartments instead, as in extinction=["E", "I"]'
            )
        return tuple(names)
    names = _listed("extinction", extinction)
    for name in names:
        if name not in compartments:
            raise ValueError("in extinction: " + unknown("compartment", name, compartments))
    return tuple(names)
