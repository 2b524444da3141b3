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
from epijump._model.reports import (
    extent_of,
    extent_of_formula,
    observed_firings,
    observed_transitions,
)
from epijump._model.system import Simulable, System, system_of
from epijump._support.checks import is_number, require_known, shown

Request = Mapping[str, Any]  # a `record` that has been checked
Axes = Mapping[str, Sequence[str | int]]
Words = NDArray[np.uint64]

_KINDS = ("compartment", "transition", "definition", "observation")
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


def _summed_axes(axes: Axes, given: Any) -> tuple[str, ...]:
    if given is None or isinstance(given, bool | np.bool_):
        return tuple(axes) if given else ()
    names = listed_names('"sum" in record', given)
    if names and not axes:
        raise ValueError(f"record sums over {shown(names[0])}, but the model has no patches")
    require_known('"sum" in record', "axis", names, axes)
    return tuple(axis for axis in axes if axis in names)


def parameters_in(system: System, record: Any) -> list[str]:
    """Those that `record` names, unless a transition or an observation has the name too."""
    names = record.get("variables") if isinstance(record, Mapping) else record
    if not isinstance(names, str | Collection):
        return []
    taken = {*system.transition_names, *system.model.observations}
    named = (name for name in listed_names("record", names) if isinstance(name, str))
    return [name for name in named if name in system.parameters and name not in taken]


class Selection:
    """`record` is None for everything, a list of names, or a dict of "variables", "patches", "sum".

    The parameters in `walks` are recorded as definitions are. `positions` and `whole_axes` are of
    the patches that are read. `axes`, `patches`, `patch_count` and `shape` are of what is left of
    those when the axes in `summed` have been added up.
    """

    def __init__(self, system: System, record: Any, walks: tuple[str, ...] = ()) -> None:
        request = record if isinstance(record, Mapping) else {"variables": record}
        require_known("record", "key", request, ["variables", "patches", "sum"])
        model, places = system.model, system.places
        self.summed = _summed_axes(places.axes if places else {}, request.get("sum"))
        groups = (
            *(model.compartments, system.transition_names),
            *((*model.definitions, *walks), tuple(model.observations)),
        )
        known = {name: None for group in groups for name in group}
        wanted = {name: None for name in known if not (self.summed and name in walks)}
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

        positions = list(range(system.patch_count))
        self.patches: Sequence[str | int] | None = places.labels if places else None
        self.axes: Axes = places.axes if places else {}
        self.all_patches = request.get("patches") is None
        if not self.all_patches:
            if places is None:
                raise ValueError("record names patches, but the model has none")
            self.axes, positions = _recorded(places, request["patches"])
            self.patches = tuple(places.labels[position] for position in positions)
        self.positions, self.whole_axes, self.whole_patches = positions, self.axes, self.patches
        self.by_every_patch = len(positions) == system.patch_count and not self.summed
        if self.summed:
            self.axes = {axis: own for axis, own in self.axes.items() if axis not in self.summed}
            self.patches = next(iter(self.axes.values()), None)
        self.shape = tuple(map(len, self.axes.values()))
        self.patch_count = math.prod(self.shape)
        self.core = records.Selection(chosen[0], chosen[1], chosen[2], positions, chosen[3])
        self.extents = {name: extent_of(system, name) for name in self.observations}
        self._own_axes = {
            name: {axis: self.axes[axis] for axis in extent.axes if axis in self.axes}
            for name, extent in self.extents.items()
        }
        # The axes along which a variable's values differ, if it is not kept patch by patch.
        self._differing = self._differing_axes(system) if places else {}
        self._plain = [name for name in self.variables if name not in self._differing]
        self.for_run = self._with_sums(groups) if self._differing else self.core
        self.words_in_a_row = len(self._plain) * len(positions) + self.for_run.summed_columns
        reports = [name for name in self.observations if observed_transitions(model, [name])]
        # The variables that describe the interval before a row, and not the row's instant.
        self.flows = {*self.transitions, *reports}
        # The transitions whose firings the core keeps for those reports.
        self.observed = [name for _, name in observed_firings(model)] if reports else []

    def _differing_axes(self, system: System) -> dict[str, tuple[str, ...]]:
        every = tuple(self.whole_axes)
        found = dict.fromkeys(self.variables if self.summed else (), every)
        if self.summed:
            found |= {name: extent.axes for name, extent in self.extents.items()}
        for name in self.definitions:
            if name in system.model.definitions:
                extent = extent_of_formula(system, name)
                # A parameter outside total() may differ by patch, but check_sums allows that only
                # along an axis that is kept.
                varying = (*extent.axes, *(self.axes if extent.parameters else ()))
                if (axes := tuple(axis for axis in every if axis in varying)) != every:
                    found[name] = axes
        return found

    def _terms(self, name: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Which of `positions` count towards a variable, and the column that each is added to."""
        axes, held = self.whole_axes, self.held_axes(name)
        codes = np.indices([len(axes[axis]) for axis in axes]).reshape(len(axes), -1)
        counts, columns = np.ones(codes.shape[1], bool), np.zeros(codes.shape[1], np.intp)
        for axis, code in zip(axes, codes, strict=True):
            if axis in held:
                columns = columns * len(held[axis]) + code
            elif axis not in self._differing[name]:
                counts &= code == 0
        return np.flatnonzero(counts), columns[counts]

    def _with_sums(self, groups: Sequence[Sequence[str]]) -> records.Selection:
        plain: list[list[int]] = [[] for _ in groups]
        sums, first = [], 0
        for kind, group, kept in zip(_KINDS, groups, plain, strict=True):
            for index, name in enumerate(group):
                if name in self._differing:
                    terms, columns = self._terms(name)
                    patches = np.take(self.positions, terms)
                    sums.append(records.Summed(kind, index, patches, first + columns))
                    first += math.prod(self.held_shape(name))
                elif name in self.variables:
                    kept.append(index)
        counts, firings, definitions, reports = plain
        return records.Selection(counts, firings, definitions, self.positions, reports, sums, first)

    def axes_of(self, name: str) -> Axes:
        """An observation of total(...) lacks the axes that it sums over."""
        return self._own_axes.get(name, self.axes)

    def is_pooled(self, name: str) -> bool:
        """Whether several patches share each value."""
        return len(self.axes_of(name)) < len(self.axes)

    def shape_of(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.axes_of(name).values()))

    def held_axes(self, name: str) -> Axes:
        """Those that memory and files have. A definition that is a total is held only once."""
        axes, differing = self.axes_of(name), self._differing.get(name)
        return axes if differing is None else {key: axes[key] for key in axes if key in differing}

    def held_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one row in a Source, which has one dimension for all the axes."""
        axes = self.held_axes(name)
        return (math.prod(map(len, axes.values())),) if axes else ()

    def held(self, name: str, rows: NDArray[Any]) -> NDArray[Any]:
        """What a Source holds of rows that have it already, or that have each of `positions`."""
        count, times, shape = *rows.shape[:2], self.held_shape(name)
        if math.prod(rows.shape[2:]) == math.prod(shape):
            return rows.reshape(count, times, *shape)
        terms, columns = self._terms(name)
        sums = np.zeros((count, times, math.prod(shape)), rows.dtype)
        by_patch = rows.reshape(count, times, len(self.positions))
        for term, column in zip(terms, columns, strict=True):
            sums[:, :, column] += by_patch[:, :, term]
        return sums.reshape(count, times, *shape)

    def dtype_of(self, name: str, continuous: bool) -> type[np.float64 | np.int64]:
        whole = self._counted.get(name, not continuous and name not in self.definitions)
        return np.int64 if whole else np.float64

    def shaped(self, name: str, rows: NDArray[Any]) -> NDArray[Any]:
        """A Source's rows with a dimension for each axis, along which a total is repeated."""
        shape, held = self.shape_of(name), self.held_axes(name)
        if len(held) < len(shape):
            sizes = (len(held[axis]) if axis in held else 1 for axis in self.axes)
            first = rows.shape[:2]
            return np.broadcast_to(rows.reshape(*first, *sizes), (*first, *shape)).copy()
        return rows.reshape(*rows.shape[:2], *shape) if len(shape) > 1 else rows

    def variables_in(self, words: Words, sums: Words, continuous: bool) -> dict[str, NDArray[Any]]:
        """Turns the core's rows and sums into the arrays of a Source."""
        rows, kind = (
            words if self.whole_axes else words[..., 0],
            np.float64 if continuous else np.int64,
        )
        variables = dict(zip(self._plain, rows.view(kind), strict=True))
        if self._differing:
            first = 0
            for name in (name for name in self.variables if name in self._differing):
                shape = self.held_shape(name)
                own, first = sums[:, :, first : first + math.prod(shape)], first + math.prod(shape)
                variables[name] = own.reshape(*own.shape[:2], *shape).view(kind).copy()
        for name in self.definitions:
            variables[name] = variables[name].view(np.float64)
        for name in self.observations:
            variables[name] = self._reports(name, variables[name].view(np.float64))
        return variables

    def _reports(self, name: str, drawn: NDArray[np.float64]) -> NDArray[Any]:
        """The core repeats a report in each of the patches that share it."""
        if self.is_pooled(name) and not self.summed:
            first = [slice(None) if axis in self.axes_of(name) else 0 for axis in self.axes]
            drawn = drawn.reshape(*drawn.shape[:2], *self.shape)[:, :, *first]
        return np.ascontiguousarray(drawn, self.dtype_of(name, True))

    def request(self) -> Request:
        """A `record` that gives this selection."""
        request: dict[str, Any] = {"variables": list(self.variables)}
        if not self.all_patches:
            by_axis = {axis: list(labels) for axis, labels in self.whole_axes.items()}
            request["patches"] = by_axis if len(by_axis) > 1 else list(self.whole_patches or ())
        if self.summed:
            request["sum"] = list(self.summed)
        return request


@cached
def _everything(model: Simulable, walks: tuple[str, ...]) -> Selection:
    return Selection(system_of(model), None, walks)


@cached
def _kept_selections(model: Simulable, walks: tuple[str, ...]) -> Callable[..., Selection]:
    @functools.lru_cache(_MOST_KEPT)
    def selection(
        variables: tuple[Any, ...], patches: tuple[Any, ...], by_axis: bool, summed: tuple[str, ...]
    ) -> Selection:
        chosen = dict(patches) if by_axis else patches or None
        return Selection(
            system_of(model), {"variables": variables, "patches": chosen, "sum": summed}, walks
        )

    return selection


def selection_for(model: Simulable, request: Request | None, walks: tuple[str, ...]) -> Selection:
    """Made once and kept with the model, since a Selection cannot be pickled with its plan."""
    if request is None:
        return _everything(model, walks)
    kept = _kept_selections(model, walks)
    variables, patches = tuple(request["variables"]), request.get("patches", ())
    summed = tuple(request.get("sum", ()))
    if isinstance(patches, Mapping):
        return kept(
            variables, tuple((axis, tuple(patches[axis])) for axis in patches), True, summed
        )
    return kept(variables, tuple(patches), False, summed)
