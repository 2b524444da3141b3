"""What a run records."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from epijump._compile import records
from epijump._model.system import Simulable, System, system_of
from epijump._support.checks import is_number, shown, unknown

Request = Mapping[str, Sequence[str | int]]  # a `record` that has been checked

_MOST_KEPT = 16  # selections, for each model


def listed_names(what: str, names: Any) -> list[Any]:
    if isinstance(names, str) or is_number(names):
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
            wanted = dict.fromkeys(listed_names("record", request["variables"]))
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
                places.index("record", each) for each in listed_names("patches", request["patches"])
            ]
            if not positions:
                raise ValueError("record names no patch; leave out 'patches' to keep them all")
            self.patches = tuple(places.labels[position] for position in positions)
        self.patch_count = len(positions)
        self.core = records.Selection(chosen[0], chosen[1], chosen[2], positions)

    def request(self) -> Request:
        """A `record` that gives this selection."""
        patches = {} if self.all_patches else {"patches": list(self.patches or ())}
        return {"variables": list(self.variables), **patches}


def _kept_selections(system: System) -> Callable[..., Selection]:
    @functools.lru_cache(_MOST_KEPT)
    def selection(variables: tuple[Any, ...], patches: tuple[Any, ...]) -> Selection:
        return Selection(system, {"variables": variables, "patches": patches or None})

    return selection


def selection_for(model: Simulable, request: Request | None) -> Selection:
    """Made once and kept with the model, since a Selection cannot be pickled with its plan."""
    cache = model._cache()
    if request is None:
        if "everything" not in cache:
            cache["everything"] = Selection(system_of(model), None)
        selection: Selection = cache["everything"]
        return selection
    if "selections" not in cache:
        cache["selections"] = _kept_selections(system_of(model))
    kept: Callable[..., Selection] = cache["selections"]
    return kept(tuple(request["variables"]), tuple(request.get("patches", ())))
