"""What a run records."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._compile import records
from epijump._model.immutable import cached
from epijump._model.observations import law_of
from epijump._model.patches import Patches, checked_choice
from epijump._model.reports import extent_of, observed_firings, observed_transitions
from epijump._model.system import Simulable, System, system_of
from epijump._support.checks import is_number, require_known, shown

Request = Mapping[str, Any]  # a `record` that has been checked
Axes = Mapping[str, Sequence[str | int]]

_MOST_KEPT = 16  # selections, for each model


def listed_names(what: str, names: Any) -> list[Any]:
    if isinstance(names, str) or is_number(names):
        return [names]
    if not isinstance(names, Iterable):
        raise TypeError(f"{what} must be a list of names, not {shown(names)}")
    return list(dict.fromkeys(names))


def _recorded(places: Patches, patches: Any) -> tuple[dict[str, Sequence[str | int]], list[int]]:
    """The labels that are kept on each axis, and the positions of those patches."""
    by_axis = isinstance(patches, Mapping)
    named = checked_choice(patches) if by_axis else listed_names("patches", patches)
    chosen = places.chosen_by_axis("record", named)
    if not all(chosen):
        raise ValueError("record names no patch; leave out 'patches' to keep them all")
    axes: dict[str, Sequence[str | int]] = {
        axis: tuple(labels[position] for position in positions)
        for (axis, labels), positions in zip(places.axes.items(), chosen, strict=True)
    }
    return axes, np.ravel_multi_index(np.ix_(*chosen), places.shape).ravel().tolist()


def parameters_in(system: System, record: Any) -> list[str]:
    """Those that `record` names, unless a transition or an observation has the name too."""
    names = record.get("variables") if isinstance(record, Mapping) else record
    if not isinstance(names, str | Collection):
        return []
    taken = {*system.transition_names, *system.model.observations}
    named = (name for name in listed_names("record", names) if isinstance(name, str))
    return [name for name in named if name in system.parameters and name not in taken]


class Selection:
    """`record` is None for everything, a list of names, or {"variables": ..., "patches": ...}.

    The parameters in `walks` are recorded as definitions are.
    """

    def __init__(self, system: System, record: Any, walks: tuple[str, ...] = ()) -> None:
        request = record if isinstance(record, Mapping) else {"variables": record}
        require_known("record", "key", request, ["variables", "patches"])
        model = system.model
        groups = (
            *(model.compartments, system.transition_names),
            *((*model.definitions, *walks), tuple(model.observations)),
        )
        known = {name: None for group in groups for name in group}
        wanted = known
        if request.get("variables") is not None:
            wanted = dict.fromkeys(listed_names("record", request["variables"]))
        require_known("record", "compartment or transition", wanted, known)
        chosen = [[index for index, name in enumerate(group) if name in wanted] for group in groups]
        self.compartments, self.transitions, self.definitions, self.observations = (
            tuple(group[index] for index in indices)
            for group, indices in zip(groups, chosen, strict=True)
        )
        self.variables = self.compartments + self.transitions + self.definitions + self.observations
        self._counted = {name: law_of(kind).counts for name, kind in model.observations.items()}

        places = system.places
        positions = list(range(system.patch_count))
        self.patches: Sequence[str | int] | None = places.labels if places else None
        self.axes: Axes = places.axes if places else {}
        self.all_patches = request.get("patches") is None
        if not self.all_patches:
            if places is None:
                raise ValueError("record names patches, but the model has none")
            self.axes, positions = _recorded(places, request["patches"])
            self.patches = tuple(places.labels[position] for position in positions)
        self.positions, self.patch_count = positions, len(positions)
        self.shape = tuple(map(len, self.axes.values()))
        self.core = records.Selection(chosen[0], chosen[1], chosen[2], positions, chosen[3])
        self.extents = {name: extent_of(system, name) for name in self.observations}
        self._own_axes = {
            name: {axis: self.axes[axis] for axis in extent.axes}
            for name, extent in self.extents.items()
        }
        reports = [name for name in self.observations if observed_transitions(model, [name])]
        # The variables that describe the interval before a row, and not the row's instant.
        self.flows = {*self.transitions, *reports}
        # The transitions whose firings the core keeps for those reports.
        self.observed = [name for _, name in observed_firings(model)] if reports else []

    def axes_of(self, name: str) -> Axes:
        """An observation of total(...) lacks the axes that it sums over."""
        return self._own_axes.get(name, self.axes)

    def is_pooled(self, name: str) -> bool:
        """Whether several patches share each value."""
        return len(self.axes_of(name)) < len(self.axes)

    def shape_of(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.axes_of(name).values()))

    def held_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one row in a Source, which has one dimension for all the axes."""
        return (math.prod(self.shape_of(name)),) if self.axes_of(name) else ()

    def dtype_of(self, name: str, continuous: bool) -> type[np.float64 | np.int64]:
        whole = self._counted.get(name, not continuous and name not in self.definitions)
        return np.int64 if whole else np.float64

    def shaped(self, name: str, rows: NDArray[Any]) -> NDArray[Any]:
        """Rows [replicate, time, any patch], with the last dimension split by axis."""
        shape = self.shape_of(name)
        return rows.reshape(*rows.shape[:2], *shape) if len(shape) > 1 else rows

    def variables_in(self, words: NDArray[np.uint64], continuous: bool) -> dict[str, NDArray[Any]]:
        """Turns the core's [variable, replicate, time, patch] into the arrays of a Source."""
        rows = words if self.axes else words[..., 0]
        counts = rows.view(np.float64 if continuous else np.int64)
        variables = dict(zip(self.variables, counts, strict=True))
        for name in self.definitions:
            variables[name] = variables[name].view(np.float64)
        for name in self.observations:
            variables[name] = self._reports(name, variables[name].view(np.float64))
        return variables

    def _reports(self, name: str, drawn: NDArray[np.float64]) -> NDArray[Any]:
        """The core repeats a report in each of the patches that share it."""
        if self.is_pooled(name):
            first = [slice(None) if axis in self.axes_of(name) else 0 for axis in self.axes]
            drawn = drawn.reshape(*drawn.shape[:2], *self.shape)[:, :, *first]
        return np.ascontiguousarray(drawn, self.dtype_of(name, True))

    def request(self) -> Request:
        """A `record` that gives this selection."""
        request: dict[str, Any] = {"variables": list(self.variables)}
        if not self.all_patches:
            by_axis = {axis: list(labels) for axis, labels in self.axes.items()}
            request["patches"] = by_axis if len(by_axis) > 1 else list(self.patches or ())
        return request


@cached
def _everything(model: Simulable, walks: tuple[str, ...]) -> Selection:
    return Selection(system_of(model), None, walks)


@cached
def _kept_selections(model: Simulable, walks: tuple[str, ...]) -> Callable[..., Selection]:
    @functools.lru_cache(_MOST_KEPT)
    def selection(variables: tuple[Any, ...], patches: tuple[Any, ...], by_axis: bool) -> Selection:
        chosen = dict(patches) if by_axis else patches or None
        return Selection(system_of(model), {"variables": variables, "patches": chosen}, walks)

    return selection


def selection_for(model: Simulable, request: Request | None, walks: tuple[str, ...]) -> Selection:
    """Made once and kept with the model, since a Selection cannot be pickled with its plan."""
    if request is None:
        return _everything(model, walks)
    kept = _kept_selections(model, walks)
    variables, patches = tuple(request["variables"]), request.get("patches", ())
    if isinstance(patches, Mapping):
        return kept(variables, tuple((axis, tuple(patches[axis])) for axis in patches), True)
    return kept(variables, tuple(patches), False)
